import { cacheNamespace } from '../../cache/keys.js';
import { failure, type Summary, usageError } from '../../common/errors.js';
import type { Parsed } from '../../common/options.js';
import { readDeltaVersion } from '../../dataset/delta/index.js';
import { describeDataset } from '../../dataset/descriptor.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { FLAG_OF_UNIT } from '../../engine/limits/allowance.js';
import { readBatchRecords } from '../../job/batch-records.js';
import type { Job } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import { enrichProgress, RunStats } from '../../job/stats.js';
import { identifyRows } from '../../stages/enrich/row-ids.js';
import {
  commitDataset,
  type Enriched,
  type EnrichRequest,
  planShard,
  takeOutput,
} from '../../stages/enrich/shard-runner.js';
import { list, realpath, remove } from '../../storage/files.js';
import { isWithin, join, resolve } from '../../storage/paths.js';
import type { JobArtifacts } from './artifacts.js';
import { AttemptTracker } from './attempt-tracker.js';
import { Mailbox } from './mailbox.js';
import type { sparkOptions } from './options.js';
import { runRounds, type SchedulerContext } from './scheduler.js';
import type { Session } from './session.js';
import { encodeTaskSpec } from './task-spec.js';

/** A shard of more is too much to lose with an executor's cache, and too coarse for a cluster that grows. */
const MAX_SHARD_ROWS = 1_000_000;
/** The driver's lease stands among those of the shards, under a number that none of them has. */
const DRIVER = -1;

export interface Cluster {
  options: Parsed<typeof sparkOptions>;
  /** Starts Spark, and packs what the job needs. */
  open(plan: EnrichPlan, request: EnrichRequest): Promise<{ session: Session; artifacts: JobArtifacts }>;
}

/** Other formats are converted into a temporary folder of this machine, and Delta needs a download. */
async function checkReadInPlace({ input }: EnrichRequest): Promise<void> {
  const [given, real] = [resolve('.', input.folder), await realpath(input.folder)];
  const isInside = (path: string): boolean => [given, real].some((folder) => isWithin(resolve('.', path), folder));
  const isInPlace = input.buckets.every(({ parts }) => parts.every(({ path }) => isInside(path)));
  if (isInPlace && !(await readDeltaVersion(input.folder))) return;
  throw usageError(
    `Executors cannot read ${input.folder} as it is, since it is not a folder of plain Parquet files.`,
    'Split it with `bucketline bucketize` first, or use `bucketline run`.',
  );
}

function checkSupported({ options, settings, plugin }: Job): void {
  const period = settings.allowance.ledgers?.[0]?.budget;
  const flag =
    (options.offline && '--offline') ||
    (plugin.batchApi?.isOn && '--batch-api') ||
    (options.quota && '--quota') ||
    (period && `${FLAG_OF_UNIT[period.unit]} with a period`);
  if (flag) throw usageError(`${flag} cannot be used with --spark.`, 'Leave one of them out.');
}

/** How each of `count` shards stands, and which of them have work. */
function splitIntoShards(
  { job, manifest, finished }: EnrichPlan,
  count: number,
): { before: Summary[]; open: number[] } {
  const stats = Array.from({ length: count }, () => new RunStats(job, performance.now()));
  const open = new Set<number>();
  for (const [index, { path, rows }] of manifest.buckets.entries()) {
    const file = finished.get(path);
    stats[index % count].rows += rows;
    if (file) stats[index % count].addFinished(file.stamp);
    else open.add(index % count);
  }
  return { before: stats.map(({ summary }) => summary), open: [...open].sort((a, b) => a - b) };
}

async function commit(request: EnrichRequest, plan: EnrichPlan, folder: OutputFolder): Promise<Enriched> {
  const enriched = await commitDataset(plan, folder, request, plan.tasks.length === 0 ? plan.finished : undefined);
  if (!enriched)
    throw failure(`Some buckets of ${folder.path} do not show on the driver.`, 'Run the same command again.');
  // The next run may have another number of shards, and would never clear these.
  for (const name of await list(folder.stateFolder))
    if (name.startsWith('shard-')) await remove(join(folder.stateFolder, name));
  return enriched;
}

/** Has a cluster enrich the buckets that need it. If none does, Spark is not started. */
export async function coordinate(request: EnrichRequest, cluster: Cluster): Promise<Enriched> {
  const { job, input, stats } = request;
  checkSupported(job);
  await checkReadInPlace(request);
  const whole = await takeOutput(request);
  let plan: EnrichPlan;
  try {
    plan = await planShard(request, whole);
    if (plan.tasks.length === 0) return await commit(request, plan, whole);
    const namespace = cacheNamespace(job.plugin);
    if (
      (await readBatchRecords(plan.stateFolder)).some((record) => record.namespace === namespace && !record.collected)
    )
      throw usageError(
        'This job has open batches, which --spark would pay for again.',
        'Finish it with --batch-api, and without --spark.',
      );
  } finally {
    await whole.release();
  }

  job.hooks.onProgress?.(enrichProgress(stats.summary, 'Spark to start'));
  const { session, artifacts } = await cluster.open(plan, request);
  const wanted =
    cluster.options.sparkShards ??
    Math.max(await session.parallelism(job.hooks.signal), Math.ceil(stats.summary.pending / MAX_SHARD_ROWS));
  const count = Math.min(wanted, input.buckets.length);
  const { before, open } = splitIntoShards(plan, count);
  const folder = await takeOutput(request, { index: DRIVER, count });
  try {
    const mailboxFolder = resolve('.', folder.lease.staging);
    const mailbox = new Mailbox(mailboxFolder);
    await mailbox.writeDataset(describeDataset(input));
    // Equal rows are counted over the whole input, of which a task sees only its shard.
    const rowIds =
      job.options.everyRow && !job.columns.table ? await identifyRows(plan, join(mailboxFolder, 'row-ids')) : undefined;
    const attempts = new AttemptTracker(before, job.hooks);
    stats.replaceCounts(() => attempts.totals);
    const context: SchedulerContext = {
      mailbox,
      attempts,
      budget: job.settings.allowance.limits,
      hooks: { ...job.hooks, signal: AbortSignal.any([folder.lease.lost, job.hooks.signal ?? []].flat()) },
      launch({ shards, ...round }, signal) {
        const order = encodeTaskSpec({ ...artifacts.spec, ...round, mailbox: mailboxFolder, shards: count, rowIds });
        return session.run({ ...artifacts.archives, order, shards }, signal);
      },
    };
    await runRounds(context, open);
    return await commit(request, plan, folder);
  } finally {
    await folder.release();
  }
}
