import { stopReason } from '../../common/errors.js';
import { type Dataset, readBuckets, type Stamped } from '../../dataset/dataset.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { endRefresh } from '../../dataset/refresh.js';
import { Engine } from '../../engine/engine.js';
import { remove } from '../../storage/files.js';
import { feed, type Workshop } from './feed.js';
import type { Job } from './job.js';
import { arrange } from './layout.js';
import { JobAnswers, loadFailures, saveFailures, shardState } from './stores.js';
import type { Account } from './summary.js';
import { manifestOf, type Survey, survey } from './tasks.js';

const PROGRESS_MS = 200;

/** Stops the engine when a signal fires. Returns the way to stop listening. */
function obey(engine: Engine, signal: AbortSignal | undefined): () => void {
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

async function work({ tasks, finished }: Survey, shop: Omit<Workshop, 'engine'>, account: Account): Promise<void> {
  const { job, folder } = shop;
  const stamps = [...finished, ...tasks.flatMap((task) => task.earlier?.file.stamp ?? [])];
  const store = await JobAnswers.open(job, folder.stateFolder);
  const hadGoodAnswer = store.hasAnswers || stamps.some((stamp) => stamp.oldestAnswer !== null);
  const failures = await loadFailures(folder.stateFolder, job);
  const engine = new Engine(job.plugin, job.settings, {
    store,
    hadGoodAnswer,
    failures,
    scratch: folder.lease.staging,
  });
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
    const written = await feed(tasks, { ...shop, engine });
    report();
    for (const stamp of written) account.addWritten(stamp);
    if (written.length === tasks.length) return;
    if (engine.signal.reason?.code === 'try-later')
      await saveFailures(folder.stateFolder, job, failures, folder.lease.staging).catch(() => {});
    throw engine.signal.reason;
  } finally {
    clearInterval(timer);
    for (const stopListening of listeners) stopListening();
    await engine.close();
    await store.close();
  }
}

/** Does this shard's buckets, and marks the dataset done if all then are. `merged` is an earlier result for the same rows. */
export async function enrichDataset(
  input: Dataset,
  folder: OutputFolder,
  { job, account, merged }: { job: Job; account: Account; merged?: Stamped },
): Promise<void> {
  const arrangement = await arrange(job.layout, input);
  const manifest = manifestOf(input, job, arrangement);
  const surveyed = await survey(input, folder.path, manifest, job, merged);
  account.rows = surveyed.rows;
  for (const stamp of surveyed.finished) account.addFinished(stamp);

  // An earlier dataset stays whole until there is a bucket to put in it, so a wrong key does not spoil it.
  if (await folder.isEmpty()) await folder.begin(manifest);
  try {
    if (surveyed.tasks.length > 0) await work(surveyed, { job, arrangement, folder, manifest }, account);
  } catch (error) {
    const { code } = error as { code?: string };
    const hasPending = surveyed.tasks.some((task) => !task.earlier);
    // A run that was only paused has made the dataset its own, and must not leave an older one looking finished.
    if (hasPending && (code === 'try-later' || code === 'interrupted')) await folder.begin(manifest).catch(() => {});
    throw error;
  }
  await remove(shardState(folder.stateFolder, job));

  const isRefreshed = await endRefresh(folder.stateFolder, job.shard);
  const others = job.shard.count > 1 ? await readBuckets(folder.path, manifest.job, manifest.buckets) : [];
  if (isRefreshed && others.every((bucket) => bucket.file)) await folder.succeed(manifest);
}
