import { mapAhead } from '../../common/ahead.js';
import { hashValue } from '../../common/hash.js';
import {
  type Bucket,
  type Dataset,
  piecesIn,
  readBuckets,
  type SourceBucket,
  type Stamped,
} from '../../dataset/dataset.js';
import { type BucketEntry, FORMAT, isCurrent, type Manifest, type Stamp } from '../../dataset/format.js';
import { partitionEntry } from '../../dataset/partitions.js';
import type { RowRun } from '../../engine/inputs.js';
import { isUrl } from '../../storage/paths.js';
import type { Batch } from '../../table/batch.js';
import { type Column, describeColumn, nameOf } from '../../table/columns.js';
import type { Piece } from '../../table/part.js';
import { PartReader } from '../../table/part-reader.js';
import { columnReader, rowReader } from '../../table/values.js';
import type { Job } from './job.js';
import type { Arrangement } from './layout.js';

const REMOTE_READS_AT_ONCE = 4;

/** Results of the same job for the same rows, from row `offset` of a file. Only those that failed are asked for again. */
export interface Earlier {
  file: Stamped;
  offset: number;
}

/** A bucket that has work to do. */
export interface Task {
  entry: BucketEntry;
  input: SourceBucket;
  earlier?: Earlier;
}

export interface Survey {
  /** The rows of this shard. */
  rows: number;
  tasks: Task[];
  /** The stamps of this shard's buckets that need nothing. */
  finished: Stamp[];
  /** A file whose results are kept, if any has some. */
  kept?: Stamped;
}

/** The same for every shard. */
export function manifestOf(input: Dataset, job: Job, { schema, partitions, added }: Arrangement): Manifest {
  const { name, label } = job.plugin;
  const madeBy = hashValue([job.id, job.layout.reads.map((read) => input.madeBy.get(read))]);
  return {
    format: FORMAT,
    createdBy: 'bucketline',
    schema: schema.columns.map((column) => ({
      ...describeColumn(column),
      madeBy: added.includes(column) ? madeBy : input.madeBy.get(nameOf(column)),
    })),
    partitions: partitions.map(partitionEntry),
    steps: [...input.steps, { command: 'enrich', plugin: name, label, reads: job.layout.reads }],
    origin: job.layout.table ? hashValue([input.origin, job.id]) : input.origin,
    job: job.id,
    inferred: job.inferred,
    buckets: input.buckets.map(({ entry, id }) => ({ ...entry, input: hashValue([id, entry.values]) })),
  };
}

/** Sorts this shard's buckets into done and to do. `merged` is an earlier file of this job with all buckets in it. */
export async function survey(
  input: Dataset,
  output: string,
  manifest: Manifest,
  job: Job,
  merged?: Stamped,
): Promise<Survey> {
  const { shard, settings } = job;
  let offset = 0;
  const mine = manifest.buckets
    .map((entry, index) => {
      offset += entry.rows;
      return { entry, input: input.buckets[index], offset: offset - entry.rows };
    })
    .filter((_, index) => index % shard.count === shard.index);
  const existing: Bucket[] = await readBuckets(
    output,
    manifest.job,
    mine.map(({ entry }) => entry),
  );

  const result: Survey = { rows: 0, tasks: [], finished: [] };
  for (const [index, { entry, input, offset }] of mine.entries()) {
    const { file } = existing[index];
    const earlier = [file && { file, offset: 0 }, merged && { file: merged, offset }].find(
      (each) => each && isCurrent(each.file.stamp, settings.notBefore),
    );
    result.rows += entry.rows;
    if (earlier && earlier.file.stamp.oldestAnswer !== null) result.kept ??= earlier.file;
    if (file && earlier?.file === file && file.stamp.failed === 0) result.finished.push(file.stamp);
    else result.tasks.push({ entry, input, earlier });
  }
  // Rows that were never tried go first, so that a budget is not spent on the same failures run after run.
  result.tasks.sort((a, b) => Number(!!a.earlier) - Number(!!b.earlier));
  return result;
}

/** Where rows are stored, and those of their columns that need not be read again. */
export interface Source {
  piece: Piece;
  decoded?: Batch;
}

/** Some rows of a task: where they are, and what the engine takes. */
export interface Portion {
  task: Task;
  source: Source;
  /** The columns that the plugin reads. */
  batch: Batch;
  rows: RowRun;
  isLast: boolean;
}

/** The earlier results of `length` rows from row `start` of the bucket. */
export function readEarlier(
  { file, offset }: Earlier,
  columns: readonly Column[],
  start: number,
  length: number,
): Promise<Batch> {
  return new PartReader({ columns, metadata: new Map() }).readRows(file, offset + start, offset + start + length);
}

/** Reads only the columns that the plugin asked for. No file stays open, however many buckets are under way. */
export function readPortions(tasks: readonly Task[], { reads, added }: Arrangement): AsyncGenerator<Portion> {
  function* pieces(): Generator<{ task: Task; piece: Piece; start: number }> {
    for (const task of tasks) {
      let start = 0;
      for (const piece of piecesIn(task.input)) {
        yield { task, piece, start };
        start += piece.to - piece.from;
      }
    }
  }
  const isRemote = tasks.some(({ input }) => input.parts.some(({ path }) => isUrl(path)));
  return mapAhead(pieces(), isRemote ? REMOTE_READS_AT_ONCE : 1, async ({ task, piece, start }) => {
    const { entry, input, earlier } = task;
    const batch = await reads.read(piece);
    const errorAt = earlier?.file.stamp.failed
      ? columnReader(await readEarlier(earlier, added.slice(-1), start, batch.rows), 0)
      : () => null;
    const isKept = earlier && ((index: number) => errorAt(index) === null);
    const rows = {
      bucket: entry.path,
      bucketId: `${entry.path}:${input.id}`,
      start,
      length: batch.rows,
      row: rowReader(batch),
      isKept,
    };
    // Chunks of ours are copied as bytes, so only those of other writers are worth holding.
    const source = { piece, decoded: piece.part.stampText ? undefined : batch };
    return { task, source, batch, rows, isLast: start + batch.rows === entry.rows };
  });
}
