import { hash } from 'node:crypto';
import { failure, usageError } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import type { Parsed } from '../../common/options.js';
import { clip, textOf } from '../../common/text.js';
import type { Value } from '../../common/value.js';
import { folderName } from '../../dataset/hive.js';
import type { BucketEntry } from '../../dataset/manifest.js';
import { bucketNumbers, type Partition, partitionValuesOf, storedText } from '../../dataset/partitions.js';
import type { bucketColumnOptions, bucketOptions } from '../../options.js';
import type { Batch } from '../../table/batch.js';
import { type Column, findColumns, nameOf, typeOf } from '../../table/columns.js';
import { MAX_PARTITIONS } from '../../table/limits.js';
import { physicalValueAt } from '../../table/scalars.js';
import { Repetition } from '../../table/schema.js';
import { leafArray } from '../../table/shred.js';
import { columnReader } from '../../table/values.js';

type Options = Parsed<typeof bucketOptions & typeof bucketColumnOptions>;
export type BucketFolder = Pick<BucketEntry, 'path' | 'values'>;

export const DEFAULT_BUCKET_SIZE = 10_000;
const MAX_NAME_BYTES = 255;

/** How rows are assigned to buckets, which it knows by number. */
export interface Partitioner {
  partitions: Partition[];
  /** The rows in a bucket, if they are taken in order. Otherwise there is a `chooser`. */
  size?: number;
  /** The input's columns that choose the bucket. */
  keys: number[];
  /** Gives each row's bucket, from a batch of the key columns. */
  chooser?(keys: Batch): (row: number) => number;
  /** A table with no rows has bucket 0. */
  folderOf(bucket: number): BucketFolder;
  /** For a folder that another partitioner of the same options gave. */
  numberOf(folder: BucketFolder): number;
  compare(a: number, b: number): number;
}

function numbered(name: string, how: Pick<Partitioner, 'size' | 'keys' | 'chooser'>): Partitioner {
  const folderOf = (bucket: number): BucketFolder => ({ path: folderName(name, String(bucket)) });
  const partitions = [bucketNumbers(name)];
  const numberOf = (folder: BucketFolder): number => Number(partitionValuesOf(partitions, folder)[0]);
  return { partitions, ...how, folderOf, numberOf, compare: (a, b) => a - b };
}

/** A key is taken as Parquet types it, as other readers of the folders do: a duration is its ticks. */
const withoutArrowFields = (keys: Batch): Batch => ({ ...keys, columns: keys.columns.map(({ node }) => ({ node })) });

/** The hash of `--hash-by`. It is documented, and must never change: people rely on a key keeping its bucket. */
function byHash(count: number): Partitioner['chooser'] {
  return (batch) => {
    const keys = withoutArrowFields(batch);
    const readers = keys.columns.map((column, index) => ({ read: columnReader(keys, index), type: typeOf(column) }));
    const keyText = (value: Value, type: string): string =>
      value === null ? '\\N' : value instanceof Uint8Array ? Buffer.from(value).toString('hex') : textOf(value, type);
    return (row) => {
      const text = readers.map(({ read, type }) => keyText(read(row), type)).join('\x1f');
      return Number.parseInt(hash('sha256', text).slice(0, 8), 16) % count;
    };
  };
}

