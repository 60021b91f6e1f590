import { failure, usageError } from '../../common/errors.js';
import { clip } from '../../common/text.js';
import { CARRIAGE_RETURN, LINE_FEED, readChunks, readRange } from '../input/bytes.js';
import type { TextFile, TextOptions } from '../input/input-file.js';
import { CsvScanner, OpenQuoteError, type Quoting } from './scanner.js';

/** Where the table lies in a file. */
export interface Dialect {
  delimiter: string;
  /** The byte at which scanning begins, and its line. */
  start: number;
  startLine: number;
  /** The line of the header, or of the first row where there is none. */
  firstLine: number;
  /** The first of the lines above it that were left out unasked. */
  title?: string;
}

interface Row {
  line: number;
  cells: string[];
}

interface ParsedHead {
  delimiter: string;
  titles: Row[];
  table: Row[];
  /** The share of rows that are as wide as the header, or 0 if that is a single cell. */
  fit: number;
}

const DELIMITERS = ['\t', ';', ',', '|'];
const DELIMITER_NAMES: Record<string, string> = {
  tab: '\t',
  '\\t': '\t',
  comma: ',',
  semicolon: ';',
  pipe: '|',
  space: ' ',
};
const HEAD_BYTES = 2 ** 20;
const HEAD_ROWS = 200;
const MAX_TITLES = 30;

export function parseDelimiter(typed: string): string {
  if (typed === '' || /["\r\n]/.test(typed))
    throw usageError(`--delimiter: ${JSON.stringify(typed)} cannot part fields.`, "Give one such as ';' or tab.");
  return Object.hasOwn(DELIMITER_NAMES, typed) ? DELIMITER_NAMES[typed] : typed;
}

const filledCells = ({ cells }: Row): number => cells.filter((cell) => cell.trim() !== '').length;

export const isNumeric = (cell: string): boolean => /^\s*-?\d[\d.,:/-]*\s*$/.test(cell);

function headRows(head: Buffer, delimiter: string, quoting: Quoting): { rows: Row[]; hasBadQuotes: boolean } {
  const rows: Row[] = [];
  const scanner = new CsvScanner(delimiter, quoting);
  try {
    scanner.scan(head, head.length < HEAD_BYTES, () => {
      const row = { line: scanner.line, cells: scanner.texts(head) };
      if (filledCells(row) > 0) rows.push(row);
      return rows.length < HEAD_ROWS;
    });
    return { rows, hasBadQuotes: scanner.strayQuoteLine !== undefined };
  } catch (error) {
    if (!(error instanceof OpenQuoteError)) throw error;
    // The full pass reports it, if this is the delimiter.
    return { rows: [...rows, { line: scanner.nextLine, cells: [''] }], hasBadQuotes: true };
  }
}

function usualWidth(rows: readonly Row[]): number {
  const counts = new Map<number, number>();
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  return [...counts].sort(([widthA, a], [widthB, b]) => b - a || widthB - widthA)[0]?.[0] ?? 0;
}

/** How many rows stand above the header. In doubt none, since a ragged file is an error and a wrong guess is not. */
function countTitles(rows: readonly Row[]): number {
  const width = usualWidth(rows);
  const isTitle = (row: Row): boolean => {
    const filled = filledCells(row);
    if (row.cells.length === width) return row.cells[0].trim() !== '' && (filled === 1 || (filled === 2 && width > 4));
    return row.cells[0].startsWith('#') || filled <= width / 2;
  };
  const isSetOff = (index: number): boolean => rows[index].line > rows[index - 1].line + 1;
  let count = rows.findIndex((row) => !isTitle(row));
  if (count >= 0 && rows[count].cells.length !== width) {
    count = rows.findIndex((row) => row.cells.length === width && !isTitle(row));
    if (count > 0 && !isSetOff(count)) return 0;
  }
  if (width < 2 || count < 1 || count > MAX_TITLES) return 0;
  if (isSetOff(count)) return count;
  // One word above narrow rows is the header of a single column, and numbers under a sparse header are its data.
  if (width === 2 && !/\s/.test(rows[0].cells[0].trim())) return 0;
  return rows[count].cells.some((cell) => isNumeric(cell) && !/^(19|20)\d\d$/.test(cell)) ? 0 : count;
}

function readWith(head: Buffer, delimiter: string, quoting: Quoting, findsTitles: boolean): ParsedHead {
  const { rows, hasBadQuotes } = headRows(head, delimiter, quoting);
  const table = rows.slice(findsTitles ? countTitles(rows) : 0);
  const width = table[0]?.cells.length ?? 0;
  const share = width < 2 ? 0 : table.filter(({ cells }) => cells.length === width).length / table.length;
  const titles = rows.slice(0, rows.length - table.length);
  // A reading that explains the file without setting lines aside is the better one.
  return { delimiter, titles, table, fit: share * (hasBadQuotes ? 0.7 : 1) * (titles.length > 0 ? 0.95 : 1) };
}

async function afterLines(file: TextFile, count: number, signal: AbortSignal | undefined): Promise<number> {
  let [position, left, previous] = [file.start, count, 0];
  if (count === 0) return position;
  for await (const chunk of readChunks(file, signal, file.start)) {
    for (const byte of chunk) {
      const completesBreak = byte === LINE_FEED && previous === CARRIAGE_RETURN;
      if (left === 0 && !completesBreak) return position;
      if (!completesBreak && (byte === LINE_FEED || byte === CARRIAGE_RETURN)) left--;
      previous = byte;
      position++;
    }
  }
  return position;
}

export async function detectDialect(
  file: TextFile,
  options: TextOptions,
  quoting: Quoting,
  signal?: AbortSignal,
): Promise<Dialect> {
  // Excel's way to state the delimiter.
  const stated = /^"?sep=([^\r\n])"?[,;\t]*[\r\n]/i.exec((await readRange(file, file.start, 1024)).toString())?.[1];
  const skipped = Math.max(options.skip ?? 0, stated ? 1 : 0);
  const start = await afterLines(file, skipped, signal);
  const head = await readRange(file, start, HEAD_BYTES);
  const known = options.delimiter ?? stated;
  const widthOf = ({ table }: ParsedHead): number => table[0]?.cells.length ?? 0;
  const readings = (known ? [known] : DELIMITERS).map((delimiter) =>
    readWith(head, delimiter, quoting, options.header && options.skip === undefined),
  );
  const isNamedTsv = /\.(tsv|tab)(\.\w+)?$/i.test(file.name);
  // Where two fit, commas are more often part of the values than the others are.
  const rank = (reading: ParsedHead): number => (reading.delimiter === '\t' ? 1e9 : widthOf(reading));
  const [best] = readings.toSorted((a, b) => b.fit - a.fit || rank(b) - rank(a));
  const usual = readings.find(({ delimiter }) => delimiter === (isNamedTsv ? '\t' : ',')) ?? best;
  const { delimiter, titles, table } = best.fit > 0 && !(isNamedTsv && usual.fit > 0) ? best : usual;

  if (table.length === 0 && head.length < HEAD_BYTES) {
    const remedy = options.skip ? 'Lower --skip.' : 'Check the step that wrote it, or leave it out.';
    throw failure(`${file.name} has no header and no rows${options.skip ? ` after line ${skipped}` : ''}.`, remedy);
  }
  const firstLine = skipped + (table[0]?.line ?? 1);
  const title = titles[0] && clip(titles[0].cells.filter(Boolean).join(delimiter), 60);
  return { delimiter, start, startLine: skipped + 1, firstLine, title };
}
