// A column has one type in all files. A file whose own values could be read in two ways takes the reading of the others.

import type { Conversion } from '../input/input-file.js';
import { typeFlag } from '../input/overrides.js';
import type { CastPlan } from './casts.js';
import { type ColumnStats, inferPlan } from './choose-types.js';
import type { NormalizedCsv } from './normalized-csv.js';
import { CellPattern, patternOf } from './patterns.js';
import { tableOf } from './queries.js';

const AMBIGUOUS = CellPattern.dayOrMonthFirst | CellPattern.pointOrThousands | CellPattern.commaOrThousands;

/** `groups` are files with the same header. It names the first such file of the column. */
export async function warnOfBorrowedType(
  groups: readonly NormalizedCsv[][],
  { column, plan }: { column: ColumnStats; plan: CastPlan },
  query: (sql: string) => Promise<unknown[][]>,
  { onWarning }: Conversion,
): Promise<void> {
  const { name } = column;
  const holding = groups.filter(([{ names }]) => names.includes(name));
  if (holding.flat().length < 2 || !(column.patterns & AMBIGUOUS)) return;
  for (const group of holding) {
    const pattern = patternOf(`t${group[0].names.indexOf(name)}`);
    const rows = await query(`SELECT filename, bit_or(${pattern}) FROM ${tableOf(group)} GROUP BY 1`);
    const patternsByPath = new Map(rows.map(([path, bits]) => [path, Number(bits)]));
    const file = group.find(({ path, delimiter }) => {
      const own = inferPlan({ ...column, patterns: patternsByPath.get(path) ?? 0, delimiters: new Set([delimiter]) });
      return own.type.kind === 'string' && own.warning;
    });
    if (!file) continue;
    const how = plan.type.kind.startsWith('date')
      ? `with the ${plan.type.kind === 'date(dmy)' ? 'day' : 'month'} first`
      : `with "${plan.mark ?? '.'}" as the decimal mark`;
    onWarning?.(
      `${file.source.name}: the values of "${name}" can be read in two ways. They were read ${how}, as other files show. If that is right, give ${typeFlag(name, plan.type.kind)}; if not, read the file apart.`,
    );
    return;
  }
}
