import { countRows, sum } from '../../common/collections.js';
import type { Progress } from '../../common/hooks.js';
import type { Parsed } from '../../common/options.js';
import type { Dataset } from '../../dataset/dataset.js';
import { describeDataset, describeShard, type ShardDescriptor } from '../../dataset/descriptor.js';
import type { Lease } from '../../dataset/lease.js';
import type { Job } from '../../job/job.js';
import type { PreviousTable } from '../../job/plan.js';
import { resolve } from '../../storage/paths.js';
import { version } from '../bundle/runtime.js';
import type { JobArtifacts, PackedPlan } from './artifacts.js';
import { AttemptTracker } from './attempt-tracker.js';
import { Mailbox } from './mailbox.js';
import type { sparkOptions } from './options.js';
import { runShards, type SchedulerContext } from './scheduler.js';
import type { Session } from './session.js';
import { encodeValue, type TaskSpec } from './task-spec.js';

/** A shard of more is too coarse for a cluster that grows. */
const MAX_SHARD_ROWS = 1_000_000;

export interface OpenCluster {
  session: Session;
  artifacts: JobArtifacts;
}

export interface Cluster {
  options: Parsed<typeof sparkOptions>;
  /** Starts Spark, and packs what the job needs. */
  open(plan: PackedPlan): Promise<OpenCluster>;
}

export const countShards = async (
  { options }: Cluster,
  { session }: OpenCluster,
  rows: number,
  signal?: AbortSignal,
): Promise<number> =>
  options.sparkShards ?? Math.max(await session.parallelism(signal), Math.ceil(rows / MAX_SHARD_ROWS));

/**
 * Cuts some buckets into at most `count` runs of about as many rows. Neighbours stay together, since they may share a
 * row group.
 */
export function assignBuckets({ buckets }: Dataset, indexes: readonly number[], count: number): number[][] {
  const shards: number[][] = [];
  let left = countRows(indexes.map((index) => buckets[index].entry));
  let room = 0;
  for (const [at, index] of indexes.entries()) {
    const { rows } = buckets[index].entry;
    const unopened = count - shards.length;
    if (at === 0 || (unopened > 0 && (room < rows / 2 || indexes.length - at <= unopened))) {
      shards.push([]);
      room = left / unopened;
    }
    shards[shards.length - 1].push(index);
    room -= rows;
    left -= rows;
  }
  return shards;
}

interface Tasks {
  job: Job;
  lease: Lease;
  /** By default the lease's staging folder, which can serve only one set of tasks. */
  mailbox?: string;
  input: Dataset;
  previousTable?: PreviousTable;
  /** The buckets of each shard. */
  shards: number[][];
  work: TaskSpec['work'];
}

export const mailboxFolder = (lease: Lease): string => resolve('.', lease.staging);

/** Tells the tasks their input, and gives the scheduler its means to run them. */
export async function prepareTasks(
  { session, artifacts: { archives, env } }: OpenCluster,
  { job, lease, mailbox: folder = mailboxFolder(lease), input, previousTable, shards, work }: Tasks,
): Promise<Omit<SchedulerContext, 'showProgress'>> {
  const mailbox = new Mailbox(folder);
  function* describeShards(): Generator<[number, ShardDescriptor]> {
    for (const [index, buckets] of shards.entries()) yield [index, describeShard(input, buckets)];
  }
  await mailbox.writeInput({ dataset: describeDataset(input), previousTable }, describeShards());
  return {
    mailbox,
    attempts: new AttemptTracker(job.hooks),
    signal: AbortSignal.any([lease.lost, job.hooks.signal ?? []].flat()),
    launch({ round, shards: launched }, signal) {
      const spec: TaskSpec = { version: version(), mailbox: mailbox.folder, round, env, work };
      return session.run({ ...archives, order: encodeValue(spec), shards: launched }, signal);
    },
  };
}

/** Runs tasks whose progress is only a count of rows, and resolves to their results in order. */
export async function runCounted<Result>(
  opened: OpenCluster,
  tasks: Tasks,
  phase: Progress['phase'],
): Promise<Result[]> {
  const { job, input, shards } = tasks;
  const context = await prepareTasks(opened, tasks);
  const total = countRows(input.buckets.map(({ entry }) => entry));
  function showProgress(): void {
    const done = sum([...shards.keys()], (shard) =>
      Math.max(0, ...context.attempts.of(shard).map((each) => each.done ?? 0)),
    );
    job.hooks.onProgress?.({ phase, done, total });
  }
  return runShards<Result>({ ...context, showProgress }, shards.length);
}
