// What the user says of an answer's body, with --expect and --throttled-if.

import { usageError } from '../../common/errors.js';
import { type Json, toJson } from '../../common/json.js';
import { EVERY, type JsonPath, parsePath, valueAt } from './json-path.js';

export interface Condition {
  path: string;
  steps: JsonPath;
  /** Without any, a value has only to be there. */
  values?: string[];
}

/** Reads `path` or `path=a|b`. */
export function parseCondition(text: string, flag: string): Condition {
  const [, path, listed] = /^((?:\["[^"]*"\]|\['[^']*'\]|[^=])*)(?:=(.*))?$/s.exec(text) as string[];
  if (/[!<>]$/.test(path.trim()) || listed?.startsWith('='))
    throw usageError(
      `${flag}: "${text}" is not a condition.`,
      `Write the values that count, as in ${flag} 'status=OK|NONE'.`,
    );
  const values = listed?.split('|').map((value) => value.trim().replace(/^(["'])(.*)\1$/s, '$2'));
  return { path: path.trim(), steps: parsePath(path, flag), values };
}

function fits(value: Json | undefined, { values }: Condition): boolean {
  if (!values) return value !== undefined && value !== null;
  return value !== undefined && values.includes(typeof value === 'string' ? value : toJson(value));
}

/** The values at the condition's path: one, or with `[*]` one for each item. */
function valuesAt(json: Json | undefined, { steps }: Condition): Array<Json | undefined> {
  const found = valueAt(json, steps);
  const depth = steps.filter((step) => step === EVERY).length;
  return depth > 0 && Array.isArray(found) ? ((found as unknown[]).flat(depth - 1) as Json[]) : [found];
}

export const holdsForAny = (json: Json | undefined, condition: Condition): boolean =>
  valuesAt(json, condition).some((value) => fits(value, condition));

export const isAbsent = (json: Json | undefined, { steps }: Condition): boolean => valueAt(json, steps) === undefined;

/** Says what is there instead, if the answer is not as expected. */
export function findUnexpected(json: Json | undefined, condition: Condition): string | undefined {
  const found = valuesAt(json, condition);
  const index = found.findIndex((value) => !fits(value, condition));
  if (index < 0) return undefined;
  return found[index] === undefined ? `${condition.path} is missing` : `${condition.path} is ${toJson(found[index])}`;
}
