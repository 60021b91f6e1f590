// Totals, lines of units and other cells that are unlike the rest of their column. They are kept, and named.

import { sum } from '../../common/collections.js';
import { formatCount, formatList } from '../../common/format.js';
import { clip } from '../../common/text.js';
import { readRange } from '../input/bytes.js';
import { type Conversion, warnOfType } from '../input/input-file.js';
import { typeFlag } from '../input/overrides.js';
import type { ColumnStats } from './choose-types.js';
import type { NormalizedCsv } from './normalized-csv.js';
import { matches, patternOf, CellPattern as S } from './patterns.js';
import { COLUMNS_PER_QUERY, slices, tableOf } from './queries.js';

const DATES = S.date | S.dayFirst | S.monthFirst | S.dayOrMonthFirst;
const ZONED = S.utcTimestamp | S.offsetTimestamp;
export const NUMBERS = ~(
  S.text |
  S.bool |
  DATES |
  S.timestamp |
  ZONED |
  S.formatted |
  S.formattedDate |
  S.long |
  S.typesetMinus
);
const KINDS: Array<[bits: number, name: string]> = [
  [NUMBERS, 'numbers'],
  [DATES, 'dates'],
  [S.timestamp, 'times without a zone'],
  [ZONED, 'times with a zone'],
  [S.bool, 'true or false'],
];

/** Columns that are all numbers or all dates, but not in a form that is read. */
const FORMATS: Array<[bit: number, others: number, cause: string, remedy: string]> = [
  [S.formatted, NUMBERS, 'is a number with a unit or a format', 'Save the column as plain numbers'],
  [S.formattedDate, DATES | S.timestamp, 'is a date in a form that is not read', 'Save the column as 2024-01-31 09:30'],
];

const FIX_ROW = 'Remove the row if it is a total or a line of units, or fix the value';
const FIX_CELLS = 'Empty or fix those cells, or remove their rows if they are totals';

const TOTAL =
  /^(\d+),+"\s*((grand |sub-?)?totals?|totale|totaal|sum|summe|summa|somme|gesamt\p{L}*|итого|合計|合计|总计)\s*:?\s*"/iu;

interface OutlierColumn {
  name: string;
  /** The patterns of the cells to be named. */
  bits: number[];
  cause: string;
  remedy: string;
  /** It is the only such cell, so its row may be a total or a line of units. */
  isLone?: boolean;
}

interface OutlierCell extends OutlierColumn {
  value: string;
}

function findOutlierColumn({ name, counts }: ColumnStats): OutlierColumn | undefined {
  const filled = [...counts.keys()].filter((bits) => bits !== 0);
  const countOf = (some: number[]): number => sum(some, (bits) => counts.get(bits) as number);
  for (const [bit, others, cause, remedy] of FORMATS) {
    const bits = filled.filter((each) => each & bit);
    if (bits.length > 0 && filled.every((each) => each & (bit | others))) return { name, bits, cause, remedy };
  }
  for (const [mask, usual] of KINDS) {
    const bits = filled.filter((each) => !(each & mask));
    const count = countOf(bits);
    if (count === 0 || 3 * count > countOf(filled)) continue;
    const unlike = `not like the other values, which are ${usual}`;
    if (count > 1) return { name, bits, cause: `and ${formatCount(count - 1)} more are ${unlike}`, remedy: FIX_CELLS };
    return { name, bits, cause: `is ${unlike}`, remedy: FIX_ROW, isLone: true };
  }
  return undefined;
}

/** The first odd cell of each column that has one in this file, by line. */
async function findCells(
  file: NormalizedCsv,
  columns: readonly OutlierColumn[],
  query: (sql: string) => Promise<unknown[][]>,
): Promise<Map<number, OutlierCell[]>> {
  const byLine = new Map<number, OutlierCell[]>();
  const present = columns.filter(({ name }) => file.names.includes(name));
  for (const some of slices(present, COLUMNS_PER_QUERY)) {
    const values = some.map(({ name }) => `t${file.names.indexOf(name)}`);
    // A number with a leading zero is a code, which is text by design.
    const lines = values.map(
      (value, at) =>
        `CASE WHEN list_contains([${some[at].bits}], ${patternOf(value)}) AND NOT ${matches(value, String.raw`0\d+`)} THEN line END AS l${at}`,
    );
    const firsts = values.map((value, at) => `min(l${at}), arg_min(left(${value}, 60), l${at})`);
    const [row] = await query(`SELECT ${firsts} FROM (SELECT *, ${lines} FROM ${tableOf([file])})`);
    for (const [at, column] of some.entries()) {
      const line = Number(row[2 * at]);
      if (line > 0) byLine.set(line, [...(byLine.get(line) ?? []), { ...column, value: String(row[2 * at + 1]) }]);
    }
  }
  return byLine;
}

function explain(cells: readonly OutlierCell[]): string {
  const [{ name, value, cause, remedy }] = cells;
  const others = cells.slice(1).map((cell) => `"${cell.name}"`);
  const also = others.length > 0 ? ` The same goes for ${formatList(others, 5)}.` : '';
  const flags = cells.map((cell) => typeFlag(cell.name, 'string')).join(' ');
  return `${JSON.stringify(clip(value, 60))} ${cause}, so the column "${name}" was kept as text.${also} ${remedy}; if text is right, give ${flags}.`;
}

/** A total under a column of names changes no type, so it is known by its word. */
async function findTotal({
  path,
  source,
  bytes,
  lastRowBytes,
  rows,
}: NormalizedCsv): Promise<{ line: number; word: string } | undefined> {
  if (rows < 3) return undefined;
  const start = await readRange({ path, name: source.name }, bytes - lastRowBytes, 256);
  const [, line, word] = TOTAL.exec(start.toString()) ?? [];
  return word ? { line: Number(line), word } : undefined;
}

/** `texts` are the columns that were kept as text unasked. */
export async function warnOfOutliers(
  files: readonly NormalizedCsv[],
  texts: readonly ColumnStats[],
  query: (sql: string) => Promise<unknown[][]>,
  conversion: Conversion,
): Promise<void> {
  const { onWarning } = conversion;
  const unnamed = new Map(texts.flatMap((column) => findOutlierColumn(column) ?? []).map((odd) => [odd.name, odd]));
  for (const file of files) {
    const byLine = await findCells(file, [...unnamed.values()], query);
    for (const [line, cells] of byLine) {
      for (const remedy of new Set(cells.map((cell) => cell.remedy))) {
        const alike = cells.filter((cell) => cell.remedy === remedy);
        const [names, warning] = [
          alike.map(({ name }) => name),
          `${file.source.name}, line ${line}: ${explain(alike)}`,
        ];
        if (alike[0].isLone) onWarning?.(warning);
        else warnOfType(conversion, names, warning);
      }
      for (const { name } of cells) unnamed.delete(name);
    }
    const total = await findTotal(file);
    if (total && !byLine.get(total.line)?.some(({ value, isLone }) => isLone && value.startsWith(total.word)))
      onWarning?.(
        `${file.source.name}, line ${total.line}: the last row begins with "${total.word}", and was read like the others. If it is a total, remove it.`,
      );
  }
}