/** Numbers by value, text by code point, and nulls last. */
function compareValues(a: Value, b: Value, type: string): number {
  if (a === null || b === null) return Number(a === null) - Number(b === null);
  if (type.startsWith('decimal')) return Number(a) - Number(b);
  if (typeof a === 'string' || a instanceof Uint8Array) return Buffer.compare(Buffer.from(a), Buffer.from(b as string));
  return a < b ? -1 : a > b ? 1 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

function byValue(columns: readonly Column[], keys: number[]): Partitioner {
  const chosen = keys.map((position) => columns[position]);
  const nested = chosen.find(({ node }) => node.physical === undefined || node.repetition === Repetition.repeated);
  if (nested)
    throw usageError(
      `--partition-by: "${nameOf(nested)}" is a ${typeOf(nested)}, which no folder name can hold.`,
      'Use --buckets with --hash-by.',
    );
  const types = chosen.map(typeOf);
  const numbers = new Map<string, number>();
  const buckets: Array<BucketFolder & { row: Value[] }> = [];

  function pathOf(row: readonly Value[], stored: ReadonlyArray<unknown>): string {
    const folders = row.map((value, index) => {
      // Text goes by its bytes, so that two values that are not UTF-8 do not fall together.
      const isBytes = value instanceof Uint8Array || types[index] === 'string';
      const text =
        value === null
          ? null
          : isBytes
            ? (stored[index] as Uint8Array)
            : Object.is(value, -0)
              ? '-0'
              : textOf(value, types[index]);
      return folderName(nameOf(chosen[index]), text);
    });
    const long = folders.find((folder) => Buffer.byteLength(folder) > MAX_NAME_BYTES);
    if (long)
      throw failure(
        `The folder name ${clip(long, 60)}… would be longer than ${MAX_NAME_BYTES} bytes.`,
        'Use --buckets with --hash-by.',
      );
    return folders.join('/');
  }

  const chooser: Partitioner['chooser'] = (batch) => {
    const readers = chosen.map((_, index) => columnReader(withoutArrowFields(batch), index));
    return (row) => {
      const stored = chosen.map(({ node }, index) => physicalValueAt(node, batch.leaves[index][0], row));
      const values = stored.map(storedText);
      const key = JSON.stringify(values);
      const known = numbers.get(key);
      if (known !== undefined) return known;
      if (buckets.length === MAX_PARTITIONS)
        throw failure(
          `--partition-by gives more than ${formatCount(MAX_PARTITIONS)} folders.`,
          'Choose coarser columns, or use --buckets with --hash-by.',
        );
      const cells = readers.map((read) => read(row));
      numbers.set(key, buckets.length);
      return buckets.push({ path: pathOf(cells, stored), values, row: cells }) - 1;
    };
  };

  const nulls = chosen.map(() => null);
  const partitions = chosen.map((column) => ({ column }));
  return {
    partitions,
    keys,
    chooser,
    folderOf: (bucket) => ({
      path: buckets[bucket]?.path ?? pathOf(nulls, nulls),
      values: buckets[bucket]?.values ?? nulls,
    }),
    numberOf(folder) {
      const leaves = partitionValuesOf(partitions, folder).map((value, at) => [leafArray(chosen[at].node, [value])]);
      return chooser({ columns: chosen, leaves, rows: 1 })(0);
    },
    compare: (a, b) =>
      types.reduce(
        (order, type, index) => order || compareValues(buckets[a].row[index], buckets[b].row[index], type),
        0,
      ),
  };
}

export function createPartitioner(
  columns: readonly Column[],
  { bucketSize, buckets, hashBy, partitionBy, bucketColumn }: Options,
): Partitioner {
  if ([bucketSize, buckets ?? hashBy, partitionBy].filter((given) => given !== undefined).length > 1)
    throw usageError(
      'There is more than one way to choose buckets.',
      'Give --bucket-size, or --buckets with --hash-by, or --partition-by.',
    );
  if (!buckets !== !hashBy)
    throw usageError('--buckets and --hash-by go together.', 'Give both, as in --buckets 64 --hash-by id.');
  if (partitionBy) return byValue(columns, [...new Set(findColumns(columns, partitionBy, '--partition-by'))]);
  if (buckets && hashBy)
    return numbered(bucketColumn, { keys: findColumns(columns, hashBy, '--hash-by'), chooser: byHash(buckets) });
  return numbered(bucketColumn, { keys: [], size: bucketSize ?? DEFAULT_BUCKET_SIZE });
}
