// Rows for people, within the width of a terminal.

import { sum } from '../../common/collections.js';
import { formatList, plural } from '../../common/format.js';
import type { Value } from '../../common/value.js';
import { alignPoints, cellText, isNumeric } from './cell-text.js';
import { flatten, pad, shorten, widthOf, wrap } from './wrap.js';

export interface TableView {
  /** The columns that matter most. They come first, and get their room first. */
  first?: readonly string[];
  /** Those of `first` that the others make room for. */
  kept?: readonly string[];
  hiddenIfNull?: string;
  /** Nothing is cut or left out. Rows that do not fit a line are listed column by column. */
  isWhole?: boolean;
  width?: number;
}

interface Cells {
  name: string;
  texts: string[];
  isNumeric: boolean;
  /** The width in which nothing is cut, and the least that is of any use. */
  full: number;
  least: number;
}

const GAP = 2;
const MIN_TEXT_WIDTH = 12;
/** A text among the first columns keeps this much before others get any. */
const GOOD_TEXT_WIDTH = 40;
/** An id or a phone number up to this width is not broken. */
const MAX_CODE_WIDTH = 20;
const MAX_LINES = 3;
const MAX_NAME_WIDTH = 24;
/** More of a text cannot show in a table. */
const MAX_CHARS = 2000;

function cellsOf({ name, type }: { name: string; type: string }, values: readonly Value[], isWhole: boolean): Cells {
  const plain = values.map((value) =>
    flatten(cellText(value, type, isWhole).slice(0, isWhole ? undefined : MAX_CHARS)),
  );
  const texts = isNumeric(type) && !isWhole ? alignPoints(plain) : plain;
  const widest = texts.reduce((most, text) => Math.max(most, widthOf(text.slice(0, MAX_CHARS))), 1);
  const full = Math.max(widest, widthOf(flatten(name)));
  const isCode = widest <= MAX_CODE_WIDTH && !texts.some((text) => text.includes(' ') && /\p{L}/u.test(text));
  const textWidth = isCode ? Math.max(widest, MIN_TEXT_WIDTH) : MIN_TEXT_WIDTH;
  const least = Math.min(full, isNumeric(type) ? Math.max(widest, MIN_TEXT_WIDTH) : textWidth);
  return { name: flatten(name), texts, isNumeric: isNumeric(type), full, least };
}

const totalOf = (widths: readonly number[]): number => sum(widths, (width) => width + GAP) - GAP;

/** Widens the narrowest of some columns, until each has what it wants or there is no room. */
function grow(widths: number[], wanted: readonly number[], room: number): void {
  for (let left = room - totalOf(widths); left > 0; left--) {
    const short = [...widths.keys()].filter((at) => widths[at] < wanted[at]);
    if (short.length === 0) return;
    widths[short.reduce((narrowest, at) => (widths[at] < widths[narrowest] ? at : narrowest))]++;
  }
}

/** The widths of as many columns as fit. The first `main` are served first. */
function chooseWidths(columns: readonly Cells[], main: number, room: number): number[] {
  const widths: number[] = [];
  for (const [index, { least }] of columns.entries()) {
    if (index === main)
      grow(
        widths,
        columns.map(({ full }) => Math.min(full, GOOD_TEXT_WIDTH)),
        room,
      );
    if (index > 0 && totalOf([...widths, least]) > room) break;
    widths.push(Math.min(least, room));
  }
  grow(
    widths,
    columns.map(({ full }) => full),
    room,
  );
  return widths;
}

function asTable(columns: readonly Cells[], widths: readonly number[], rows: number): string[] {
  const line = (cells: readonly string[]): string =>
    widths
      .map((width, at) => pad(cells[at] ?? '', width, columns[at].isNumeric))
      .join(' '.repeat(GAP))
      .trimEnd();
  const lines = [
    line(widths.map((width, at) => shorten(columns[at].name, width))),
    line(widths.map((width) => '─'.repeat(width))),
  ];
  for (let row = 0; row < rows; row++) {
    const wrapped = widths.map((width, at) => wrap(columns[at].texts[row], width, MAX_LINES));
    const height = Math.max(1, ...wrapped.map(({ length }) => length));
    for (let at = 0; at < height; at++) lines.push(line(wrapped.map((cell) => cell[at])));
  }
  return lines;
}

function asRecords(columns: readonly Cells[], rows: number, room: number): string[] {
  const width = Math.min(MAX_NAME_WIDTH, Math.max(...columns.map(({ name }) => widthOf(name))));
  return Array.from({ length: rows }, (_, row) => [
    ...(row > 0 ? [''] : []),
    ...columns.flatMap(({ name, texts }) =>
      wrap(texts[row], Math.max(MIN_TEXT_WIDTH, room - width - GAP)).map(
        (text, at) => pad(at === 0 ? shorten(name, width) : '', width + GAP) + text,
      ),
    ),
  ]).flat();
}

export function renderRows(
  all: ReadonlyArray<{ name: string; type: string }>,
  rows: ReadonlyArray<Readonly<Record<string, Value>>>,
  { first = [], kept = [], hiddenIfNull, isWhole = false, width = process.stdout.columns || 80 }: TableView = {},
): string {
  const columns = all.filter(({ name }) => isWhole || name !== hiddenIfNull || rows.some((row) => row[name] !== null));
  const cellsFor = (column: (typeof all)[number]): Cells =>
    cellsOf(
      column,
      rows.map((row) => row[column.name]),
      isWhole,
    );
  const main = [...new Set(first)].flatMap((name) => columns.find((column) => column.name === name) ?? []);
  const least = new Map(main.map((column) => [column, cellsFor(column).least]));
  for (const column of main
    .filter(({ name }) => !kept.includes(name))
    .slice(1)
    .reverse())
    if (!isWhole && totalOf(main.map((each) => least.get(each) as number)) > width)
      main.splice(main.indexOf(column), 1);
  const cells = [...main, ...columns.filter((column) => !main.includes(column))].map(cellsFor);
  if (isWhole && rows.length > 0 && totalOf(cells.map(({ full }) => full)) > width)
    return asRecords(cells, rows.length, width).join('\n');
  const widths = chooseWidths(cells, main.length, width);
  const hidden = cells.slice(widths.length).map(({ name }) => name);
  const footer =
    hidden.length > 0 ? wrap(`… and ${plural(hidden.length, 'column')}: ${formatList(hidden, 12)}`, width) : [];
  return [...asTable(cells, widths, rows.length), ...footer].join('\n');
}
