// A dataset as plain data, with which another machine reads some of its buckets and no other file's footer.

import { mapAll } from '../common/concurrent.js';
import { type FileMeta, type RowGroupSlice, slicesOf, withFile } from '../formats/parquet/file-meta.js';
import { deserializeTable, type SerializedTable, serializeTable } from '../formats/parquet/serialize-table.js';
import { resolve } from '../storage/paths.js';
import type { WorkContext } from '../storage/scratch.js';
import { type Dataset, partsIn, type SourceBucket } from './dataset.js';
import { isDeferred } from './delta/deferred.js';
import type { Manifest } from './manifest.js';
import { partitionEntry, partitionOf } from './partitions.js';

/** What is the same for all shards. */
export interface DatasetDescriptor extends Pick<Dataset, 'folder' | 'origin' | 'steps' | 'madeBy'> {
  partitions: Manifest['partitions'];
  buckets: Array<Pick<SourceBucket, 'entry' | 'id'>>;
}

/** The files of some buckets. A part is given by its position in `table`. */
export interface ShardDescriptor {
  table: SerializedTable;
  buckets: Array<{ index: number; parts: number[]; slices?: Array<Omit<RowGroupSlice, 'part'> & { part: number }> }>;
}

export const describeDataset = ({
  folder,
  origin,
  steps,
  madeBy,
  partitions,
  buckets,
}: Dataset): DatasetDescriptor => ({
  folder: folder && resolve('.', folder),
  origin,
  steps,
  madeBy,
  partitions: partitions.map(partitionEntry),
  buckets: buckets.map(({ entry, id }) => ({ entry, id })),
});

export function describeShard({ schema, buckets }: Dataset, indexes: readonly number[]): ShardDescriptor {
  const parts = [...new Set(indexes.flatMap((index) => partsIn(buckets[index])))];
  const positions = new Map(parts.map((part, position) => [part, position]));
  const positionOf = (part: FileMeta): number => positions.get(part) as number;
  return {
    table: serializeTable({ schema, parts: parts.map((part) => ({ ...part, path: resolve('.', part.path) })) }),
    buckets: indexes.map((index) => ({
      index,
      parts: buckets[index].parts.map(positionOf),
      slices: buckets[index].slices?.map((slice) => ({ ...slice, part: positionOf(slice.part) })),
    })),
  };
}

/** Throws unless this machine has the same file there. It may be a copy, which was written at another time. */
const findAgain = (part: FileMeta): Promise<FileMeta> =>
  withFile(part, async ({ source }) => ({ ...part, writeMark: await source.readWriteMark() }));

/** Rows `[from, to)` of some parts that follow one another. */
function sliceAcross(parts: readonly FileMeta[], from: number, to: number): RowGroupSlice[] {
  let end = 0;
  return parts.flatMap(slicesOf).flatMap((slice) => {
    const start = end;
    end += slice.to - slice.from;
    const [first, last] = [Math.max(from, start), Math.min(to, end)];
    return first < last ? { ...slice, from: slice.from + first - start, to: slice.from + last - start } : [];
  });
}

/** Throws if a file cannot be read, or is not the one that was described. */
export async function openShard(
  dataset: DatasetDescriptor,
  shard: ShardDescriptor,
  context: WorkContext,
): Promise<Dataset> {
  const { schema, parts } = deserializeTable(shard.table);
  // A part of no rows only stands for the columns, and may be a temporary file.
  const found = await mapAll(parts, async (part) => (part.rows > 0 ? findAgain(part) : part));
  const deferred = found.filter(isDeferred);
  const copies =
    deferred.length > 0 ? await (await import('./delta/read.js')).copyDeferred(deferred, context) : undefined;

  const buckets = dataset.buckets.map((bucket): SourceBucket => ({ ...bucket, parts: [] }));
  for (const { index, ...own } of shard.buckets) {
    buckets[index].parts = own.parts.flatMap((position) => copies?.get(found[position]) ?? found[position]);
    buckets[index].slices = own.slices?.flatMap((slice) => {
      const copy = copies?.get(found[slice.part]);
      return copy ? sliceAcross(copy, slice.from, slice.to) : { ...slice, part: found[slice.part] };
    });
  }
  const assigned = new Set(shard.buckets.map(({ index }) => index));
  return { ...dataset, schema, partitions: dataset.partitions.map(partitionOf), buckets, stamps: [], assigned };
}
