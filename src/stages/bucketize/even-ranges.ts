// Buckets that are row ranges of one length. Where they end depends on nothing but the number of rows, so every machine
// has the same ones, however it holds the input.

import { hashValue } from '../../common/hash.js';
import type { Dataset } from '../../dataset/dataset.js';
import { bucketsInPlace, type RangeLayout } from '../../dataset/in-place.js';
import type { InputTable } from '../../dataset/inputs.js';
import { MAX_GROUP_ROWS } from '../../table/row-group-builder.js';
import { sourceOf } from './bucketize.js';
import { DEFAULT_BUCKET_SIZE } from './partitioners.js';
import { type BucketizeSettings, planBuckets } from './plan.js';

/** Every task of a cluster lists them all, so a larger table gets larger buckets. */
const MAX_BUCKETS = 4096;

type Sized = Pick<InputTable, 'id' | 'rows'>;

const rowsOf = ({ rows }: Sized, { limit = rows }: BucketizeSettings): number => Math.min(rows, limit);

export const evenLayout = (rows: number, { bucketSize, bucketColumn }: BucketizeSettings): RangeLayout => ({
  bucketRows: bucketSize ?? DEFAULT_BUCKET_SIZE * Math.max(1, Math.ceil(rows / MAX_BUCKETS / DEFAULT_BUCKET_SIZE)),
  sliceRows: MAX_GROUP_ROWS,
  staysWhole: () => false,
  column: bucketColumn,
});

export const originOfRanges = (table: Sized, options: BucketizeSettings): string =>
  hashValue([sourceOf(table, options), evenLayout(rowsOf(table, options), options).bucketRows]);

/** For options that move no row. The columns of `--partition-by` are kept as any others are. */
export function evenRanges(table: InputTable, options: BucketizeSettings): Dataset {
  const { schema } = planBuckets(table.schema, { ...options, partitionBy: undefined });
  const rows = rowsOf(table, options);
  return bucketsInPlace(
    { schema, parts: table.parts, rows },
    evenLayout(rows, options),
    originOfRanges(table, options),
  );
}
