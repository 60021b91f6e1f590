import { mapAll } from '../../common/concurrent.js';
import { BucketlineError } from '../../common/errors.js';
import type { Destination } from '../../dataset/check-output.js';
import { type Bucket, type Dataset, readBuckets, type StampedFile } from '../../dataset/dataset.js';
import type { DataFile, DataFilesSpec } from '../../dataset/delta/data-files.js';
import type { Lease } from '../../dataset/lease.js';
import { OutputFolder } from '../../dataset/output-folder.js';
import { endRefresh } from '../../dataset/refresh.js';
import { applyRefresh, type Job, keepsAnswersBeside } from '../../job/job.js';
import {
  type EarlierResults,
  type EnrichPlan,
  loadInferredType,
  type OutputPlan,
  planEnrichment,
} from '../../job/plan.js';
import { replacedBucketsFolder, v1ExportFolder } from '../../job/state-paths.js';
import type { RunStats } from '../../job/stats.js';
import { remove } from '../../storage/files.js';
import type { PassRunner } from '../passes/passes.js';
import { removeAnswersBeside } from './answer-tiers.js';
import { enrichShard } from './enrich-shard.js';
import { checkStoredVectors } from './stored-vectors.js';
import { sharedTypePath } from './type-inference.js';

export interface EnrichRequest extends EarlierResults {
  job: Job;
  input: Dataset;
  destination: Destination;
  stats: RunStats;
  /** `run` keeps track of `--refresh` itself, and needs the answers beside the buckets until its output is written. */
  isStageOfRun?: boolean;
}

/** A dataset whose buckets are all written. The plan has the type of the results, if that was inferred. */
export interface Enriched {
  plan: OutputPlan;
  buckets: Bucket[];
}

export interface WriteRequest {
  plan: OutputPlan;
  /** The dataset that the plan has made, and the columns to leave out. */
  input: Dataset;
  drop: string[];
  lease: Lease;
}

export interface PassRequest {
  job: Job;
  lease: Lease;
}

/** Another machine cannot read the input. */
export class UnsharedInputError extends BucketlineError {}

/** Runs the tasks of a plan, in this process or on a cluster. */
export interface ShardRunner {
  /** It can read this machine's temporary files. */
  readonly isLocal: boolean;
  /** Resolves to undefined if other shards are still at work. */
  run(request: EnrichRequest): Promise<Enriched | undefined>;
  /** Has other machines go over the rows. What they write lasts as long as the lease. */
  passes?(request: PassRequest): PassRunner;
  /** Has the machines that enriched a dataset write its rows as the data files of a table. */
  writeDataFiles?(request: WriteRequest, spec: DataFilesSpec): Promise<DataFile[]>;
}

/** Takes the lease on one shard of the output. Shards coexist only if they have the same job and input. */
export const takeOutput = (
  { job, input, destination }: Pick<EnrichRequest, 'job' | 'input' | 'destination'>,
  shard = job.spec.shard,
): Promise<OutputFolder> => OutputFolder.take(destination, { job: `${job.untypedId} ${input.origin}`, shard });

/** Plans the job's shard under its lease, and counts what is done already. */
export async function planShard(request: EnrichRequest, folder: OutputFolder): Promise<EnrichPlan> {
  const job = request.isStageOfRun ? request.job : await applyRefresh(request.job, folder.stateFolder, folder.lease);
  const plan = await planEnrichment(job, request.input, folder.path, request);
  request.stats.addPlan(plan);
  return plan;
}

/** Marks the dataset done, if all its buckets are. Without their `files`, it looks at what other processes wrote. */
export async function commitDataset(
  shardPlan: EnrichPlan,
  folder: OutputFolder,
  { isStageOfRun }: EnrichRequest,
  files?: ReadonlyMap<string, StampedFile>,
): Promise<Enriched | undefined> {
  const isRefreshed = await endRefresh(folder.stateFolder, shardPlan.job.spec.shard);
  const plan = await loadInferredType(shardPlan);
  const { job, manifest } = plan;
  const buckets = files
    ? manifest.buckets.map((entry) => ({ entry, file: files.get(entry.path) }))
    : await readBuckets(folder.path, manifest.job, manifest.buckets);
  if (!isRefreshed || !buckets.every(({ file }) => file)) return undefined;
  const written = buckets.flatMap(({ file }) => file ?? []);
  if (!files) await checkStoredVectors(job, written);
  await folder.succeed(manifest);
  if (job.plugin.inference) await remove(sharedTypePath(plan));
  await mapAll([v1ExportFolder, replacedBucketsFolder], (pathOf) => remove(pathOf(folder.stateFolder)));
  if (!keepsAnswersBeside(job) && !isStageOfRun) await removeAnswersBeside(folder.stateFolder, job);
  return { plan, buckets };
}

export const localRunner: ShardRunner = {
  isLocal: true,
  async run(request) {
    const folder = await takeOutput(request);
    try {
      const context = { plan: await planShard(request, folder), lease: folder.lease };
      const files = await enrichShard(context, folder, request.stats);
      return await commitDataset(context.plan, folder, request, request.job.spec.shard.count > 1 ? undefined : files);
    } finally {
      await folder.release();
    }
  },
};
