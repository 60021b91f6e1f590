import { MAX_DECIMAL_DIGITS, type TextType, typeFlag } from '../input/overrides.js';
import { type CastPlan, fits, plainNumber } from './casts.js';
import { CellPattern, type DecimalMark } from './patterns.js';

export interface ColumnStats {
  name: string;
  patterns: number;
  /** How many cells have each combination of bits. */
  counts: Map<number, number>;
  delimiters: Set<string>;
}

/** A plan, and what the user should know about it. */
export interface TypeChoice extends CastPlan {
  warning?: string;
  note?: string;
}

const S = CellPattern;
const TEXT: CastPlan = { type: { kind: 'string' } };
const ANY_NUMBER = S.integer | S.long | S.nonFinite;
const EITHER_MARK = S.pointOrThousands | S.commaOrThousands;
const SPACED = S.spaced | S.spacedOrCode;
const GROUPED = S.pointThousands | S.commaThousands;
const ZONED = S.utcTimestamp | S.offsetTimestamp;

export function explicitPlan({ patterns, delimiters }: ColumnStats, type: TextType): CastPlan {
  const has = (bits: number): boolean => (patterns & bits) !== 0;
  const markOf = (): DecimalMark => {
    if (has(S.point | S.commaThousands)) return '.';
    if (has(S.comma | S.pointThousands)) return ',';
    if (has(SPACED)) return has(S.commaOrThousands) ? ',' : '.';
    // Only values such as 1.234 and 1,234 are left. In a whole number, the mark that they have parts thousands.
    if (type.kind.startsWith('int')) return delimiters.has(';') && has(S.pointOrThousands) ? ',' : '.';
    return has(S.commaOrThousands) && !delimiters.has(',') ? ',' : '.';
  };
  return { type, mark: markOf(), isZoned: has(ZONED), isTypeset: type.kind !== 'json' && has(SPACED | S.typesetMinus) };
}

