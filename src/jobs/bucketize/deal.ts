import { readAhead } from '../../common/ahead.js';
import { throwIfStopped } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { Scratch } from '../../dataset/scratch.js';
import type { Batch } from '../../table/batch.js';
import { PartReader } from '../../table/part-reader.js';
import { GroupBuilder } from '../../table/regroup.js';
import { keepChosen, selectRows } from '../../table/select.js';
import { type Keyed, sortByKey } from '../../table/sort.js';
import type { BucketizeSettings, Plan } from './plan.js';

/** A sort key is a bucket times this, plus a place. With the most buckets allowed, that still fits a double exactly. */
const PLACES = 2 ** 36;

export interface DealtGroup {
  bucket: number;
  batch: Batch;
}

async function* numbered(batches: AsyncIterable<Batch>): AsyncGenerator<Keyed> {
  let next = 0;
  for await (const batch of batches) {
    const keys = new Float64Array(batch.rows);
    for (let row = 0; row < keys.length; row++) keys[row] = next + row;
    next += batch.rows;
    yield { batch, keys };
  }
}

/** The row groups of rows `[from, to)` of a table that is only cut in order. `from` is the start of a bucket. */
export async function* dealInOrder(
  { schema, parts }: Pick<InputTable, 'schema' | 'parts'>,
  { reads, scheme: { size = 1 } }: Plan,
  [from, to]: readonly [number, number],
): AsyncGenerator<DealtGroup> {
  const groups = new GroupBuilder();
  let row = from;
  for await (const source of readAhead(new PartReader(schema, reads).batches(parts, to, from))) {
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
async function* cut(rows: AsyncIterable<Keyed>, bucketOf: (key: number) => number): AsyncGenerator<DealtGroup> {
  const groups = new GroupBuilder();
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

/** Chooses and orders the rows, and gives them as row groups, all of one bucket before any of the next. */
export async function deal(
  table: InputTable,
  { scheme, reads, keysOf }: Plan,
  options: BucketizeSettings,
  { scratch, signal, onProgress, onWarning }: Hooks & { scratch: Scratch },
): Promise<{ rows: number; groups: AsyncGenerator<DealtGroup> }> {
  const needsSql = (options.where ?? options.distinctOn ?? options.orderBy) !== undefined;
  if (needsSql) onProgress?.({ phase: options.orderBy ? 'sort' : 'read', done: 0, total: 0 });
  const chosen = needsSql
    ? await selectRows(table, options, { scratch: await scratch(), signal, onWarning })
    : undefined;
  const total = chosen?.rows ?? Math.min(table.rows, options.limit ?? table.rows);
  const batches = readAhead(new PartReader(table.schema, reads).batches(table.parts, chosen ? undefined : total));

  const needsSort = (scheme.chooser ?? options.orderBy) !== undefined;

  async function* keyed(): AsyncGenerator<Keyed> {
    let done = 0;
    for await (const { batch, keys: places } of chosen ? keepChosen(batches, chosen) : numbered(batches)) {
      throwIfStopped(signal);
      const choose = scheme.chooser?.(keysOf(batch));
      yield { batch, keys: choose ? places.map((place, row) => choose(row) * PLACES + place) : places };
      done += batch.rows;
      if (needsSort) onProgress?.({ phase: 'sort', done, total });
    }
  }

  const sorted = needsSort ? sortByKey(keyed(), { scratch, signal }) : keyed();
  return {
    rows: total,
    groups: cut(sorted, (key) => Math.floor(key / (scheme.size ?? PLACES))),
  };
}
