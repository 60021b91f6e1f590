import { slicesIn } from '../../dataset/dataset.js';
import { prepareInputs, type RowRange } from '../../engine/inputs.js';
import { readSlices } from '../../formats/parquet/read-slices.js';
import type { Job } from '../../job/job.js';
import type { OutputSchema } from '../../job/output-schema.js';
import type { Task } from '../../job/plan.js';
import { type Batch, byteSize } from '../../table/batch.js';
import { columnReader, rowReader } from '../../table/values.js';
import type { BucketSlice } from './executor.js';
import { readPrevious } from './previous-results.js';
import { readRowIds } from './row-ids.js';

/** A slice with the columns that the plugin reads. */
export interface InputBatch extends BucketSlice {
  source: NonNullable<BucketSlice['source']>;
  batch: Batch;
  bytes: number;
  /** The batch's rows, in the form that the engine takes. */
  rows: RowRange;
}

/** Reads only the columns that the plugin asked for. */
export async function* readInput(
  tasks: readonly Task[],
  { reads, results, added }: OutputSchema,
): AsyncGenerator<InputBatch> {
  const items = tasks.flatMap((task) => {
    let end = 0;
    return slicesIn(task.input).map((slice) => {
      end += slice.to - slice.from;
      return { task, slice, end };
    });
  });
  for await (const { item, slice, batch } of readSlices(reads, items)) {
    const { task } = item;
    const { entry, input, previous } = task;
    const [start, length] = [item.end - (item.slice.to - slice.from), batch.rows];
    const errorAt = previous?.file.stamp.failed
      ? columnReader(await readPrevious(previous, added.slice(results.length), start, length), 0)
      : () => null;
    const isReused = previous && ((index: number) => errorAt(index) === null);
    const rows = {
      bucket: entry.path,
      bucketId: `${entry.path}:${input.id}`,
      start,
      length,
      row: rowReader(batch),
      isReused,
    };
    // Chunks of ours are copied as bytes, so only those of other writers are worth holding.
    const source = { slice, decoded: slice.part.stampText ? undefined : batch };
    yield { task, source, batch, bytes: byteSize(batch), rows, length, isLast: start + length === entry.rows };
  }
}

/** The slice's rows as the engine takes them. `rowIds` is the file of their ids, under `--every-row`. */
export async function rowsOf({ task, rows }: InputBatch, rowIds: string | undefined): Promise<RowRange> {
  return rowIds ? { ...rows, rowId: await readRowIds(rowIds, task.firstRow + rows.start, rows.length) } : rows;
}

/** The cache keys of the rows that have an input and pass a test, some at a time. */
export async function* keysIn(
  { plugin, settings }: Job,
  rows: RowRange,
  isWanted?: (index: number) => boolean,
): AsyncGenerator<Array<{ key: string; index: number }>> {
  for await (const chunk of prepareInputs(plugin, rows, settings.keyByRow, isWanted))
    yield chunk.filter((prepared) => prepared.kind === 'input');
}
