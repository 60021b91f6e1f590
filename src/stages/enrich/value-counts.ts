import { addValueCounts } from '../../common/collections.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { EnrichPlan } from '../../job/plan.js';
import { choicesOf } from '../../plugins/field-types.js';
import { nameOf, typeOf } from '../../table/columns.js';
import { columnReader } from '../../table/values.js';
import type { ResultRowGroup } from './executor.js';

/** Adds to the stamp how often each value of an enum or a boolean is among the new results. */
export async function countValues(group: ResultRowGroup, { job, schema }: EnrichPlan, stamp: Stamp): Promise<void> {
  const counted = schema.results.flatMap((column, position) => {
    const declared = job.columns.results[position].choices ?? (column.arrowField && choicesOf(column.arrowField));
    const choices = typeOf(column) === 'bool' ? [true, false] : declared;
    return choices && !job.columns.table ? { name: nameOf(column), position, choices } : [];
  });
  if (counted.length === 0) return;
  const batch = await group.read();
  for (const { name, position, choices } of counted) {
    const counts = new Map<unknown, number>(choices.map((choice) => [choice, 0]));
    const valueAt = columnReader(batch, position);
    for (let row = 0; row < batch.rows; row++) {
      const value = valueAt(row);
      if (value !== null) counts.set(value, (counts.get(value) ?? 0) + 1);
    }
    stamp.valueCounts = addValueCounts(stamp.valueCounts, { [name]: Object.fromEntries(counts) });
  }
}
