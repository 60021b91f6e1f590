import { anyText, names, wholeNumber } from './option-types.js';
import type { Declarations } from './options.js';
import type { Value } from './value.js';

/** The column in which `bucketize --text` stores the text, and from which `enrich embed` takes it. */
export const TEXT_COLUMN = 'text_to_embed';

export const textOptions = {
  text: { type: names, help: 'columns whose non-null values are joined into the text' },
  separator: { type: anyText, default: ' ', help: 'what stands between those values' },
  maxChars: { type: wholeNumber(1), help: 'clip the text to N code points' },
} satisfies Declarations;

/** The fewest digits that give the same float32: 0.1, where the double would print as 0.10000000149011612. */
export function shortestFloat32(value: number): number {
  for (let digits = 6; digits < 10 && value !== 0 && Number.isFinite(value); digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return value;
}

export const bytesAsText = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();

function nestedText(value: Value): string {
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Uint8Array) return JSON.stringify(bytesAsText(value));
  if (Array.isArray(value)) return `[${value.map(nestedText).join(',')}]`;
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  const pairs = value instanceof Map ? [...value] : Object.entries(value);
  return `{${pairs.map(([key, each]) => `${JSON.stringify(textOf(key))}:${nestedText(each)}`).join(',')}}`;
}

/** A value as a person would write it. Lists, structs and maps become JSON, and bytes are taken as UTF-8. */
export function textOf(value: Value, type?: string): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return String(type === 'float32' ? shortestFloat32(value) : value);
  return value instanceof Uint8Array ? bytesAsText(value) : nestedText(value);
}

/** The first `most` code points. A surrogate pair is never cut in two, which would make the text ill-formed. */
export function clip(text: string, most: number | undefined): string {
  if (most === undefined || text.length <= most) return text;
  let end = 0;
  for (let count = 0; count < most && end < text.length; count++)
    end += (text.codePointAt(end) as number) > 0xffff ? 2 : 1;
  return text.slice(0, end);
}

/** Makes a row's text from the given columns, or null when they all are. */
export function textMaker(
  columns: ReadonlyArray<{ name: string; type: string }>,
  { separator, maxChars }: { separator: string; maxChars?: number },
): (row: Readonly<Record<string, Value>>) => string | null {
  return (row) => {
    let text: string | null = null;
    for (const { name, type } of columns) {
      if (row[name] !== null) text = (text === null ? '' : text + separator) + textOf(row[name], type);
    }
    return text === null ? null : clip(text, maxChars);
  };
}

/** A whole float keeps its point, so that a reader does not take the column for integers. */
export function floatJson(value: number): string {
  if (!Number.isFinite(value)) return 'null';
  return Number.isInteger(value) && Math.abs(value) < 1e21 ? `${Object.is(value, -0) ? '-0' : value}.0` : String(value);
}
