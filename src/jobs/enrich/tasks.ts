import { type Bucket, type FinishedDataset, readBuckets, type Stamped, withStamped } from '../../dataset/dataset.js';
import { type BucketEntry, FORMAT, type Manifest, type Stamp } from '../../dataset/format.js';
import type { RowRun } from '../../engine/inputs.js';
import { describeColumn } from '../../table/columns.js';
import { ParquetReader } from '../../table/parquet/reader.js';
import { columnReader, rowReader } from '../../table/values.js';
import type { Job } from './job.js';
import type { Arrangement } from './layout.js';

/** Results of the same job for the same rows, from row `offset` of a file. Only those that failed are asked for again. */
export interface Earlier {
  file: Stamped;
  offset: number;
}

/** A bucket that has work to do. */
export interface Task {
  entry: BucketEntry;
  input: Stamped;
  earlier?: Earlier;
}

export interface Survey {
  /** The rows of this shard. */
  rows: number;
  tasks: Task[];
  /** The stamps of this shard's buckets that need nothing. */
  finished: Stamp[];
}

export const isCurrent = (stamp: Stamp, notBefore: number): boolean => (stamp.oldestAnswer ?? notBefore) >= notBefore;

/** The same for every shard. */
export function manifestOf(input: FinishedDataset, job: Job, { schema }: Arrangement): Manifest {
  const { name, label } = job.plugin;
  return {
    format: FORMAT,
    createdBy: 'bucketline',
    schema: schema.columns.map(describeColumn),
    partitions: input.manifest.partitions,
    steps: [...input.manifest.steps, { command: 'enrich', plugin: name, label, reads: job.layout.reads }],
    origin: input.manifest.origin,
    job: job.id,
    buckets: input.buckets.map(({ entry, file }) => ({ ...entry, input: file.id })),
  };
}

/** Sorts this shard's buckets into done and to do. `merged` is an earlier file of this job with all buckets in it. */
export async function survey(
  input: FinishedDataset,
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
      return { entry, input: input.buckets[index].file, offset: offset - entry.rows };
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
    if (file && earlier?.file === file && file.stamp.failed === 0) result.finished.push(file.stamp);
    else result.tasks.push({ entry, input, earlier });
  }
  // Rows that were never tried go first, so that a budget is not spent on the same failures run after run.
  result.tasks.sort((a, b) => Number(!!a.earlier) - Number(!!b.earlier));
  return result;
}

/** One row group of a task, as the engine takes it. */
export interface Piece {
  task: Task;
  group: number;
  rows: RowRun;
}

async function readErrors(
  { file, offset }: Earlier,
  position: number,
  start: number,
  length: number,
): Promise<(index: number) => unknown> {
  if (file.stamp.failed === 0) return () => null;
  const read = withStamped(file, (opened) =>
    new ParquetReader(opened, [position]).readRows(offset + start, offset + start + length),
  );
  return columnReader(await read, 0);
}

/** Reads only the columns that the plugin asked for. No file stays open, however many buckets are under way. */
export async function* readPieces(tasks: readonly Task[], { reads, added }: Arrangement): AsyncGenerator<Piece> {
  for (const task of tasks) {
    const { entry, input, earlier } = task;
    for (let group = 0, start = 0; group < input.groups; group++) {
      const batch = await withStamped(input, (opened) => new ParquetReader(opened, reads).readGroup(group));
      const errorAt = earlier && (await readErrors(earlier, added[added.length - 1], start, batch.rows));
      const isKept = errorAt && ((index: number) => errorAt(index) === null);
      const rows = {
        bucket: entry.path,
        bucketId: `${entry.path}:${input.id}`,
        start,
        length: batch.rows,
        row: rowReader(batch),
        isKept,
      };
      yield { task, group, rows };
      start += batch.rows;
    }
  }
}
