import { collect, mapConcurrent } from '../../common/concurrent.js';
import { slicesIn } from '../../dataset/dataset.js';
import { prepareInput, type RowRange } from '../../engine/inputs.js';
import type { RowGroupSlice } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { Job } from '../../job/job.js';
import type { OutputSchema } from '../../job/output-schema.js';
import type { PreviousResults, Task } from '../../job/plan.js';
import { isLocal } from '../../storage/paths.js';
import { type Batch, joinBatches } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import { columnReader, rowReader } from '../../table/values.js';
import type { BucketSlice } from './executor.js';
import { readRowIds } from './row-ids.js';

const REMOTE_READS_AT_ONCE = 4;

/** A slice with the columns that the plugin reads. */
export interface InputBatch extends BucketSlice {
  batch: Batch;
  /** The batch's rows, in the form that the engine takes. */
  rows: RowRange;
}

export async function readPrevious(
  { file, offset }: PreviousResults,
  columns: readonly Column[],
  start: number,
  length: number,
): Promise<Batch> {
  const batches = new TableReader({ columns, metadata: new Map() }).batches(
    [file],
    offset + start + length,
    offset + start,
  );
  return joinBatches(await collect(batches));
}

/** Reads only the columns that the plugin asked for. No file stays open, however many buckets are under way. */
export function readInput(tasks: readonly Task[], { reads, results, added }: OutputSchema): AsyncGenerator<InputBatch> {
  function* allSlices(): Generator<{ task: Task; slice: RowGroupSlice; start: number }> {
    for (const task of tasks) {
      let start = 0;
      for (const slice of slicesIn(task.input)) {
        yield { task, slice, start };
        start += slice.to - slice.from;
      }
    }
  }
  const isRemote = tasks.some(({ input }) => input.parts.some(({ path }) => !isLocal(path)));
  return mapConcurrent(allSlices(), isRemote ? REMOTE_READS_AT_ONCE : 1, async ({ task, slice, start }) => {
    const { entry, input, previous } = task;
    const batch = await reads.read(slice);
    const length = batch.rows;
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
    return { task, source, batch, rows, length, isLast: start + length === entry.rows };
  });
}

/** The slice's rows as the engine takes them. `rowIds` is the file of their ids, under `--every-row`. */
export async function rowsOf({ task, rows }: InputBatch, rowIds: string | undefined): Promise<RowRange> {
  return rowIds ? { ...rows, rowId: await readRowIds(rowIds, task.firstRow + rows.start, rows.length) } : rows;
}

const KEYED_ROWS = 1024;

/** The cache keys of the rows that have an input and pass a test, some at a time. */
export function* keysIn(
  { plugin, settings }: Job,
  rows: RowRange,
  isWanted?: (index: number) => boolean,
): Generator<Array<{ key: string; index: number }>> {
  for (let from = 0; from < rows.length; from += KEYED_ROWS) {
    const keyed: Array<{ key: string; index: number }> = [];
    for (let index = from; index < Math.min(rows.length, from + KEYED_ROWS); index++) {
      const prepared = (isWanted?.(index) ?? true) && prepareInput(plugin, rows, index, settings.everyRow);
      if (prepared && prepared.kind === 'input') keyed.push({ key: prepared.key, index });
    }
    yield keyed;
  }
}
