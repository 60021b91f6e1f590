import { DataType, type Field, util, type Vector } from 'apache-arrow';

const MAX_DEPTH = 16;

/** By shape, since the function may use its own copy of apache-arrow. */
export const isVector = (value: unknown): value is Vector =>
  Array.isArray((value as { data?: unknown })?.data) &&
  typeof (value as { getChildAt?: unknown }).getChildAt === 'function';

/**
 * A result as data alone, which can be stored and sent between threads. Arrow's rows and vectors become objects and
 * arrays, and so do instances of classes.
 */
export function toPlainData(value: unknown, depth = 0): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') throw new Error(`The result holds a ${typeof value}.`);
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (value instanceof Date && Number.isNaN(value.getTime())) throw new Error('The result holds an invalid Date.');
  if (ArrayBuffer.isView(value) || value instanceof Date) return value;
  if (depth > MAX_DEPTH) throw new Error(`The result is nested more than ${MAX_DEPTH} deep, or holds itself.`);
  const inner = (each: unknown): unknown => toPlainData(each, depth + 1);
  if (Array.isArray(value)) return Array.from(value, inner);
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) {
    if (value instanceof Promise) throw new Error('The result holds a promise that was not awaited.');
    if (value instanceof Error) throw value;
    if (value instanceof Set || isVector(value)) return Array.from(value as Iterable<unknown>, inner);
    if (value instanceof Map || prototype.constructor?.name === 'MapRow')
      return new Map(Array.from(value as Map<unknown, unknown>, ([key, each]) => [inner(key), inner(each)]));
    if (typeof prototype.toJSON === 'function') return inner(prototype.toJSON.call(value));
  }
  const record: Record<string, unknown> = { ...value };
  for (const key in record) record[key] = inner(record[key]);
  return record;
}

function timestampText(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  const microseconds = Math.min(999_999, Math.round((milliseconds - 1000 * seconds) * 1000));
  return new Date(1000 * seconds).toISOString().replace(/\d+Z$/, `${String(microseconds).padStart(6, '0')}Z`);
}

/**
 * Arrow gives times as numbers and decimals unscaled. This undoes that for a plain value that came from `field`, as
 * when a table function passes a row on.
 */
export function restore(value: unknown, { type }: Field): unknown {
  if (typeof value === 'number' && DataType.isTimestamp(type)) return timestampText(value);
  if (typeof value === 'number' && DataType.isDate(type)) return new Date(value);
  if (['number', 'bigint'].includes(typeof value) && DataType.isTime(type)) {
    const perSecond = 1000 ** type.unit;
    const clock = new Date(1000 * Math.floor(Number(value) / perSecond)).toISOString().slice(11, 19);
    return `${clock}.${String(Number(value) % perSecond).padStart(3 * type.unit, '0')}`;
  }
  if (value instanceof Uint32Array && DataType.isDecimal(type)) return `${util.BN.decimal(value)}e-${type.scale}`;
  if (Array.isArray(value) && DataType.isList(type)) return value.map((item) => restore(item, type.valueField));
  if (value instanceof Map && DataType.isMap(type)) {
    const [key, item] = type.childType.children;
    return new Map([...value].map((pair) => [restore(pair[0], key), restore(pair[1], item)]));
  }
  if (!isRecord(value) || !DataType.isStruct(type)) return value;
  for (const child of type.children)
    if (Object.hasOwn(value, child.name)) value[child.name] = restore(value[child.name], child);
  return value;
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
