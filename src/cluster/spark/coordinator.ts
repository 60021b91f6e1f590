// The driver's side of enriching on a cluster. It plans and commits, and opens none of the files that the tasks write.

import { cacheNamespace } from '../../cache/keys.js';
import { countRows } from '../../common/collections.js';
import { failure, type Summary, usageError } from '../../common/errors.js';
import { partsIn, type StampedFile } from '../../dataset/dataset.js';
import type { Lease } from '../../dataset/lease.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { deserializeTable } from '../../formats/parquet/serialize-table.js';
import { readBatchRecords } from '../../job/batch-records.js';
import { type EnrichPlan, loadInferredType, type PreviousTable } from '../../job/plan.js';
import { enrichProgress, RunStats } from '../../job/stats.js';
import { recordIdColumns } from '../../stages/enrich/row-ids.js';
import {
  commitDataset,
  type Enriched,
  type EnrichRequest,
  planShard,
  takeOutput,
} from '../../stages/enrich/shard-runner.js';
import { checkStoredVectors } from '../../stages/enrich/stored-vectors.js';
import { list, remove } from '../../storage/files.js';
import { join, resolve } from '../../storage/paths.js';
import { isTemporary } from '../../storage/scratch.js';
import { assignBuckets, type Cluster, countShards, mailboxFolder, type OpenCluster, prepareTasks } from './cluster.js';
import type { Heartbeat } from './mailbox.js';
import { passesOnCluster } from './run-passes.js';
import { runShards } from './scheduler.js';
import { allowanceForTasks, hasRoom, readClaimedCost, withCacheMarker } from './task-allowance.js';
import type { EnrichResult, EnrichWork } from './task-spec.js';
import { totalsOf } from './totals.js';

/** The driver's lease stands among those of the shards, under a number that none of them has. */
const DRIVER = -1;

function checkSupported({ job: { options, plugin }, input }: EnrichRequest): void {
  const flag = (options.offline && '--offline') || (plugin.batchApi?.isOn && '--batch-api');
  if (flag) throw usageError(`${flag} cannot be used with --spark.`, 'Leave one of them out.');
  if (input.buckets.some((bucket) => partsIn(bucket).some(({ path, rows }) => rows > 0 && isTemporary(path))))
    throw usageError(
      `Executors cannot read ${input.folder} as it is, since it has to be converted.`,
      'Split it with `bucketline bucketize` first, or use `bucketline run`.',
    );
}

async function refuseOpenBatches({ job, stateFolder }: EnrichPlan): Promise<void> {
  const namespace = cacheNamespace(job.plugin);
  if ((await readBatchRecords(stateFolder)).some((record) => record.namespace === namespace && !record.collected))
    throw usageError(
      'This job has open batches, which --spark would pay for again.',
      'Finish it with --batch-api, and without --spark.',
    );
}

/** How each shard stands before it runs, and last the buckets that no shard has. */
function summariesBefore({ job, manifest, finished }: EnrichPlan, shards: readonly number[][]): Summary[] {
  const rowsOf = (indexes: readonly number[]): number => countRows(indexes.map((index) => manifest.buckets[index]));
  const rest = new RunStats(job, performance.now(), countRows(manifest.buckets) - rowsOf(shards.flat()));
  for (const { stamp } of finished.values()) rest.addFinished(stamp);
  return [...shards.map((indexes) => new RunStats(job, performance.now(), rowsOf(indexes)).summary), rest.summary];
}

const withAbsolutePaths = (table: PreviousTable | undefined): PreviousTable | undefined =>
  table && 'files' in table
    ? { ...table, files: table.files.map((file) => ({ ...file, path: resolve('.', file.path) })) }
    : table;

/** Equal rows are counted over the whole input, of which a task that enriches sees only its shard. */
async function identifyOnCluster(plan: EnrichPlan, lease: Lease, cluster: Cluster): Promise<string | undefined> {
  const { job, input } = plan;
  if (!job.options.everyRow || job.columns.table) return undefined;
  const runPass = passesOnCluster({ job, lease }, cluster);
  return (await runPass('identify', { columns: await recordIdColumns(plan) }, input))[0];
}

