import { countRows } from '../../common/collections.js';
import type { Parsed } from '../../common/options.js';
import type { Dataset } from '../../dataset/dataset.js';
import { describeDataset, describeShard, type ShardDescriptor } from '../../dataset/descriptor.js';
import type { Lease } from '../../dataset/lease.js';
import type { Job } from '../../job/job.js';
import type { OutputPlan, PreviousTable } from '../../job/plan.js';
import { resolve } from '../../storage/paths.js';
import { version } from '../bundle/runtime.js';
import type { JobArtifacts } from './artifacts.js';
import { AttemptTracker } from './attempt-tracker.js';
import { Mailbox } from './mailbox.js';
import type { sparkOptions } from './options.js';
import type { SchedulerContext } from './scheduler.js';
import type { Session } from './session.js';
import { encodeValue, type TaskSpec } from './task-spec.js';

export interface OpenCluster {
  session: Session;
  artifacts: JobArtifacts;
}

export interface Cluster {
  options: Parsed<typeof sparkOptions>;
  /** Starts Spark, and packs what the job needs. */
  open(plan: OutputPlan): Promise<OpenCluster>;
}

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
  /** The mailbox is in its staging folder. */
  lease: Lease;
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
  { job, lease, input, previousTable, shards, work }: Tasks,
): Promise<Omit<SchedulerContext, 'showProgress'>> {
  const mailbox = new Mailbox(mailboxFolder(lease));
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
