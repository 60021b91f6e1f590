import { sum } from '../../common/collections.js';
import { usageError } from '../../common/errors.js';
import { isJsonObject, type Json } from '../../common/json.js';

export const EVERY = Symbol('[*]');

export type JsonPath = Array<string | number | typeof EVERY>;

const STEP = /(?:^\.?|\.)([^.[\]]+)|\.?\[(?:(-?\d+)|(\*)|"([^"]*)"|'([^']*)')\]/gy;

/** Reads `a.b[0].c`, `items[*].name` or `["odd.key"]`. `$` and `.` are the whole answer. */
export function parsePath(text: string, flag: string): JsonPath {
  const path = text.trim().replace(/^\$(?=$|[.[])|^\.$/, '');
  const steps = [...path.matchAll(STEP)];
  if (text.trim() === '' || sum(steps, ([step]) => step.length) !== path.length)
    throw usageError(
      `${flag}: "${text}" is not a path.`,
      'Write it as a.b[0].c, items[*].name or ["odd.key"]; $ is the whole answer.',
    );
  return steps.map(([, name, index, every, double, single]) =>
    every ? EVERY : index ? Number(index) : (name ?? double ?? single),
  );
}

/** What is at the path, or undefined if nothing is. `[*]` gives a list, with null for an item that lacks the rest. */
export function valueAt(json: Json | undefined, path: JsonPath): Json | undefined {
  let value = json;
  for (const [position, step] of path.entries()) {
    if (typeof step === 'string') value = isJsonObject(value) && Object.hasOwn(value, step) ? value[step] : undefined;
    else if (!Array.isArray(value)) return undefined;
    else if (step !== EVERY) value = value.at(step);
    else return value.map((item) => valueAt(item, path.slice(position + 1)) ?? null);
  }
  return value;
}
