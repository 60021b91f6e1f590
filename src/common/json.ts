/** A number that a double would change or spell another way: a long id, `1.0`, `1e400`, or Python's `NaN`. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type Json = null | boolean | number | string | ExactNumber | Json[] | { [key: string]: Json };

export type JsonObject = { [key: string]: Json };

export const isJsonObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);

const MAY_BE_INEXACT = /[\d.]{16}|\d[eE]|\.\d*0(?!\d)|0\.0{6}|-0(?![.\d])|NaN|Infinity/;
const QUOTE_OR_NUMBER = /"|-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|Infinity)|NaN/g;
/** No document can hold this key by accident or design. */
const TAG = `number-${Math.random()}`;

/** Arrays and objects inside each other. Code that reads parsed JSON may recurse this far. */
const MAX_JSON_NESTING = 1000;

/** The text is JSON, but nested too deeply to be read. The message is a clause, to follow the name of the source. */
export class JsonNestingError extends Error {
  override readonly name = 'JsonNestingError';

  constructor() {
    super(`the JSON is nested deeper than the limit of ${MAX_JSON_NESTING}`);
  }
}

function checkNesting(value: Json, depth: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (depth > MAX_JSON_NESTING) throw new JsonNestingError();
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) if (typeof value[at] === 'object') checkNesting(value[at], depth + 1);
  } else {
    const record = value as Record<string, Json>;
    for (const key in record) if (typeof record[key] === 'object') checkNesting(record[key], depth + 1);
  }
}

/** `JSON.parse` itself takes any depth. */
function parsePlain(text: string): Json {
  const value: Json = JSON.parse(text);
  // Each level takes two characters.
  if (text.length > 2 * MAX_JSON_NESTING) checkNesting(value, 1);
  return value;
}

/** Where the string whose content begins at `start` ends. A pattern would overflow its stack on millions of escapes. */
function stringEnd(text: string, start: number): number {
  for (let quote = text.indexOf('"', start); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  return text.length;
}

/** Puts an object in the place of each number that a double would change. */
function tagInexact(text: string): string {
  let [tagged, copied] = ['', 0];
  QUOTE_OR_NUMBER.lastIndex = 0;
  for (let match = QUOTE_OR_NUMBER.exec(text); match; match = QUOTE_OR_NUMBER.exec(text)) {
    const [token] = match;
    if (token === '"') QUOTE_OR_NUMBER.lastIndex = stringEnd(text, match.index + 1);
    else if (!Number.isFinite(Number(token)) || String(Number(token)) !== token || /^-?\d{16,}$/.test(token)) {
      tagged += `${text.slice(copied, match.index)}{"${TAG}":"${token}"}`;
      copied = match.index + token.length;
    }
  }
  return tagged + text.slice(copied);
}

/** A reviver would do the same at a fifth of the speed. */
function untag(value: Json, depth: number): Json {
  if (typeof value !== 'object' || value === null) return value;
  const record = value as Record<string, Json>;
  if (record[TAG] !== undefined) return new ExactNumber(record[TAG] as string);
  if (depth > MAX_JSON_NESTING) throw new JsonNestingError();
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value))
    if (typeof record[key] === 'object') record[key] = untag(record[key], depth + 1);
  return value;
}

/** For a reader that wants no more of a number than a double holds. */
export function parseRounded(text: string): Json {
  try {
    return parsePlain(text);
  } catch (error) {
    if (error instanceof JsonNestingError) throw error;
    return parseJson(text);
  }
}

/** `JSON.parse`, except that no number is rounded, and that it throws a `JsonNestingError` past the limit. */
export function parseJson(text: string): Json {
  if (!MAY_BE_INEXACT.test(text)) return parsePlain(text);
  const tagged = tagInexact(text);
  if (tagged.length === text.length) return parsePlain(text);
  try {
    return untag(JSON.parse(tagged), 1);
  } catch (error) {
    // For an error whose position is that in the real text.
    if (error instanceof SyntaxError) JSON.parse(text);
    throw error;
  }
}

/** `JSON.stringify` for parsed JSON and for cells: bigints stay whole, maps become objects and bytes base64. */
export const toJson = (value: unknown): string => stringifyJson(value, ({ text }) => (/\d/.test(text) ? text : 'null'));

export function stringifyJson(value: unknown, numberText: (number: ExactNumber) => string): string {
  const toJson = (inner: unknown): string => stringifyJson(inner, numberText);
  if (typeof value === 'bigint') return String(value);
  if (value === null || typeof value !== 'object') return JSON.stringify(value) ?? 'null';
  if (value instanceof ExactNumber) return numberText(value);
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString('base64')}"`;
  if (Array.isArray(value)) return `[${value.map(toJson).join(',')}]`;
  const pairs: Array<[unknown, unknown]> = value instanceof Map ? [...value] : Object.entries(value);
  const keyOf = (key: unknown): string =>
    JSON.stringify(typeof key === 'string' ? key : toJson(key).replace(/^"|"$/g, ''));
  return `{${pairs.flatMap(([key, each]) => (each === undefined ? [] : `${keyOf(key)}:${toJson(each)}`)).join(',')}}`;
}
