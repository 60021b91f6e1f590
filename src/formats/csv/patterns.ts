// The ways in which a cell can be written, as SQL over its trimmed text.
import { sqlText } from '../sql/duckdb.js';

export const CellPattern = {
  text: 1,
  integer: 2,
  /** 1.5, 1e-05, 1,234.5 */
  point: 4,
  /** 1,5 or 1.234,5 */
  comma: 8,
  /** 1.234 */
  pointOrThousands: 16,
  /** 1,234 */
  commaOrThousands: 32,
  /** 1.234.567, which may as well be an address or a version. */
  pointThousands: 64,
  commaThousands: 128,
  nonFinite: 256,
  /** Added to a number that may be more than a double or an int64 holds. */
  long: 512,
  bool: 1024,
  date: 2048,
  dayFirst: 4096,
  monthFirst: 8192,
  dayOrMonthFirst: 16_384,
  timestamp: 32_768,
  utcTimestamp: 65_536,
  offsetTimestamp: 131_072,
  /** 1 234,5 or 1'234: a number whose thousands are set off by spaces or apostrophes. */
  spaced: 2 ** 18,
  /** 612 345 678, which may as well be a phone number or an id. */
  spacedOrCode: 2 ** 19,
  /** $5, 12%, (1.50), 1.50- and the like, which are not read as numbers. */
  formatted: 2 ** 20,
  /** Added to a number with the minus sign U+2212. */
  typesetMinus: 2 ** 21,
  /** 31/01/2024 09:30, 1/31/24, 31 Jan 2024 and the like, which are not read as dates. */
  formattedDate: 2 ** 22,
} as const;

export type DecimalMark = '.' | ',';

export const matches = (value: string, pattern: string): string => `regexp_full_match(${value}, ${sqlText(pattern)})`;

const WHOLE = String.raw`(0|[1-9]\d*)`;
const LEADING_GROUP = String.raw`[1-9]\d{0,2}`;
const DAY = String.raw`[1-9]\d{3}-\d\d-\d\d`;
const CLOCK = String.raw`[T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6}0*)?)?`;
const UTC = ' ?(Z|UTC|[+-]00(:?00)?)';
const OFFSET = String.raw` ?[+-](0\d|1[0-4])(:?[0-5]\d)?`;
export const NON_FINITE = '(?i)nan|-?inf(inity)?';

const MINUS = '[-\u2212]';
const TYPESET_SPACES = '\u00a0\u202f\u2009';
const SPACERS = `[ ${TYPESET_SPACES}'\u2019]`;
const SPACED = String.raw`${LEADING_GROUP}(${SPACERS}\d{3})+`;
/** Whole numbers that are not written as codes are: negative, short, or with marks that only a number format puts. */
const SPACED_AMOUNT = String.raw`${MINUS}.*|\d.\d{3}|\d+['${'\u2019'}].*|(\d{2,3}|\d\d?.\d{3})[${TYPESET_SPACES}]\d{3}`;
const AMOUNT = String.raw`[-+${'\u2212'}]?\d([\d.,]|${SPACERS})*`;
const FORMATTED = [
  String.raw`[-(]?\p{Sc}${SPACERS}?\(?${AMOUNT}\)?`,
  String.raw`\(?${AMOUNT}(\p{Sc}|%)\)?`,
  String.raw`\(${AMOUNT}\)|${AMOUNT}-`,
  // Lakhs and crores, and full-width digits.
  String.raw`-?\d\d?(,\d\d)+,\d{3}(\.\d+)?`,
  '[-\uff0d]?[\uff10-\uff19][\uff10-\uff19\uff0c\uff0e.,]*',
].join('|');

const FORMATTED_DATE = [
  String.raw`(\d\d?[-/.]\d\d?[-/.]\d{4}|\d{4}/\d\d?/\d\d?),? \d\d?:\d\d.{0,16}`,
  String.raw`(\d\d?/\d\d?/\d\d|\d\d?[- ](?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]\d\d(\d\d)?)(,? \d\d?:\d\d.{0,16})?`,
].join('|');

/** A number with a hyphen for its minus, and without the spaces or apostrophes between its thousands. */
export const unspaced = (value: string): string =>
  `replace(CASE WHEN ${matches(value, String.raw`(${MINUS}|\+)?${SPACED}([.,]\d*)?`)}
    THEN regexp_replace(${value}, ${sqlText(SPACERS)}, '', 'g') ELSE ${value} END, '\u2212', '-')`;

export const otherMark = (mark: DecimalMark): DecimalMark => (mark === '.' ? ',' : '.');

export const groupedDigits = (mark: DecimalMark): string => String.raw`${LEADING_GROUP}([${otherMark(mark)}]\d{3})+`;

const fraction = (mark: DecimalMark): string =>
  String.raw`${MINUS}?(${WHOLE}${mark === '.' ? '?' : ''}[${mark}]\d+([eE][+-]?\d{1,3})?|${groupedDigits(mark)}[${mark}]\d+)`;

