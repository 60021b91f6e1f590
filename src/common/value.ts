/**
 * A cell in JavaScript. Nothing is rounded: 64-bit integers are bigints, and decimals, dates, times, timestamps
 * and UUIDs are text (ISO 8601 for those that have it).
 */
export type Value =
  null | boolean | number | bigint | string | Uint8Array | Value[] | Map<Value, Value> | { [field: string]: Value };
