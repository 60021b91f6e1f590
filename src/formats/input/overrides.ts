import { type BucketlineError, failure, usageError } from '../../common/errors.js';
import { shellQuoted } from '../../common/shell-word.js';
import { clip } from '../../common/text.js';

const PLAIN_TYPES = [
  'string',
  'int32',
  'int64',
  'float32',
  'float64',
  'bool',
  'date',
  'date(dmy)',
  'date(mdy)',
  'timestamp',
  'json',
] as const;

export const MAX_DECIMAL_DIGITS = 38;

/** A type that `--type` can name. */
export type TextType = { kind: (typeof PLAIN_TYPES)[number] } | { kind: 'decimal'; precision: number; scale: number };

/** By the column's name as the table spells it. */
export type Overrides = ReadonlyMap<string, TextType>;

/** Files that have been read once, so that their columns are known. */
export interface ScannedFiles {
  names: string[];
  write(overrides: Overrides): Promise<void>;
}

/** Ready to paste, whatever the name holds. */
export const typeFlag = (column: string, type: string): string => `--type ${shellQuoted(`${column}:${type}`)}`;

export function parseType(column: string, typed: string): TextType {
  const text = typed.toLowerCase().replaceAll(' ', '');
  const kind = PLAIN_TYPES.find((name) => name === text);
  if (kind) return { kind };
  const [, precision, scale] = (/^decimal\((\d+),(\d+)\)$/.exec(text) ?? []).map(Number);
  if (precision >= 1 && precision <= MAX_DECIMAL_DIGITS && scale <= precision)
    return { kind: 'decimal', precision, scale };
  throw usageError(
    `--type: "${typed}", given for "${column}", is not a type.`,
    `Use one of: ${PLAIN_TYPES.join(', ')}, decimal(p,s) with p up to ${MAX_DECIMAL_DIGITS} and s up to p.`,
  );
}

/** `value` is JSON. */
export function typeMismatch(place: string, column: string, value: string, type: TextType): BucketlineError {
  const name = type.kind === 'decimal' ? `decimal(${type.precision},${type.scale})` : type.kind;
  const dates = type.kind === 'date' ? ' For dates such as 01/02/2024, use date(dmy) or date(mdy).' : '';
  return failure(
    `${place}: ${clip(value, 60)} in the column "${column}" does not fit the type ${name}.`,
    `Fix the value, or give --type a type that holds it exactly, such as string.${dates}`,
  );
}