export function inferPlan({ name, patterns, delimiters }: ColumnStats): TypeChoice {
  const has = (bits: number): boolean => (patterns & bits) !== 0;
  const hasOnly = (bits: number): boolean => has(bits) && !has(~(bits | S.typesetMinus));
  const isTypeset = has(SPACED | S.typesetMinus);
  const integer: CastPlan = { type: { kind: 'int64' }, isTypeset };
  const float = (mark: DecimalMark): CastPlan => ({ type: { kind: 'float64' }, mark, isTypeset });
  const kept = `The column "${name}" was kept as text`;
  const flag = (type: string): string => typeFlag(name, type);
  const hasSemicolons = delimiters.has(';');

  if (hasOnly(S.bool)) return { type: { kind: 'bool' } };
  if (hasOnly(S.date)) return { type: { kind: 'date' } };
  if (hasOnly(S.timestamp)) return { type: { kind: 'timestamp' } };
  if (hasOnly(ZONED)) {
    const note = `The times in the column "${name}" were moved to UTC. To keep their offsets, give ${flag('string')}.`;
    return { type: { kind: 'timestamp' }, isZoned: true, note: has(S.offsetTimestamp) ? note : undefined };
  }
  if (hasOnly(S.dayOrMonthFirst))
    return {
      ...TEXT,
      warning: `${kept}: its dates may have the day or the month first. Give ${flag('date(dmy)')}, ${flag('date(mdy)')} or ${flag('string')}.`,
    };
  if (hasOnly(S.dayOrMonthFirst | S.dayFirst)) return { type: { kind: 'date(dmy)' } };
  if (hasOnly(S.dayOrMonthFirst | S.monthFirst)) return { type: { kind: 'date(mdy)' } };
  if (hasOnly(S.dayOrMonthFirst | S.dayFirst | S.monthFirst))
    return { ...TEXT, warning: `${kept}: some of its dates have the day first, and others the month.` };

  if (hasOnly(S.nonFinite)) return TEXT;
  if (hasOnly(S.integer | S.long)) return integer;
  if (has(S.spaced) && hasOnly(SPACED | S.integer | S.long)) return integer;
  if (hasOnly(SPACED | S.integer | S.long))
    return {
      ...TEXT,
      warning: `${kept}: a value such as 123 456 may be a number or a code. If it holds numbers, give ${flag('int64')}.`,
    };
  // Where spaces part the thousands, the other mark is a decimal one.
  if (has(SPACED) && hasOnly(SPACED | ANY_NUMBER | S.point | S.pointOrThousands)) return float('.');
  if (has(SPACED) && hasOnly(SPACED | ANY_NUMBER | S.comma | S.commaOrThousands)) return float(',');
  if (hasOnly(ANY_NUMBER)) return float('.');
  if (!hasSemicolons && hasOnly(ANY_NUMBER | S.pointOrThousands)) {
    // Three decimals in every row of a file with commas are a number format.
    const isUsual = delimiters.has(',') && !has(S.integer);
    const warning = `In the column "${name}", a value such as 1.234 was read as a fraction. Give ${flag('float64')} if that is right; if the point parts thousands, save the column without it.`;
    return { ...float('.'), warning: isUsual ? undefined : warning };
  }
  if (has(S.point) && hasOnly(ANY_NUMBER | S.point | S.pointOrThousands)) return float('.');
  if (hasSemicolons && has(S.comma) && hasOnly(ANY_NUMBER | S.comma | S.commaOrThousands)) return float(',');
  if (hasOnly(ANY_NUMBER | EITHER_MARK)) {
    const [example, decimal] = has(S.commaOrThousands) ? ['1,234', !delimiters.has(',')] : ['1.234', true];
    const asDecimal = decimal ? `, or ${flag('float64')} if it is a decimal mark` : '';
    return {
      ...TEXT,
      warning: `${kept}: a value such as ${example} can be read in two ways. Give ${flag('int64')} if the mark parts thousands${asDecimal}.`,
    };
  }
  // Alone, values such as 192.168.100.200 are no sign of numbers.
  if (hasOnly(ANY_NUMBER | EITHER_MARK | GROUPED) && !hasOnly(S.pointThousands | S.long))
    return {
      ...TEXT,
      warning: `${kept}: its values may be lists or codes, or have marks that part thousands. If it holds numbers, give ${flag('int64')}.`,
    };
  if (hasOnly(ANY_NUMBER | EITHER_MARK | S.point | S.comma | GROUPED | SPACED) && has(S.point | S.comma))
    return {
      ...TEXT,
      warning: `${kept}: it has commas that may be decimal marks or part thousands. If it holds numbers, give ${flag('float64')}.`,
    };
  return TEXT;
}

export const needsDigitCheck = ({ patterns }: ColumnStats, { type }: CastPlan): boolean =>
  (patterns & S.long) !== 0 && type.kind !== 'string';

/** For each cell, numbers whose largest over the column `exactPlan` takes. */
export function digitMeasures(value: string, plan: CastPlan): string[] {
  const number = plainNumber(value, plan.mark);
  const exponent = `coalesce(TRY_CAST(regexp_extract(${number}, '[eE](.*)', 1) AS INTEGER), 0)`;
  return [
    `(${value} IS NOT NULL AND NOT ${fits(value, plan, false)})::INTEGER`,
    `strlen(regexp_extract(${number}, '^-?0*([0-9]*)', 1)) + ${exponent}`,
    `strlen(regexp_extract(${number}, '[.]([0-9]*)', 1)) - ${exponent}`,
  ];
}

/** The plan if it changes no number, else a decimal that is wide enough, else text. */
export function exactPlan({ patterns }: ColumnStats, plan: CastPlan, [mismatches, whole, places]: number[]): CastPlan {
  if (!mismatches) return plan;
  const scale = Math.max(0, places);
  const isDecimal = Math.max(0, whole) + scale <= MAX_DECIMAL_DIGITS && !(patterns & S.nonFinite);
  return isDecimal ? { ...plan, type: { kind: 'decimal', precision: MAX_DECIMAL_DIGITS, scale } } : TEXT;
}
