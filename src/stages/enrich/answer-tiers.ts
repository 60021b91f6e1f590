// Where a job's paid answers are found, and where new ones go.

import { access, constants, mkdir } from 'node:fs/promises';
import { type AnswerSource, type AnswerStore, readOnly } from '../../cache/answer-store.js';
import { cacheNamespace } from '../../cache/keys.js';
import { ANSWERS_FOLDER, locateCache, MIRRORS_FOLDER, workingFolder } from '../../cache/location.js';
import { segmentsIn } from '../../cache/segment-folder.js';
import { type JobDescription, SegmentStore, type SegmentStoreOptions } from '../../cache/segment-store.js';
import { type Tier, TieredStore } from '../../cache/tiered-store.js';
import { mapAll } from '../../common/concurrent.js';
import { messageOf } from '../../common/errors.js';
import { isOffline, type Job, usesCache } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import { answersBeside, v1CacheFolder } from '../../job/state-paths.js';
import type { RunStats } from '../../job/stats.js';
import { list, remove } from '../../storage/files.js';
import { basename, isLocal, join } from '../../storage/paths.js';
import { previousOutputTiers } from './previous-output.js';
import { sqliteTiers, stoppedRunTiers } from './v1-tiers.js';

type Place = Pick<SegmentStoreOptions, 'root' | 'home' | 'isReadOnly' | 'backup' | 'description'>;

async function openSegments(place: Place, { plugin, hooks }: Job): Promise<AnswerSource> {
  const store = await SegmentStore.open({ ...place, namespace: cacheNamespace(plugin), warn: hooks.onWarning });
  return place.isReadOnly ? readOnly(store) : store;
}

/** Whether the job has files in a folder of answers, or in this machine's mirror of it. */
async function hasFiles({ root, home }: Place, namespace: string): Promise<boolean> {
  const folders = new Set([root, workingFolder(root, home)].map((each) => join(each, namespace)));
  const listings = await mapAll(folders, (folder) =>
    list(folder).catch((error: unknown) => (isLocal(folder) ? [] : Promise.reject(error))),
  );
  return segmentsIn(listings.flat()).length > 0;
}

function describeJob({ plugin, spec, details }: Job): JobDescription {
  const output = typeof spec.flags.output === 'string' ? basename(spec.flags.output) : undefined;
  return { label: plugin.label ?? plugin.name, details, output };
}

/** A container's home is often read-only. A mirror can then last for one run. */
async function findWritableHome(job: Job): Promise<string> {
  const { home } = locateCache(job.options.cacheDir);
  try {
    await mkdir(join(home, MIRRORS_FOLDER), { recursive: true, mode: 0o700 });
    await access(join(home, MIRRORS_FOLDER), constants.W_OK);
    return home;
  } catch {
    return job.scratch();
  }
}

async function cacheTiers(job: Job, home: string, backup?: string): Promise<Tier[]> {
  const cache = locateCache(job.options.cacheDir);
  const isReadOnly = job.options.dryRun || isOffline(job);
  const place = { root: join(cache.root, ANSWERS_FOLDER), home, backup, isReadOnly, description: describeJob(job) };
  const warn = (error: unknown, consequence: string): void =>
    job.hooks.onWarning?.(`${messageOf(error)} This run ${consequence}, so later ones may pay again.`);
  let hasOpened = false;
  const main: Tier = {
    async open() {
      const store = await openSegments(place, job).catch(async (error: unknown) => {
        if (!isLocal(place.root) || !(await hasFiles(place, cacheNamespace(job.plugin)))) throw error;
        warn(error, 'only reads the cache');
        return openSegments({ ...place, isReadOnly: true }, job);
      });
      hasOpened = true;
      return store;
    },
    onError(error) {
      if (!hasOpened && cache.isChosen) throw error;
      warn(error, 'goes on without the cache');
    },
  };
  const own = { root: join(cache.home, ANSWERS_FOLDER), home, isReadOnly: true };
  const isShared = cache.root !== cache.home;
  const older = [
    ...(isShared && (await hasFiles(own, cacheNamespace(job.plugin))) ? [{ open: () => openSegments(own, job) }] : []),
    ...(await sqliteTiers(v1CacheFolder(job), job)),
  ];
  // Hits in this machine's own cache are copied to the shared one.
  return [main, ...older.map((tier) => ({ ...tier, promotes: isShared && !isReadOnly }))];
}

/**
 * The tiers, in order:
 * 1. The cache, on this machine or shared.
 * 2. The answers beside the output. They are copies of what a stopped run put in a cache that may be gone, and the only
 *    ones of a run that uses no cache.
 * 3. The previous output.
 *
 * For a plugin that `readsFiles` the previous output is of no use, so the second tier comes first and gets every answer.
 *
 * `rowIds` is the file of the rows' ids, under `--every-row`.
 */
export async function openAnswerStore(plan: EnrichPlan, stats: RunStats, rowIds?: string): Promise<AnswerStore> {
  return TieredStore.open([
    ...(await writableTiers(plan)),
    ...(await stoppedRunTiers(plan, rowIds)),
    ...(await previousOutputTiers(plan, stats)),
  ]);
}

/** Only the first two, for saving answers that no row is waiting for. */
export const openOwnAnswers = async (place: Pick<EnrichPlan, 'job' | 'stateFolder'>): Promise<AnswerStore> =>
  TieredStore.open(await writableTiers(place));

async function writableTiers({ job, stateFolder }: Pick<EnrichPlan, 'job' | 'stateFolder'>): Promise<Tier[]> {
  const cache = locateCache(job.options.cacheDir);
  const root = answersBeside(stateFolder);
  const home =
    workingFolder(root, cache.home) === root && isLocal(cache.root) ? cache.home : await findWritableHome(job);
  const beside = { root, home, isReadOnly: job.options.dryRun };
  if (job.plugin.readsFiles && usesCache(job)) {
    const cached = (await cacheTiers(job, home)).map((tier) => ({ ...tier, promotes: !job.options.dryRun }));
    return [{ open: () => openSegments(beside, job), passesSavesOn: true }, ...cached];
  }
  return [
    ...(usesCache(job) ? await cacheTiers(job, home, root) : []),
    {
      open: () => openSegments(beside, job),
      opensOn: (await hasFiles(beside, cacheNamespace(job.plugin))) ? undefined : 'save',
    },
  ];
}

/** Whether another namespace than the job's has answers in the cache or beside the output. */
export async function hasStoredAnswers(job: Job, stateFolder: string, namespace: string): Promise<boolean> {
  const { root, home } = locateCache(job.options.cacheDir);
  const roots = [answersBeside(stateFolder), ...(usesCache(job) ? [join(root, ANSWERS_FOLDER)] : [])];
  return (await mapAll(roots, (each) => hasFiles({ root: each, home }, namespace))).includes(true);
}

/** Removes the answers beside a dataset, with this machine's mirror of them. */
export async function removeAnswersBeside(stateFolder: string, { options }: Job): Promise<void> {
  const root = answersBeside(stateFolder);
  await remove(root);
  const mirror = workingFolder(root, locateCache(options.cacheDir).home);
  if (mirror !== root) await remove(mirror).catch(() => {});
}
