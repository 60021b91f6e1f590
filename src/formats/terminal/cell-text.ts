import { formatBytes, formatCount } from '../../common/format.js';
import { textOf } from '../../common/text.js';
import type { Value } from '../../common/value.js';

const SHOWN_FLOATS = 2;
const SHOWN_BYTES = 16;

export const isNumeric = (type: string): boolean => /^(u?int\d|float\d|decimal)/.test(type);

const rounded = (value: number, digits: number): string => String(Number(value.toPrecision(digits)));

/** A value for people. Unless `isWhole`, floats are rounded. Vectors and bytes are always abridged. */
export function cellText(value: Value, type: string, isWhole: boolean): string {
  if (value === null) return '∅';
  if (value === '') return '""';
  if (typeof value === 'number' && !isWhole && !Number.isInteger(value) && Math.abs(value) < 1e6)
    return Math.abs(value) >= 0.1 ? String(Number(value.toFixed(4))) : rounded(value, 4);
  if (Array.isArray(value) && /^list<float\d+>$/.test(type) && value.length > 4 * SHOWN_FLOATS) {
    const first = value.slice(0, SHOWN_FLOATS).map((item) => (typeof item === 'number' ? item.toFixed(3) : 'null'));
    return `[${first.join(', ')}, … ${formatCount(value.length)}]`;
  }
  if (!(value instanceof Uint8Array)) return textOf(value, type);
  const hex = `0x${Buffer.from(value.subarray(0, SHOWN_BYTES)).toString('hex')}`;
  return value.length > SHOWN_BYTES ? `${hex.slice(0, 10)}… ${formatBytes(value.length)}` : hex;
}

/** Gives numbers the same count of decimals. */
export function alignPoints(texts: readonly string[]): string[] {
  const parts = texts.map((text) => /^(-?\d+)(?:\.(\d+))?$/.exec(text));
  const decimals = parts.reduce((most, match) => Math.max(most, match?.[2]?.length ?? 0), 0);
  return parts.map((match, at) =>
    match && decimals > 0 ? `${match[1]}.${(match[2] ?? '').padEnd(decimals, '0')}` : texts[at],
  );
}
