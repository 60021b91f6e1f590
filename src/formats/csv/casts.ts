import type { TextType } from '../input/overrides.js';
import {
  type DecimalMark,
  groupedDigits,
  isoDate,
  localDate,
  localTimestamp,
  matches,
  NON_FINITE,
  otherMark,
  unspaced,
  zonedTimestamp,
} from './patterns.js';

/** How a column's text is read. */
export interface CastPlan {
  type: TextType;
  mark?: DecimalMark;
  isZoned?: boolean;
  /** Some numbers have spaces or apostrophes between their thousands, or the minus sign U+2212. */
  isTypeset?: boolean;
}

const SQL_NUMBER_TYPES = { int32: 'INTEGER', int64: 'BIGINT', float32: 'FLOAT', float64: 'DOUBLE' };

/** A cell without the spaces around it, or null if nothing else is there. */
export const trimmed = (cell: string): string => `nullif(trim(${cell}, ' '), '')`;

/** A trimmed cell as the functions below take it. */
export const normalized = (value: string, { isTypeset }: CastPlan): string => (isTypeset ? unspaced(value) : value);

/** A number with a point for its mark and no thousands separators. */
export const plainNumber = (value: string, mark: DecimalMark = '.'): string =>
  mark === '.' ? `replace(${value}, ',', '')` : `replace(replace(${value}, '.', ''), ',', '.')`;

const significantDigits = (number: string): string =>
  `trim(regexp_replace(${number}::VARCHAR, '[eE].*|[^0-9]', '', 'g'), '0')`;

/** The typed value of a trimmed cell that `fits`. */
export function cast(value: string, { type, mark, isZoned }: CastPlan): string {
  switch (type.kind) {
    case 'string':
      return value;
    case 'json':
      return `CASE WHEN json_valid(${value}) THEN ${value}::JSON END`;
    case 'bool':
      // Not IN: DuckDB makes a join of a long list, and a join reorders rows.
      return `CASE WHEN ${matches(value, '(?i)true|t|yes|y|1')} THEN true
        WHEN ${matches(value, '(?i)false|f|no|n|0')} THEN false END`;
    case 'date':
      return isoDate(value);
    case 'date(dmy)':
    case 'date(mdy)':
      return `coalesce(${localDate(value, type.kind === 'date(dmy)' ? 'dmy' : 'mdy')}, ${isoDate(value)})`;
    case 'timestamp':
      return isZoned ? zonedTimestamp(value) : localTimestamp(value);
    case 'decimal':
      return `TRY_CAST(${plainNumber(value, mark)} AS DECIMAL(${type.precision}, ${type.scale}))`;
    default:
      return `TRY_CAST(${plainNumber(value, mark)} AS ${SQL_NUMBER_TYPES[type.kind]})`;
  }
}

/**
 * Whether a trimmed cell that is not null survives the cast. DuckDB rounds without a word, so a number must give its
 * digits back. A float type that the user asked for also takes a float that was printed with all its digits.
 */
export function fits(value: string, plan: CastPlan, isStated: boolean): string {
  const { type, mark = '.' } = plan;
  const typed = cast(value, plan);
  if (type.kind !== 'decimal' && !(type.kind in SQL_NUMBER_TYPES)) return `(${typed}) IS NOT NULL`;
  const digits = significantDigits(value);
  const form = String.raw`[+-]?((\d+|${groupedDigits(mark)})([${mark}]\d*)?|[${mark}]\d+)([eE][+-]?\d{1,3})?`;
  const isFloat = type.kind.startsWith('float');
  const printed = [typed];
  if (isFloat && isStated)
    printed.push(
      `${typed}::DOUBLE`,
      `printf('%.*e', least(18, greatest(8, strlen(${digits}) - 1)), ${typed}::DOUBLE)`,
      `printf('%.16e', ${typed}::DOUBLE)`,
    );
  const isShort = `strlen(${value}) <= 15 AND NOT contains(lower(${value}), 'e')`;
  const isLongId = `strlen(${value}) > 15 AND NOT contains(${value}, '${mark}') AND TRY_CAST(${typed} AS HUGEINT) <> TRY_CAST(replace(${value}, '${otherMark(mark)}', '') AS HUGEINT)`;
  return `coalesce(CASE WHEN NOT ${matches(value, form)} THEN ${isFloat ? matches(value, NON_FINITE) : 'false'}
    ${type.kind === 'float64' ? `WHEN ${isShort} THEN true WHEN ${isLongId} THEN false` : ''}
    ${printed.map((text) => `WHEN ${significantDigits(text)} = ${digits} THEN true`).join(' ')} END, false)`;
}
