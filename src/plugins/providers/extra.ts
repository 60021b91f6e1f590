// `--extra key=value`: fields of a request that no other flag sets.

import { tryOr, usageError } from '../../common/errors.js';
import { isJsonObject, type Json, type JsonObject, parseJson } from '../../common/json.js';

/** Fields that bucketline relies on, by their last name without case or underscores, and what to do instead. */
const RESERVED: ReadonlyArray<[RegExp, string]> = [
  [/^(model|modelid)$/, 'Use --model.'],
  [/^(messages|contents?|input|inputtext|texts|requests|instances)$/, 'The text comes from the rows.'],
  [/^system(instruction)?$/, 'Use --system.'],
  [/^(max(completion|output)?tokens|n(um)?predict)$/, 'Use --max-tokens, which budgets count.'],
  [/^(n|bestof|candidatecount)$/, 'A row takes one answer, and budgets count one.'],
  [/^stream$/, 'Answers are read whole.'],
  [/^(dimensions|outputdimension(ality)?)$/, 'Use --dimensions.'],
];
/** The objects in which providers keep such fields. */
const SETTINGS = /^((generation|inference|embedcontent)config|options|parameters|additionalmodelrequestfields)$/;

const plainName = (key: string): string => key.toLowerCase().replaceAll('_', '');

function refuseReserved(fields: JsonObject, path: readonly string[] = []): void {
  for (const [key, value] of Object.entries(fields)) {
    const name = [...path, key].join('.');
    const remedy = RESERVED.find(([pattern]) => pattern.test(plainName(key)))?.[1];
    if (remedy) throw usageError(`--extra cannot set ${name}.`, remedy);
    if (!SETTINGS.test(plainName(key))) continue;
    if (!isJsonObject(value)) throw usageError(`--extra cannot replace ${name}.`, `Set its fields, as in ${name}.x=1.`);
    refuseReserved(value, [...path, key]);
  }
}

/** A copy of `body` with `extra` in it. Objects are joined, and any other value is replaced. */
export function mergeExtra(body: object, extra: JsonObject | undefined): object {
  if (!extra) return body;
  const merged = new Map(Object.entries(body));
  for (const [key, value] of Object.entries(extra)) {
    const own = merged.get(key);
    merged.set(key, isJsonObject(own) && isJsonObject(value) ? mergeExtra(own, value) : value);
  }
  return Object.fromEntries(merged);
}

/** A value is JSON, or else text. `a.b` nests. */
export function parseExtra(specs: readonly string[] = []): JsonObject | undefined {
  let extra: JsonObject | undefined;
  for (const spec of specs) {
    const [, key = '', text = ''] = /^([^=]*)=(.*)$/s.exec(spec) ?? [];
    const path = key.split('.').map((name) => name.trim());
    if (path.includes('')) throw usageError(`--extra "${spec}" is not key=value.`, 'Write it as in --extra top_p=0.9.');
    const parsed = tryOr(() => parseJson(text));
    if (parsed === undefined && /^\s*[[{]/.test(text))
      throw usageError(
        `--extra ${key}: the value is not JSON.`,
        `Put double quotes around its names and texts, and the whole in single quotes. For text, write ${key}='"…"'.`,
      );
    const nested = path.reduceRight<Json>((value, name) => ({ [name]: value }), parsed === undefined ? text : parsed);
    extra = mergeExtra(extra ?? {}, nested as JsonObject) as JsonObject;
  }
  if (extra) refuseReserved(extra);
  return extra;
}
