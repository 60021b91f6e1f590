import { sum } from '../../common/collections.js';
import { hashValue } from '../../common/hash.js';
import type { Dataset, SourceBucket } from '../../dataset/dataset.js';
import type { RowGroupSlice } from '../../formats/parquet/file-meta.js';
import type { Partitioner } from './partitioners.js';

/** A dataset of slices that stay where they are, from those of each of the partitioner's buckets. */
export function bucketsOfSlices(
  members: ReadonlyMap<number, RowGroupSlice[]>,
  partitioner: Partitioner,
  { schema, partitions, origin }: Pick<Dataset, 'schema' | 'partitions' | 'origin'>,
): Dataset {
  const buckets = [...members]
    .sort(([a], [b]) => partitioner.compare(a, b))
    .map(([number, slices]): SourceBucket => {
      const folder = partitioner.folderOf(number);
      const id = hashValue([origin, folder.path]);
      return { entry: { ...folder, rows: sum(slices, ({ from, to }) => to - from), input: id }, id, parts: [], slices };
    });
  return { folder: '', schema, partitions, buckets, origin, steps: [], madeBy: new Map(), stamps: [] };
}
