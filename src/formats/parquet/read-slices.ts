import { mapConcurrent } from '../../common/concurrent.js';
import { isLocal } from '../../storage/paths.js';
import type { Batch } from '../../table/batch.js';
import type { FileMeta, RowGroupSlice } from './file-meta.js';
import { PartReader } from './part-reader.js';
import type { TableReader } from './table-reader.js';

const REMOTE_FILES_AT_ONCE = 4;

/** Runs of items whose slices are in one file. */
function byFile<Item extends { slice: RowGroupSlice }>(items: readonly Item[]): Item[][] {
  const runs: Item[][] = [];
  for (const item of items) {
    const run = runs.at(-1);
    if (run?.[0].slice.part === item.slice.part) run.push(item);
    else runs.push([item]);
  }
  return runs;
}

/** Reads the slice of each item, in order. A slice of very large rows comes as several, each with its item. */
export async function* readSlices<Item extends { slice: RowGroupSlice }>(
  table: TableReader,
  items: readonly Item[],
): AsyncGenerator<{ item: Item; slice: RowGroupSlice; batch: Batch }> {
  const open = new Set<PartReader>();
  const ahead = items.every(({ slice }) => isLocal(slice.part.path)) ? 1 : REMOTE_FILES_AT_ONCE;
  const started = mapConcurrent(byFile(items), ahead, async (run) => {
    const reader = new PartReader(table, run[0].slice.part);
    open.add(reader);
    return { run, reader, ready: [await reader.read(run[0].slice)] };
  });
  try {
    for await (const { run, reader, ready } of started) {
      for (const item of run) {
        for (let { from } = item.slice; from < item.slice.to; ) {
          const batch = ready.pop() ?? (await reader.read({ ...item.slice, from }));
          yield { item, slice: { ...item.slice, from, to: from + batch.rows }, batch };
          from += batch.rows;
        }
      }
      open.delete(reader);
      await reader.close();
    }
  } finally {
    for (const reader of open) await reader.close();
  }
}

/** Whole files, or only the slices if there are some. */
export interface StoredRanges {
  parts: readonly FileMeta[];
  slices?: readonly RowGroupSlice[];
}

export async function* readRows(table: TableReader, { parts, slices }: StoredRanges): AsyncGenerator<Batch> {
  if (!slices) return yield* table.batches(parts);
  const items = slices.map((slice) => ({ slice }));
  for await (const { batch } of readSlices(table, items)) yield batch;
}
