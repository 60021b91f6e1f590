// When only failed rows are tried again, the others keep the cells that they have in the previous file.

import { sum } from '../../common/collections.js';
import { collect } from '../../common/concurrent.js';
import { newStamp, type Stamp } from '../../dataset/manifest.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { Job } from '../../job/job.js';
import type { EnrichPlan, PreviousResults } from '../../job/plan.js';
import { appendRow, type Batch, type BatchSpan, joinBatches, joinSpans } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import type { PendingResults, ResultRowGroup } from './executor.js';
import { countValues } from './value-counts.js';

export async function readPrevious(
  { file, offset }: PreviousResults,
  columns: readonly Column[],
  start: number,
  length: number,
): Promise<Batch> {
  const reader = new TableReader({ columns, metadata: new Map() });
  return joinBatches(await collect(reader.batches([file], offset + start + length, offset + start)));
}

/** The stamp of a new file before its rows are counted, with what it inherits from its first row's previous results. */
export const startStamp = (
  { columns, plugin }: Job,
  made: Parameters<typeof newStamp>[0],
  previous: PreviousResults | undefined,
): Stamp =>
  newStamp({
    ...made,
    errorColumn: columns.errorColumn,
    reads: columns.reads,
    adds: columns.results.map(({ name }) => name),
    valueCounts: previous?.offset === 0 ? previous.file.stamp.valueCounts : undefined,
    oldestAnswer: previous?.file.stamp.oldestAnswer ?? null,
    // A merged file has one count for all its rows, which its first bucket carries on.
    truncated: previous?.offset === 0 ? previous.file.stamp.truncated : 0,
    nulls: plugin.countsNulls ? { ...(previous?.offset === 0 && previous.file.stamp.nulls) } : undefined,
  });

interface Taking {
  stamp: Stamp;
  previous: PreviousResults | undefined;
  /** The position in its bucket of the results' first row. */
  start: number;
  isEager?: boolean;
}

/** `results.take`, with the previous cells in the rows that keep them. */
export async function* takeResults(
  results: PendingResults,
  plan: EnrichPlan,
  { stamp, previous, start, isEager }: Taking,
): AsyncGenerator<ResultRowGroup> {
  const { schema, job } = plan;
  const reusedRowBytes = previous ? sum(previous.file.groups, ({ bytes }) => bytes) / previous.file.rows : 0;
  let end = start;
  for await (const group of results.take({ schema, stamp, reusedRowBytes, secrets: job.secrets, isEager })) {
    const { isReused, rows } = group;
    const first = end;
    end += rows;
    await countValues(group, plan, stamp);
    if (!previous || !isReused?.includes(true)) {
      yield group;
      continue;
    }
    const read = async (): Promise<Batch> => {
      const [kept, fresh] = await Promise.all([readPrevious(previous, schema.added, first, rows), group.read()]);
      const spans: BatchSpan[] = [];
      for (const [row, reuses] of isReused.entries()) appendRow(spans, reuses ? kept : fresh, row);
      return joinSpans(spans);
    };
    yield { ...group, read, encode: async (compression) => encodeBatch(await read(), compression) };
  }
}
