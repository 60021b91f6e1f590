import { getOrInsert } from '../../common/collections.js';
import { usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Conversion } from '../input/input-file.js';
import { isNumeric } from './dialect.js';

export const numberedName = (index: number): string => `column${index + 1}`;

/** Names that are not empty and differ in more than letter case, which DuckDB and Spark ignore. */
export function columnNames(fileName: string, cells: readonly string[], { onNote, onWarning }: Conversion): string[] {
  const given = cells.map((cell) => cell.replaceAll('\0', '').trim());
  const reserved = new Set(given.map((name) => name.toLowerCase()));
  const used = new Set<string>();
  const changes: string[] = [];
  const names = given.map((cell, index) => {
    const base = cell || numberedName(index);
    const isTaken = (name: string): boolean =>
      used.has(name.toLowerCase()) || (name !== cell && reserved.has(name.toLowerCase()));
    let name = base;
    for (let copy = 2; isTaken(name); copy++) name = `${base}_${copy}`;
    used.add(name.toLowerCase());
    if (name !== cell) changes.push(`column ${index + 1} is "${name}"`);
    return name;
  });
  if (changes.length > 0) onNote?.(`${fileName} has empty or repeated names in its header, so ${formatList(changes)}.`);
  const number = given.find((cell) => isNumeric(cell) && !/^(19|20)\d\d$/.test(cell));
  if (number !== undefined)
    onWarning?.(
      `${fileName}: the header has the name "${number}", which looks like data. If it is, give --headerless.`,
    );
  return names;
}

/** Spark writes no header unless it is told to. If it was, all the parts of one write begin alike. */
export function checkSparkHeaders(files: ReadonlyArray<{ name: string; header?: readonly string[] }>): void {
  const firsts = new Map<string, { name: string; line: string }>();
  for (const { name, header } of files) {
    const write = /(?:^|[/\\])part-\d+-.*?([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})\S*[-.]c\d{3}\.csv/.exec(name)?.[1];
    if (!write || !header?.length) continue;
    const first = getOrInsert(firsts, write, () => ({ name, line: JSON.stringify(header) }));
    if (first.line !== JSON.stringify(header))
      throw usageError(
        `${first.name} and ${name} are parts of one write by Spark, and begin with different lines, so they have no header.`,
        'Give --headerless.',
      );
  }
}
