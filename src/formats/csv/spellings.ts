// Which cells of a CSV input go to a CSV output as they were written.

import type { Overrides } from '../input/overrides.js';
import { type CastPlan, normalized, plainNumber } from './casts.js';
import type { ColumnStats } from './choose-types.js';
import { NUMBERS } from './outliers.js';
import { CellPattern, type DecimalMark, matches } from './patterns.js';

/** SQL from a trimmed cell to the text that is kept, or to null. */
type Spelling = (cell: string) => string;

export type Spellings = ReadonlyMap<string, Spelling>;

const asWritten: Spelling = (cell) => cell;

/** Another decimal mark than the output's would be misread there. Plain whole numbers have one spelling. */
function spellingOf(plan: CastPlan, isStated: boolean, outputMark: DecimalMark): Spelling | undefined {
  const { type, mark = outputMark, isTypeset } = plan;
  if (type.kind === 'json') return undefined;
  if (/^(bool|date|timestamp)/.test(type.kind)) return asWritten;
  if (mark !== outputMark)
    return (cell) => `replace(${plainNumber(normalized(cell, plan), mark)}, '.', '${outputMark}')`;
  return type.kind !== 'int64' || isStated || isTypeset ? asWritten : undefined;
}

/** With a ' in front, they alone would be text to a spreadsheet, and left out of its sums. */
const negativeNumbers: Spelling = (cell) => `CASE WHEN ${matches(cell, String.raw`-\d[\d., ]*`)} THEN ${cell} END`;

export function chooseSpellings(
  columns: readonly ColumnStats[],
  plans: ReadonlyMap<string, CastPlan>,
  { overrides, strayPoints, outputMark }: { overrides: Overrides; strayPoints: string[]; outputMark?: DecimalMark },
): Spellings {
  if (!outputMark) return new Map();
  const choose = (column: ColumnStats): Spelling | undefined => {
    const plan = plans.get(column.name);
    if (!plan || plan.type.kind === 'string')
      return column.patterns & (NUMBERS | CellPattern.formatted) ? negativeNumbers : undefined;
    return strayPoints.includes(column.name) ? asWritten : spellingOf(plan, overrides.has(column.name), outputMark);
  };
  return new Map(
    columns.flatMap((column) => {
      const spelling = choose(column);
      return spelling ? [[column.name, spelling] as const] : [];
    }),
  );
}
