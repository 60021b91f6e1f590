// The pass in which a task filters, sorts, chunks and groups its own rows, as `bucketize` would a table of only those.
// It writes one file, each row group of which is within one bucket.

import { countRows, sum } from '../../common/collections.js';
import { readAhead } from '../../common/concurrent.js';
import { assignedBuckets, type Dataset, slicesIn } from '../../dataset/dataset.js';
import { readRows } from '../../formats/parquet/read-slices.js';
import { deserializeTable, type SerializedTable } from '../../formats/parquet/serialize-table.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { Batch } from '../../table/batch.js';
import { keepChosen } from '../bucketize/keep-chosen.js';
import { arrangeRows, numbered } from '../bucketize/partition-rows.js';
import type { BucketFolder, Partitioner } from '../bucketize/partitioners.js';
import { type BucketizeSettings, planBuckets } from '../bucketize/plan.js';
import { selectRows } from '../bucketize/select.js';
import { KEY_COLUMN, type Keyed, withKeyColumn, withoutKeyColumn } from '../bucketize/sort.js';
import type { ChosenRows } from './choose-rows.js';
import { type PassContext, writePassFile } from './pass-file.js';

export interface Move {
  /** Its `where` and `sample` choose among the task's own rows. Its `orderBy` only says that their places count. */
  settings: Omit<BucketizeSettings, 'chunkModel'>;
  chosen?: ChosenRows;
  /** A last column has the place of each row in the output. The pass writes it, or finds it in its input. */
  places?: 'write' | 'read';
  /** The buckets of `hashBy` are put together into this many. */
  groups?: number;
}

export interface MovedRows {
  file: SerializedTable;
  /** The bucket of each row group. */
  folders: BucketFolder[];
}

/** Where a bucket of so many rows ends is known only if their places are. */
function partitionerFor({ places, groups }: Move, partitioner: Partitioner): Partitioner {
  const { chooser, size } = partitioner;
  if (!chooser || !groups) return { ...partitioner, size: places === 'write' ? size : undefined };
  return {
    ...partitioner,
    chooser(keys) {
      const bucketOf = chooser(keys);
      return (row) => bucketOf(row) % groups;
    },
  };
}

async function* keepRows(
  { settings: { where, sample, seed }, chosen, places }: Move,
  input: Dataset,
  sources: readonly number[],
  { signal, scratch, onProgress }: PassContext,
): AsyncGenerator<Keyed> {
  const { schema } = input;
  const own = assignedBuckets(input);
  const rows = { schema, parts: [], slices: own.flatMap(slicesIn) };
  const total = countRows(own.map(({ entry }) => entry));
  async function* batches(): AsyncGenerator<Batch> {
    const reader = new TableReader(schema, places === 'read' ? [...sources, schema.columns.length - 1] : sources);
    let done = 0;
    for await (const batch of readAhead(readRows(reader, rows))) {
      yield batch;
      done += batch.rows;
      onProgress?.({ phase: 'bucketize', done, total });
    }
  }

  if (chosen) {
    const first = input.buckets.indexOf(own[0]);
    const before = (end: number): number => sum(chosen.counts.slice(0, end), (count) => count);
    const firstRow = countRows(input.buckets.slice(0, first).map(({ entry }) => entry));
    const range = { firstRow, from: before(first), to: before(first + own.length) };
    yield* keepChosen(batches(), deserializeTable(chosen.file).parts[0], range);
  } else if ((where ?? sample) !== undefined) {
    yield* keepChosen(batches(), await selectRows(rows, { where, sample, seed }, { signal, scratch: await scratch() }));
  } else if (places === 'read') {
    for await (const batch of batches()) yield withoutKeyColumn(batch);
  } else yield* numbered(batches());
}

export async function moveRows(move: Move, input: Dataset, context: PassContext): Promise<MovedRows> {
  const settings = { ...move.settings, chunkModel: context.chunkModel };
  const { schema } = input;
  const plan = planBuckets(
    move.places === 'read' ? { ...schema, columns: schema.columns.slice(0, -1) } : schema,
    settings,
  );
  const partitioner = partitionerFor(move, plan.partitioner);
  const columns = plan.reads.map((position) => (plan.chunks?.schema ?? schema).columns[position]);

  const kept = keepRows(move, input, plan.sources, context);
  async function* withPlaces(): AsyncGenerator<Keyed> {
    for await (const keyed of kept) yield { ...keyed, batch: withKeyColumn(keyed) };
  }
  const writesPlaces = move.places === 'write';
  const quiet = { ...context, onProgress: undefined };
  const { groups } = arrangeRows(writesPlaces ? withPlaces() : kept, 0, { ...plan, partitioner }, settings, quiet);
  const folders: BucketFolder[] = [];
  async function* batches(): AsyncGenerator<Batch> {
    for await (const { bucket, batch } of groups) {
      folders.push(partitioner.folderOf(bucket));
      yield batch;
    }
  }
  const written = writesPlaces ? [...columns, KEY_COLUMN] : columns;
  return { file: await writePassFile(written, batches(), context, settings.compression), folders };
}
