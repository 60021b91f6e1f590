import { getOrInsert } from './collections.js';

/** An object with one of these as its only key stands for a value that JSON lacks. */
const TAGS = new Set(['$bigint', '$number', '$bytes', '$map', '$items', '$regexp', '$date', '$undefined', '$object']);

/** A value whose content cannot be read, so that it cannot be told from another of its class. */
export class OpaqueValueError extends Error {
  override readonly name = 'OpaqueValueError';

  constructor(value: unknown) {
    const kind = typeof value === 'object' ? (value?.constructor?.name ?? 'object') : typeof value;
    super(`a value of type ${kind}, which is not plain data`);
  }
}

const usesPrivateFields = new WeakMap<object, boolean>();

function hasPrivateFields(prototype: object | null): boolean {
  if (prototype === null) return false;
  const isOwn = (): boolean => /\bthis\.#/.test(String(prototype.constructor));
  return getOrInsert(usesPrivateFields, prototype, () => isOwn() || hasPrivateFields(Object.getPrototypeOf(prototype)));
}

/** Whether an object keeps its state elsewhere than in its properties, as a promise or a blob does. */
export function isOpaque(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  const isPlain = prototype === null || Object.getPrototypeOf(prototype) === null;
  if (isPlain || Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value)) return false;
  const isBuiltIn = Object.prototype.toString.call(value) !== '[object Object]';
  return isBuiltIn || Object.keys(value).length === 0 || hasPrivateFields(prototype);
}

/** Such as a Set, URLSearchParams or Headers. An iterator has no `has`, and reading one would use it up. */
const isCollection = (value: object): value is Iterable<unknown> => Symbol.iterator in value && 'has' in value;

function stringify(value: unknown, isStrict: boolean): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, converted: unknown) {
    const each = this[key];
    if (typeof each === 'string') return each;
    if (typeof each === 'number') {
      if (Object.is(each, -0)) return { $number: '-0' };
      return Number.isFinite(each) ? each : { $number: String(each) };
    }
    if (typeof each === 'bigint') return { $bigint: String(each) };
    if (isStrict && (typeof converted === 'function' || typeof converted === 'symbol'))
      throw new OpaqueValueError(each);
    if (isStrict && each === undefined && Array.isArray(this)) return { $undefined: true };
    if (each instanceof Uint8Array) return { $bytes: Buffer.from(each).toString('base64') };
    if (each instanceof Map) return { $map: [...each] };
    if (each instanceof RegExp) return { $regexp: String(each) };
    if (each instanceof Date && converted === null) return { $date: 'invalid' };
    if (converted === null || typeof converted !== 'object' || Array.isArray(converted)) return converted;
    if (isCollection(converted)) return { $items: [converted.constructor.name, ...converted] };
    if (isStrict && isOpaque(converted)) throw new OpaqueValueError(converted);
    const entries = Object.entries(converted).sort(([a], [b]) => (a < b ? -1 : 1));
    return entries.length === 1 && TAGS.has(entries[0][0]) ? { $object: entries[0] } : Object.fromEntries(entries);
  });
}

/** JSON with sorted keys, so that equal values give equal text. It also takes bigints, -0, NaN, bytes, maps and sets. */
export const canonicalJson = (value: unknown): string => stringify(value, false);

/** `canonicalJson` for a value from a user's code. It throws an `OpaqueValueError` rather than leave anything out. */
export const strictCanonicalJson = (value: unknown): string => stringify(value, true);
