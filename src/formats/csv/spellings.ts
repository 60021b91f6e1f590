// Which cells of a CSV input go to a CSV output as they were written.

import { sum } from '../../common/collections.js';
import type { Overrides } from '../input/overrides.js';
import type { CastPlan } from './casts.js';
import type { ColumnStats } from './choose-types.js';
import { NUMBERS } from './outliers.js';
import { CellPattern, type DecimalMark, matches } from './patterns.js';

/** For some columns, SQL from a trimmed cell to the text that is kept, or to null. */
export type Spellings = ReadonlyMap<string, (cell: string) => string>;

/** Numbers with another decimal mark than the output's would be misread there. Plain whole numbers have one spelling. */
function keepsSpelling({ type, mark, isTypeset }: CastPlan, isStated: boolean, outputMark: DecimalMark): boolean {
  if (type.kind === 'json') return false;
  if (/^(bool|date|timestamp)/.test(type.kind)) return true;
  return (mark ?? outputMark) === outputMark && (type.kind !== 'int64' || isStated || isTypeset === true);
}

function isMostlyNumbers({ counts }: ColumnStats): boolean {
  const countOf = (mask: number): number => sum([...counts], ([bits, count]) => (bits & mask ? count : 0));
  return 2 * countOf(NUMBERS | CellPattern.formatted) > countOf(~0);
}

/** With a ' in front, they alone would be text to a spreadsheet, and left out of its sums. */
const negativeNumbers = (cell: string): string =>
  `CASE WHEN ${matches(cell, String.raw`-\d[\d., ]*`)} THEN ${cell} END`;

export function chooseSpellings(
  columns: readonly ColumnStats[],
  plans: ReadonlyMap<string, CastPlan>,
  overrides: Overrides,
  outputMark: DecimalMark | undefined,
): Spellings {
  const spellings = new Map<string, (cell: string) => string>();
  if (!outputMark) return spellings;
  for (const column of columns) {
    const plan = plans.get(column.name);
    if (plan && plan.type.kind !== 'string') {
      if (keepsSpelling(plan, overrides.has(column.name), outputMark)) spellings.set(column.name, (cell) => cell);
    } else if (isMostlyNumbers(column)) spellings.set(column.name, negativeNumbers);
  }
  return spellings;
}