function describeWork(
  { destination, sameRowsOutput }: EnrichRequest,
  plan: EnrichPlan,
  mailbox: string,
): Omit<EnrichWork, 'job' | 'shards'> {
  const { job } = plan;
  const { deadline, notBefore } = job.settings;
  return {
    kind: 'enrich',
    allowance: allowanceForTasks(job, mailbox),
    destination: { output: resolve('.', destination.output), overwrite: destination.overwrite },
    sameRowsOutput: sameRowsOutput && resolve('.', sameRowsOutput.path),
    previousFolders: plan.previousFolders,
    untypedId: job.untypedId,
    notBefore,
    deadline: deadline && { at: Date.now() + deadline.at - performance.now(), text: deadline.text },
  };
}

interface Assignment {
  opened: OpenCluster;
  folder: OutputFolder;
  shards: number[][];
  cacheMarker?: string;
  rowIds?: string;
}

async function runTasks(
  request: EnrichRequest,
  plan: EnrichPlan,
  { opened, folder: { lease }, shards, cacheMarker, rowIds }: Assignment,
): Promise<EnrichResult[]> {
  const { job, input } = plan;
  const described = describeWork(request, plan, mailboxFolder(lease));
  const work = { ...described, job: opened.artifacts.job, shards: shards.length, cacheMarker, rowIds };
  const previousTable = withAbsolutePaths(plan.previousTable);
  const context = await prepareTasks(opened, { job, lease, input, previousTable, shards, work });

  const before = summariesBefore(plan, shards);
  let claimedCost = 0;
  const totals = () => totalsOf(before, context.attempts, claimedCost);
  request.stats.replaceCounts(totals);
  function showProgress(working: readonly Heartbeat[]): void {
    const counts = totals();
    const waitingFor = working.length > 0 ? working[0].waitingFor : counts.pending > 0 ? 'executors' : undefined;
    job.hooks.onProgress?.(enrichProgress(counts, waitingFor, working.find(({ lastError }) => lastError)?.lastError));
  }
  try {
    return await runShards({ ...context, showProgress, hasBudget: () => hasRoom(work.allowance) }, shards.length);
  } finally {
    claimedCost = await readClaimedCost(work.allowance).catch(() => 0);
  }
}

async function commit(
  request: EnrichRequest,
  untyped: EnrichPlan,
  folder: OutputFolder,
  results: readonly EnrichResult[],
): Promise<Enriched> {
  const plan = await loadInferredType(untyped);
  if (results.length > 0) await checkStoredVectors(plan.job, plan.finished.values());
  const files = new Map(plan.finished);
  for (const { buckets, files: table, vectorLength } of results) {
    if (vectorLength !== undefined) plan.job.plugin.vectorLength?.checkStored(vectorLength);
    for (const [at, file] of (deserializeTable(table).parts as StampedFile[]).entries())
      if (file.stamp.job === plan.manifest.job) files.set(buckets[at], file);
  }
  const enriched = await commitDataset(plan, folder, request, files);
  if (!enriched) throw failure(`Some buckets of ${folder.path} are not done.`, 'Run the same command again.');
  // The next run may have another number of shards, and would never clear these.
  for (const name of await list(folder.stateFolder))
    if (name.startsWith('shard-')) await remove(join(folder.stateFolder, name));
  return enriched;
}

/** Has a cluster enrich the buckets that need it. If none does, Spark is not started. */
export async function coordinate(request: EnrichRequest, cluster: Cluster): Promise<Enriched> {
  const { job, input, stats } = request;
  checkSupported(request);
  const whole = await takeOutput(request);
  let plan: EnrichPlan;
  try {
    plan = await planShard(request, whole);
    if (plan.tasks.length === 0) return await commit(request, plan, whole, []);
    await refuseOpenBatches(plan);
  } finally {
    await whole.release();
  }

  job.hooks.onProgress?.(enrichProgress(stats.summary, 'Spark to start'));
  const opened = await cluster.open(plan);
  const pending = plan.manifest.buckets.flatMap(({ path }, index) => (plan.finished.has(path) ? [] : index));
  const rows = countRows(plan.tasks.map(({ entry }) => entry));
  const shards = assignBuckets(input, pending, await countShards(cluster, opened, rows, job.hooks.signal));
  const folder = await takeOutput(request, { index: DRIVER, count: shards.length });
  try {
    const rowIds = await identifyOnCluster(plan, folder.lease, cluster);
    const results = await withCacheMarker(job, (cacheMarker) =>
      runTasks(request, plan, { opened, folder, shards, cacheMarker, rowIds }),
    );
    return await commit(request, plan, folder, results);
  } finally {
    await folder.release();
  }
}
