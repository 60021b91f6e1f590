// Polars lists an Enum's values in its field's metadata, each as its length in bytes, a semicolon and its text. It reads
// a value that is not listed as null.
import type { Field } from 'apache-arrow';

export const ENUM_KEYS = ['_PL_ENUM_VALUES2', '_PL_ENUM_VALUES'];

/** With a character for each byte. */
export function enumValuesOf({ metadata }: Field): string[] | undefined {
  const listed = ENUM_KEYS.map((key) => metadata.get(key)).find((text) => text !== undefined);
  if (listed === undefined) return undefined;
  const bytes = Buffer.from(listed).toString('latin1');
  const values: string[] = [];
  for (let at = 0; at < bytes.length; ) {
    const start = bytes.indexOf(';', at) + 1;
    const length = Number(bytes.slice(at, start - 1));
    if (start === 0 || !(length >= 0)) return undefined;
    at = start + length;
    values.push(bytes.slice(start, at));
  }
  return values;
}

export const enumText = (values: readonly string[]): string =>
  Buffer.from(values.map((value) => `${value.length};${value}`).join(''), 'latin1').toString();
