// A table function gets each group whole, so every group has to lie within one bucket.

import { canonicalJson } from '../../common/canonical-json.js';
import { getOrInsert } from '../../common/collections.js';
import { usageError } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { type Parsed, parseOptions } from '../../common/options.js';
import type { Dataset } from '../../dataset/dataset.js';
import { WORK_BUCKET_COLUMN } from '../../dataset/file-output.js';
import { openInputs } from '../../dataset/inputs.js';
import type { ReadOptions } from '../../dataset/read-files.js';
import { bucketizeOptions, type bucketOptions, type rowOptions } from '../../options.js';
import type { WorkContext } from '../../storage/scratch.js';
import { appendRow, type Batch, type BatchSpan, joinSpans } from '../../table/batch.js';
import { type Column, findColumns, nameOf, typeOf } from '../../table/columns.js';
import { columnReader } from '../../table/values.js';
import { bucketizeToDataset } from '../bucketize/bucketize.js';
import { DEFAULT_BUCKET_SIZE } from '../bucketize/partitioners.js';

const MAX_BUCKETS = 2 ** 16;

type Bucketing = Parsed<typeof bucketOptions>;

/** A power of two, so that a table that grows a little keeps its buckets. */
const bucketsFor = (rows: number, size = DEFAULT_BUCKET_SIZE): number =>
  Math.min(MAX_BUCKETS, 2 ** Math.ceil(Math.log2(Math.max(1, rows / size))));

/** How `run` cuts a table for a table function, where that is not as the options say. */
export function bucketsForTable(
  { rows: all, columns }: { rows: number; columns: readonly Column[] },
  { bucketSize, hashBy, partitionBy, limit = all }: Bucketing & Pick<Parsed<typeof rowOptions>, 'limit'>,
  groupBy: string[],
  { onWarning }: Hooks,
): Partial<Bucketing> | undefined {
  const rows = Math.min(all, limit);
  const keys = hashBy ?? partitionBy;
  if (groupBy.length === 0) {
    const size = bucketSize ?? DEFAULT_BUCKET_SIZE;
    if (!keys && rows > size)
      onWarning?.(
        `The function sees one bucket of ${formatCount(size)} rows at a time, not all ${formatCount(rows)}. --group-by gives it whole groups, and --bucket-size ${rows} the whole table.`,
      );
    return undefined;
  }
  if (!keys) return { bucketSize: undefined, hashBy: groupBy, buckets: bucketsFor(rows, bucketSize) };
  const flag = hashBy ? '--hash-by' : '--partition-by';
  const foreign = findColumns(columns, keys, flag).find((position) => !groupBy.includes(nameOf(columns[position])));
  if (foreign === undefined) return undefined;
  throw usageError(
    `${flag} ${nameOf(columns[foreign])} would cut the groups of --group-by.`,
    'Leave it out, or add that column to --group-by.',
  );
}

/** The name of the column that only numbers a dataset's buckets, if it has one. */
export function bucketNumberOf({ partitions }: Dataset): string | undefined {
  const [{ column, isNumber } = { column: undefined }] = partitions;
  const isForeign = column && ['bucket', WORK_BUCKET_COLUMN].includes(nameOf(column)) && typeOf(column) === 'int32';
  return partitions.length === 1 && column && (isNumber || isForeign) ? nameOf(column) : undefined;
}

function keepsGroupsWhole({ buckets, partitions, steps, madeBy }: Dataset, groupBy: readonly string[]): boolean {
  const hashBy = steps[0]?.hashBy as string[] | undefined;
  const isKey = (name: string): boolean => groupBy.includes(name) && madeBy.get(name) === undefined;
  const isPartitioned = partitions.length > 0 && partitions.every(({ column }) => isKey(nameOf(column)));
  // Another writer's files may hold a column that also chose their folder, and then it is no partition.
  const isAllInFolders = buckets.every(({ entry }) => entry.path.split('/').length === partitions.length);
  return buckets.length === 1 || (isPartitioned && isAllInFolders) || (hashBy?.every(isKey) ?? false);
}

export const cutsGroups = (input: Dataset, groupBy: readonly string[]): boolean =>
  groupBy.length > 0 && !keepsGroupsWhole(input, groupBy);

export interface Grouping {
  groupBy: string[];
  reads: string[];
  /** How the dataset was opened. */
  reading: Pick<ReadOptions, 'type' | 'tableVersion'>;
}

/** Writes the same rows to the folder `output`, in buckets that keep groups whole. */
export async function regroup(
  input: Dataset,
  { groupBy, reads, reading }: Grouping,
  output: string,
  context: WorkContext,
): Promise<Dataset> {
  const rows = await openInputs([input.folder], reading, context);
  const buckets = bucketsFor(rows.rows);
  context.onNote?.(
    `The rows are first regrouped. To spare each run that, bucketize with --buckets ${buckets} --hash-by ${groupBy}.`,
  );
  const isTaken = reads.some((name) => name.toLowerCase() === 'bucket') || bucketNumberOf(input) === WORK_BUCKET_COLUMN;
  const bucketColumn = isTaken ? WORK_BUCKET_COLUMN : 'bucket';
  return bucketizeToDataset(
    rows,
    parseOptions(bucketizeOptions, { output, columns: reads, buckets, hashBy: groupBy, bucketColumn }),
    context,
  );
}

/** SQL and pandas group -0 with 0, and so does a Map. */
const withoutMinusZero = (value: unknown): unknown => (value === 0 ? 0 : value);

/** Puts the rows of each group together, in the order in which groups are first met. Null is a key like any other. */
export function groupRows(batch: Batch, groupBy: readonly string[]): { batch: Batch; ends: number[] } {
  if (groupBy.length === 0) return { batch, ends: [batch.rows] };
  const readers = findColumns(batch.columns, groupBy, '--group-by').map((position) => columnReader(batch, position));
  const groups = new Map<unknown, BatchSpan[]>();
  for (let row = 0; row < batch.rows; row++) {
    const value = readers.length === 1 ? readers[0](row) : readers.map((read) => withoutMinusZero(read(row)));
    const key = typeof value === 'object' && value !== null ? canonicalJson(value) : value;
    const spans = getOrInsert(groups, key, () => []);
    appendRow(spans, batch, row);
  }
  let end = 0;
  const ends = [...groups.values()].map((spans) => {
    for (const { from, to } of spans) end += to - from;
    return end;
  });
  return { batch: joinSpans([...groups.values()].flat()), ends };
}
