// What enriching one dataset takes, as data. A run executes the plan, and a dry run counts it.

import { sum } from '../common/collections.js';
import { hashValue } from '../common/hash.js';
import { type Dataset, readBuckets, readManifest, type SourceBucket, type StampedFile } from '../dataset/dataset.js';
import { type BucketEntry, FORMAT, isCurrent, type Manifest, STATE_FOLDER } from '../dataset/manifest.js';
import { partitionEntry } from '../dataset/partitions.js';
import type { StoredRows } from '../dataset/table-output.js';
import { list } from '../storage/files.js';
import { join } from '../storage/paths.js';
import { describeColumn, nameOf } from '../table/columns.js';
import { type Job, needsInference, priorJobs, reusesAnswers, withInferredType } from './job.js';
import { type OutputSchema, resolveSchema } from './output-schema.js';

/** Results of the same job for the same rows, from row `offset` of a file. Only those that failed are asked for again. */
export interface PreviousResults {
  file: StampedFile;
  offset: number;
}

/** A bucket that has work to do. */
export interface Task {
  entry: BucketEntry;
  input: SourceBucket;
  /** The position of its first row in the whole input. */
  firstRow: number;
  previous?: PreviousResults;
  /** The file that it replaces, if this job made that of other rows, or one of its `priorJobs` made it. */
  stale?: StampedFile;
}

/** The table that a run replaces: the Parquet files in which its answers are, or why they are of no use. */
export type PreviousTable = { name: string } & ((StoredRows & { isOfPriorJob?: boolean }) | { problem: string });

export const OTHER_JOB = 'another job made them, with other settings or columns';

/** What earlier runs made, outside the folder of the enriched buckets. */
export interface EarlierResults {
  /** A file of this job with the same rows in the same order. */
  sameRowsOutput?: StampedFile;
  previousTable?: PreviousTable;
  /** Other datasets that this job made. */
  previousFolders?: readonly string[];
}

/** The dataset that a job makes of its input. It is the same for every shard. */
export interface OutputPlan {
  job: Job;
  input: Dataset;
  /** The folder of the output. */
  path: string;
  /** The folder in it for what outlives a run but not the job. */
  stateFolder: string;
  schema: OutputSchema;
  manifest: Manifest;
}

/** An `OutputPlan`, with this shard's buckets sorted into finished ones and tasks. */
export interface EnrichPlan extends OutputPlan {
  rows: number;
  tasks: Task[];
  /** The files of the buckets that need nothing, by their paths in the dataset. */
  finished: ReadonlyMap<string, StampedFile>;
  /** A file whose answers are used again, if any has some. */
  reused?: StampedFile;
  previousTable?: PreviousTable;
  previousFolders: readonly string[];
}

async function planOutput(job: Job, input: Dataset, path: string): Promise<OutputPlan> {
  const schema = await resolveSchema(job.columns, input);
  const { name, label } = job.plugin;
  const { reads, table } = job.columns;
  const madeBy = hashValue([job.id, reads.map((read) => input.madeBy.get(read))]);
  const manifest: Manifest = {
    format: FORMAT,
    createdBy: 'bucketline',
    schema: schema.stored.columns.map((column) => ({
      ...describeColumn(column),
      madeBy: schema.added.includes(column) ? madeBy : input.madeBy.get(nameOf(column)),
    })),
    partitions: schema.partitions.map(partitionEntry),
    steps: [...input.steps, { command: 'enrich', plugin: name, label, reads }],
    origin: table ? hashValue([input.origin, job.id]) : input.origin,
    job: job.id,
    inferred: job.inferred,
    buckets: input.buckets.map(({ entry, id }) => ({ ...entry, input: hashValue([id, entry.values]) })),
  };
  return { job, input, path, stateFolder: join(path, STATE_FOLDER), schema, manifest };
}

export async function planWithType<Plan extends OutputPlan>(plan: Plan, type: string, isStored = true): Promise<Plan> {
  return { ...plan, ...(await planOutput(withInferredType(plan.job, type, isStored), plan.input, plan.path)) };
}

/** A type that was inferred for the output, by another run or shard, holds for as long as one of its buckets or answers does. */
export async function loadInferredType<Plan extends OutputPlan>(plan: Plan, folder = plan.path): Promise<Plan> {
  const stored = needsInference(plan.job) ? await readManifest(folder, { toReplace: true }) : undefined;
  if (stored?.inferred?.job !== plan.job.untypedId) return plan;
  const inputs = new Set(stored.buckets.map((bucket) => bucket.input));
  const holdsAnswers = reusesAnswers(plan.job) && !plan.job.options.refresh;
  return holdsAnswers || plan.manifest.buckets.some((bucket) => inputs.has(bucket.input))
    ? planWithType(plan, stored.inferred.type)
    : plan;
}

/** Sorts this shard's buckets into done and to do. */
export async function planEnrichment(
  job: Job,
  input: Dataset,
  path: string,
  { sameRowsOutput, previousTable, previousFolders = [] }: EarlierResults = {},
): Promise<EnrichPlan> {
  let output = await planOutput(job, input, path);
  for (const folder of [path, ...previousFolders]) output = await loadInferredType(output, folder);
  const { shard } = job.spec;
  let end = 0;
  const own = output.manifest.buckets
    .map((entry, index) => {
      end += entry.rows;
      return { entry, input: input.buckets[index], offset: end - entry.rows };
    })
    .filter((_, index) => input.assigned?.has(index) ?? index % shard.count === shard.index);
  const entries = own.map(({ entry }) => entry);
  const hasBuckets = (await list(path)).some((name) => name.includes('='));
  const existing = hasBuckets ? await readBuckets(path, output.manifest.job, entries, priorJobs(job)) : [];

  const tasks: Task[] = [];
  const finished = new Map<string, StampedFile>();
  let reused: StampedFile | undefined;
  for (const [index, { offset, ...bucket }] of own.entries()) {
    const { file, stale } = existing[index] ?? {};
    const previous = [file && { file, offset: 0 }, sameRowsOutput && { file: sameRowsOutput, offset }].find(
      (each) => each && !job.plugin.readsFiles && isCurrent(each.file.stamp, job.settings.notBefore),
    );
    if (previous && previous.file.stamp.oldestAnswer !== null) reused ??= previous.file;
    if (file && previous?.file === file && file.stamp.failed === 0) finished.set(bucket.entry.path, file);
    else tasks.push({ ...bucket, firstRow: offset, previous, stale });
  }
  // Rows that were never tried go first, so that a budget is not spent on the same failures run after run.
  tasks.sort((a, b) => Number(!!a.previous) - Number(!!b.previous));
  const rows = sum(own, ({ entry }) => entry.rows);
  return { ...output, rows, tasks, finished, reused, previousTable, previousFolders };
}