/** Each of these is null for text that it does not take. */
export const isoDate = (value: string): string =>
  `CASE WHEN ${matches(value, String.raw`\d{4}(-\d\d-|/\d\d/)\d\d`)} AND ${value} >= '0001' THEN TRY_CAST(${value} AS DATE) END`;

export const localDate = (value: string, order: 'dmy' | 'mdy'): string =>
  `CASE WHEN ${matches(value, String.raw`\d\d?(/\d\d?/|-\d\d?-|\.\d\d?\.)[1-9]\d{3}`)}
    THEN try_strptime(translate(${value}, '.-', '//'), '${order === 'dmy' ? '%d/%m/%Y' : '%m/%d/%Y'}')::DATE END`;

export const localTimestamp = (value: string): string =>
  `CASE WHEN ${matches(value, `${DAY}(${CLOCK})?`)} THEN TRY_CAST(${value} AS TIMESTAMP) END`;

export const zonedTimestamp = (value: string): string =>
  `CASE WHEN ${matches(value, `${DAY}${CLOCK}(${UTC}|${OFFSET})`)} THEN TRY_CAST(regexp_replace(regexp_replace(${value},
    ' ?(Z|UTC)$', '+00'), '^(.{16})(:[0-9.]+)? ?', CASE WHEN ${value}[17] = ':' THEN '\\1\\2' ELSE '\\1:00' END) AS TIMESTAMPTZ) END`;

export function patternOf(value: string): string {
  const number = (bit: number): string =>
    `${bit} + CASE WHEN strlen(${value}) > 15 OR contains(lower(${value}), 'e') THEN ${CellPattern.long} ELSE 0 END`;
  const [dayFirst, monthFirst] = [localDate(value, 'dmy'), localDate(value, 'mdy')];
  const cases: Array<[condition: string, bits: string | number]> = [
    [`${value} IS NULL`, 0],
    [`${value}[1] > '9' AND lower(${value}) IN ('true', 'false')`, CellPattern.bool],
    [
      `${value}[1] BETWEEN ':' AND '~' AND (strlen(${value}) > 8 OR NOT ${matches(value, NON_FINITE)})`,
      CellPattern.text,
    ],
    [`${value}[1] > '~' AND NOT ${matches(value, `\u2212.*|${FORMATTED}`)}`, CellPattern.text],
    [matches(value, String.raw`0|${MINUS}?[1-9]\d*`), number(CellPattern.integer)],
    [matches(value, String.raw`${MINUS}?${LEADING_GROUP}\.\d{3}`), CellPattern.pointOrThousands],
    // Without a point an exponent needs its sign, since 12E3 and 0E0 are more often codes.
    [matches(value, String.raw`${fraction('.')}|${MINUS}?[1-9][eE][+-]\d{1,3}|${MINUS}0`), number(CellPattern.point)],
    [`${isoDate(value)} IS NOT NULL`, CellPattern.date],
    [`${localTimestamp(value)} IS NOT NULL`, CellPattern.timestamp],
    [
      `${zonedTimestamp(value)} IS NOT NULL`,
      `CASE WHEN ${matches(value, `.*${UTC}`)} THEN ${CellPattern.utcTimestamp} ELSE ${CellPattern.offsetTimestamp} END`,
    ],
    [matches(value, String.raw`${MINUS}?${LEADING_GROUP},\d{3}`), CellPattern.commaOrThousands],
    [matches(value, fraction(',')), number(CellPattern.comma)],
    [matches(value, `${MINUS}?${groupedDigits(',')}`), number(CellPattern.pointThousands)],
    [matches(value, `${MINUS}?${groupedDigits('.')}`), number(CellPattern.commaThousands)],
    [matches(value, NON_FINITE), CellPattern.nonFinite],
    [
      `${dayFirst} IS NOT NULL`,
      `CASE WHEN ${monthFirst} IS NULL THEN ${CellPattern.dayFirst} ELSE ${CellPattern.dayOrMonthFirst} END`,
    ],
    [`${monthFirst} IS NOT NULL`, CellPattern.monthFirst],
    [matches(value, String.raw`${MINUS}?${SPACED}\.\d+`), number(CellPattern.spaced | CellPattern.point)],
    [matches(value, String.raw`${MINUS}?${SPACED},\d+`), number(CellPattern.spaced | CellPattern.comma)],
    [
      matches(value, `${MINUS}?${SPACED}`),
      `${number(0)} + CASE WHEN ${matches(value, SPACED_AMOUNT)} THEN ${CellPattern.spaced} ELSE ${CellPattern.spacedOrCode} END`,
    ],
    [matches(value, FORMATTED), CellPattern.formatted],
    [matches(value, FORMATTED_DATE), CellPattern.formattedDate],
  ];
  return `(CASE ${cases.map(([condition, bits]) => `WHEN ${condition} THEN ${bits}`).join(' ')} ELSE ${CellPattern.text} END
    + CASE WHEN starts_with(${value}, '\u2212') THEN ${CellPattern.typesetMinus} ELSE 0 END)`;
}
