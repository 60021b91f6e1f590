// The buckets of `--partition-by` for an input that is partitioned by those columns already, so that no row has to move.

import { getOrInsert } from '../../common/collections.js';
import { hashValue } from '../../common/hash.js';
import type { Dataset } from '../../dataset/dataset.js';
import type { InputTable } from '../../dataset/inputs.js';
import { withPartitionColumns } from '../../dataset/partitions.js';
import { type FileMeta, slicesOf } from '../../formats/parquet/file-meta.js';
import type { Batch } from '../../table/batch.js';
import { type Column, nameOf, typeOf } from '../../table/columns.js';
import { leafArray } from '../../table/shred.js';
import { sourceOf } from './bucketize.js';
import { type BucketizeSettings, planBuckets } from './plan.js';
import { bucketsOfSlices } from './sliced-buckets.js';

export const originOfPartitions = (table: Pick<InputTable, 'id'>, options: BucketizeSettings): string =>
  hashValue([sourceOf(table, options), 'partitions']);

/** One row of those columns, if the part's folder names give them all. */
function constantRow({ schema, constants }: FileMeta, columns: readonly Column[]): Batch | undefined {
  const positions = columns.map((column) =>
    schema.columns.findIndex((own) => nameOf(own) === nameOf(column) && typeOf(own) === typeOf(column)),
  );
  if (!positions.every((position) => constants?.has(position))) return undefined;
  return {
    columns,
    rows: 1,
    leaves: columns.map(({ node }, at) => [leafArray(node, [constants?.get(positions[at]) ?? null])]),
  };
}

/** Gives undefined unless each file is within one partition, and all rows are wanted. */
export function wholePartitions(table: InputTable, options: BucketizeSettings): Dataset | undefined {
  if (table.rows === 0 || (options.limit ?? table.rows) < table.rows) return undefined;
  const { partitioner, partitions, schema } = planBuckets(table.schema, options);
  const keys = partitions.map(({ column }) => column);
  const members = new Map<number, FileMeta[]>();
  for (const part of table.parts.filter(({ rows }) => rows > 0)) {
    const row = constantRow(part, keys);
    if (!row || !partitioner.chooser) return undefined;
    getOrInsert(members, partitioner.chooser(row)(0), () => []).push(part);
  }
  const origin = originOfPartitions(table, options);
  const columns = withPartitionColumns(schema.columns, partitions);
  const slices = new Map([...members].map(([number, parts]) => [number, parts.flatMap(slicesOf)]));
  return bucketsOfSlices(slices, partitioner, { schema: { ...schema, columns }, partitions, origin });
}
