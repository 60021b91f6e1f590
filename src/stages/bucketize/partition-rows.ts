import { readAhead } from '../../common/concurrent.js';
import { throwIfStopped } from '../../common/errors.js';
import type { Progress } from '../../common/hooks.js';
import type { InputTable } from '../../dataset/inputs.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { Batch } from '../../table/batch.js';
import { RowGroupBuilder } from '../../table/row-group-builder.js';
import type { ChunkPlan } from '../chunk/plan.js';
import { keepChosen } from './keep-chosen.js';
import type { BucketizeSettings, BucketPlan } from './plan.js';
import { selectRows } from './select.js';
import { type Keyed, sortByKey } from './sort.js';

/** A sort key is a bucket times this, plus a place. With the most buckets allowed, that still fits a double exactly. */
const PLACES = 2 ** 36;

export interface BucketRowGroup {
  bucket: number;
  batch: Batch;
}

export async function* numbered(batches: AsyncIterable<Batch>): AsyncGenerator<Keyed> {
  let next = 0;
  for await (const batch of batches) {
    const keys = new Float64Array(batch.rows);
    for (let row = 0; row < keys.length; row++) keys[row] = next + row;
    next += batch.rows;
    yield { batch, keys };
  }
}

/** The row groups of rows `[from, to)` of a table that is only cut in order. `from` is the start of a bucket. */
export async function* partitionByRange(
  { schema, parts }: Pick<InputTable, 'schema' | 'parts'>,
  { reads, partitioner: { size = 1 } }: BucketPlan,
  [from, to]: readonly [number, number],
): AsyncGenerator<BucketRowGroup> {
  const groups = new RowGroupBuilder();
  let row = from;
  for await (const source of readAhead(new TableReader(schema, reads).batches(parts, to, from))) {
    for (let at = 0; at < source.rows; ) {
      const bucket = Math.floor(row / size);
      const rows = Math.min(source.rows - at, (bucket + 1) * size - row);
      for (const batch of groups.add(source, at, at + rows)) yield { bucket, batch };
      [at, row] = [at + rows, row + rows];
      if (row % size === 0 || row === to) for (const batch of groups.flush()) yield { bucket, batch };
    }
  }
}

/** Cuts rows that come bucket by bucket into row groups. */
async function* cut(rows: AsyncIterable<Keyed>, bucketOf: (key: number) => number): AsyncGenerator<BucketRowGroup> {
  const groups = new RowGroupBuilder();
  let bucket = 0;
  for await (const { batch: source, keys } of rows) {
    for (let from = 0, to = 0; from < source.rows; from = to) {
      if (bucketOf(keys[from]) !== bucket) for (const batch of groups.flush()) yield { bucket, batch };
      bucket = bucketOf(keys[from]);
      while (to < source.rows && bucketOf(keys[to]) === bucket) to++;
      for (const batch of groups.add(source, from, to)) yield { bucket, batch };
    }
  }
  for (const batch of groups.flush()) yield { bucket, batch };
}

async function* batchesOf(rows: AsyncIterable<Keyed>): AsyncGenerator<Batch> {
  for await (const { batch } of rows) yield batch;
}

/** Row groups, all of one bucket before any of the next. `rows` tells how many there should be, once they have all been given. */
interface Arranged {
  rows(): number;
  groups: AsyncGenerator<BucketRowGroup>;
}

/** Chooses, orders and chunks the rows. */
export async function partitionRows(
  table: InputTable,
  plan: BucketPlan,
  options: BucketizeSettings,
  context: WorkContext,
): Promise<Arranged> {
  const { scratch, signal, onProgress, onWarning } = context;
  const needsSql = (options.where ?? options.distinctOn ?? options.sample ?? options.orderBy) !== undefined;
  if (needsSql) onProgress?.({ phase: options.orderBy ? 'sort' : 'read', done: 0, total: 0 });
  const chosen = needsSql
    ? await selectRows(table, options, { scratch: await scratch(), signal, onWarning })
    : undefined;
  const total = chosen?.rows ?? Math.min(table.rows, options.limit ?? table.rows);
  const batches = readAhead(
    new TableReader(table.schema, plan.sources).batches(table.parts, chosen ? undefined : total),
  );
  return arrangeRows(chosen ? keepChosen(batches, chosen) : numbered(batches), total, plan, options, context);
}

/** For `total` rows that have been chosen, each with its place in the output. */
export function arrangeRows(
  kept: AsyncIterable<Keyed>,
  total: number,
  { partitioner, chunks, reads, sources, keysOf }: BucketPlan,
  options: BucketizeSettings,
  context: WorkContext,
): Arranged {
  const { signal, onProgress } = context;

  async function* reported(rows: AsyncIterable<Keyed>, phase?: Progress['phase']): AsyncGenerator<Keyed> {
    let done = 0;
    for await (const keyed of rows) {
      throwIfStopped(signal);
      yield keyed;
      done += keyed.batch.rows;
      if (phase) onProgress?.({ phase, done, total });
    }
  }

  let count = total;
  async function* chunked(rows: AsyncIterable<Keyed>, plan: ChunkPlan): AsyncGenerator<Batch> {
    const { chunkRows } = await import('../chunk/chunk-rows.js');
    const ordered = options.orderBy ? sortByKey(reported(rows, 'sort'), context) : rows;
    const columns = { from: sources, to: reads };
    count = 0;
    for await (const batch of chunkRows(batchesOf(reported(ordered, 'chunk')), plan, columns, options, context)) {
      count += batch.rows;
      yield batch;
    }
  }

  async function* inBuckets(rows: AsyncIterable<Keyed>): AsyncGenerator<Keyed> {
    for await (const { batch, keys: places } of rows) {
      const choose = partitioner.chooser?.(keysOf(batch));
      yield { batch, keys: choose ? places.map((place, row) => choose(row) * PLACES + place) : places };
    }
  }

  const needsSort = (partitioner.chooser ?? (chunks ? undefined : options.orderBy)) !== undefined;
  const rows = chunks ? numbered(chunked(kept, chunks)) : reported(kept, needsSort ? 'sort' : undefined);
  const sorted = needsSort ? sortByKey(inBuckets(rows), context) : rows;
  return { rows: () => count, groups: cut(sorted, (key) => Math.floor(key / (partitioner.size ?? PLACES))) };
}
