import { readAhead } from '../../common/ahead.js';
import { BucketlineError, stopReason } from '../../common/errors.js';
import { type Dataset, readBuckets, type Stamped } from '../../dataset/dataset.js';
import type { Stamp } from '../../dataset/format.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { endRefresh } from '../../dataset/refresh.js';
import { BudgetSpent } from '../../engine/limits/budget.js';
import { remove } from '../../storage/files.js';
import { ColumnDriver } from './column-driver.js';
import type { Controls, Driver } from './driver.js';
import { feed } from './feed.js';
import { handoverFolder } from './handover.js';
import type { Job } from './job.js';
import { OutputPlan, type Workshop } from './output-plan.js';
import { RowDriver } from './row-driver.js';
import { checkStoredVectors } from './stored-vectors.js';
import { localShardState, shardState } from './stores.js';
import type { Account } from './summary.js';
import { TableDriver } from './tables.js';
import { type Portion, readPortions, type Survey, survey } from './tasks.js';

const PROGRESS_MS = 200;

/** Stops the engine when a signal fires. Returns the way to stop listening. */
function obey(engine: Controls, signal: AbortSignal | undefined): () => void {
  const stop = (): void => {
    const reason = stopReason(signal as AbortSignal);
    engine.stop(reason);
    // When the time is up or the lease is lost, there is no waiting for the last answers.
    if (reason.code !== 'interrupted') engine.abandon();
  };
  if (signal?.aborted) stop();
  signal?.addEventListener('abort', stop);
  return () => signal?.removeEventListener('abort', stop);
}

async function chooseDriver(shop: Workshop, first: Portion | undefined, hadGoodAnswer: boolean): Promise<Driver> {
  const { job, folder } = shop;
  if (job.plugin.columns) {
    const driver = new ColumnDriver(job, hadGoodAnswer);
    const signal = AbortSignal.any([folder.lease.lost, job.hooks.signal ?? []].flat());
    if (!first || (await driver.suits(first, signal))) return driver;
    await driver.close();
  }
  return RowDriver.open(shop, hadGoodAnswer);
}

/** Makes what will do the work, and resolves to it and to the way to set it going. */
async function prepare({ tasks, finished, rows }: Survey, shop: Workshop): Promise<[Controls, () => Promise<Stamp[]>]> {
  const stamps = [...finished, ...tasks.flatMap((task) => task.earlier?.file.stamp ?? [])];
  // Whoever allows every row to fail does not want the run stopped because the first ones did.
  const hadGoodAnswer = stamps.some((stamp) => stamp.oldestAnswer !== null) || shop.job.options.maxFailed(rows) >= rows;
  if (shop.job.layout.table) {
    const driver = new TableDriver(shop, hadGoodAnswer);
    return [driver, () => driver.writeAll(tasks)];
  }
  const rest = readAhead(readPortions(tasks, shop.plan.arrangement));
  const first = shop.job.plugin.columns ? (await rest.next()).value : undefined;
  async function* portions(): AsyncGenerator<Portion> {
    try {
      if (first) yield first;
      yield* rest;
    } finally {
      await rest.return(undefined);
    }
  }
  const driver = await chooseDriver(shop, first, hadGoodAnswer);
  return [driver, () => feed(tasks, portions(), driver, shop)];
}

/** Why the run stopped. A budget that got nothing done would get nothing done the next time either. */
function withoutFalseHope({ signal: { reason }, tally, traffic, storesAnswers }: Controls, buckets: number): unknown {
  const isKept = buckets > 0 || (storesAnswers && tally.enriched + tally.failed > 0);
  if (!(reason instanceof BudgetSpent) || isKept || traffic.requests === 0) return reason;
  const remedy = `It was too small to finish anything. Raise it, or lower ${storesAnswers ? '--batch-size' : '--bucket-size'}.`;
  return new BucketlineError('try-later', reason.message, remedy);
}

async function work(surveyed: Survey, shop: Workshop, account: Account): Promise<void> {
  const { job, folder } = shop;
  await checkStoredVectors(job, surveyed.kept ? [surveyed.kept] : []);
  const [engine, start] = await prepare(surveyed, shop);
  account.engine = engine;

  const report = (): void => {
    const { rows, pending, failed, cost } = account.summary;
    job.hooks.onProgress?.({
      phase: 'enrich',
      done: rows - pending,
      total: rows,
      failed,
      cost: cost ?? undefined,
      waitingFor: engine.waitingFor,
    });
  };
  const timer = setInterval(report, PROGRESS_MS);
  const listeners = [obey(engine, job.hooks.signal), obey(engine, folder.lease.lost)];
  try {
    report();
    const written = await start();
    report();
    for (const stamp of written) account.addWritten(stamp);
    if (written.length < surveyed.tasks.length) throw withoutFalseHope(engine, written.length);
  } finally {
    clearInterval(timer);
    for (const stopListening of listeners) stopListening();
    await engine.close();
  }
}

interface Enrichment {
  job: Job;
  account: Account;
  /** An earlier result for the same rows. */
  merged?: Stamped;
}

/** Does this shard's buckets. */
export async function enrichShard(
  input: Dataset,
  folder: OutputFolder,
  { job, account, merged }: Enrichment,
): Promise<OutputPlan> {
  const plan = await OutputPlan.make(input, job, folder.path);
  const surveyed = await survey(input, folder.path, plan.manifest, job, merged);
  account.rows = surveyed.rows;
  for (const stamp of surveyed.finished) account.addFinished(stamp);

  // An earlier dataset stays whole until there is a bucket to put in it, so a wrong key does not spoil it.
  if (!plan.isOpen && (await folder.isEmpty())) await folder.begin(plan.manifest);
  try {
    if (surveyed.tasks.length > 0) await work(surveyed, { job, plan, folder }, account);
  } catch (error) {
    const { code } = error as { code?: string };
    const hasPending = surveyed.tasks.some((task) => !task.earlier);
    // A run that was only paused has made the dataset its own, and must not leave an older one looking finished.
    if (hasPending && (code === 'try-later' || code === 'interrupted'))
      await plan
        .recall(folder.path)
        .then(() => folder.begin(plan.manifest))
        .catch(() => {});
    throw error;
  }
  for (const state of new Set([shardState, localShardState].map((pathOf) => pathOf(folder.stateFolder, job))))
    await remove(state);
  return plan;
}

/** Marks the dataset done, unless it is `isShared` with other processes that still have buckets to write. */
export async function conclude({ job, plan, folder }: Workshop, isShared: boolean): Promise<boolean> {
  const isRefreshed = await endRefresh(folder.stateFolder, job.shard);
  await plan.recall(folder.path);
  const { manifest } = plan;
  const others = isShared ? await readBuckets(folder.path, manifest.job, manifest.buckets) : [];
  if (!isRefreshed || !others.every((bucket) => bucket.file)) return false;
  await checkStoredVectors(
    job,
    others.flatMap(({ file }) => file ?? []),
  );
  await folder.succeed(manifest);
  await plan.cleanUp(folder);
  await remove(handoverFolder(folder.stateFolder));
  return true;
}

/** Does this shard's buckets, and marks the dataset done if all then are. */
export async function enrichDataset(input: Dataset, folder: OutputFolder, enrichment: Enrichment): Promise<void> {
  const { job } = enrichment;
  await conclude({ job, plan: await enrichShard(input, folder, enrichment), folder }, job.shard.count > 1);
}
