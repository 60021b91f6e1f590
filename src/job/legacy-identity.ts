// The first release left some of a plugin's files out of its identity, such as the modules that a script imports. Its
// results are still good for as long as none of those files has changed since.

import { statSync } from 'node:fs';
import { cacheNamespace } from '../cache/keys.js';
import { ANSWERS_FOLDER, locateCache } from '../cache/location.js';
import { readManifest } from '../dataset/dataset.js';
import { MANIFEST, STATE_FOLDER, type Stamp } from '../dataset/manifest.js';
import { stat } from '../storage/files.js';
import { join } from '../storage/paths.js';
import { hashJob, type Job, withId, withNotBefore } from './job.js';
import { answersBeside, v1CacheFolder, v1File, v1UncachedFolder } from './state-paths.js';

/** A new job as the first release would have named it. */
export function withLegacyIdentity(job: Job): Job {
  const { legacy } = job.plugin;
  const plugin = legacy ? { ...job.plugin, ...legacy.members, identity: legacy.identity } : job.plugin;
  return withId({ ...job, plugin }, hashJob({ ...job, plugin }));
}

/** When results of the job were last stored for the dataset in `folder`, or in the cache. */
async function findLastStored(job: Job, folder: string): Promise<number> {
  const manifest = await readManifest(folder, { toReplace: true });
  const isOwn = (manifest?.inferred?.job ?? manifest?.job) === job.untypedId;
  const stateFolder = join(folder, STATE_FOLDER);
  const inCache = join(locateCache(job.options.cacheDir).home, ANSWERS_FOLDER, cacheNamespace(job.plugin));
  const paths = [
    v1File(v1UncachedFolder(stateFolder, job), job),
    join(answersBeside(stateFolder), cacheNamespace(job.plugin)),
    ...(job.settings.keyByRow ? [] : [v1File(v1CacheFolder(job), job), inCache]),
    ...(isOwn ? [join(folder, MANIFEST)] : []),
  ];
  const entries = await Promise.all(paths.map((path) => stat(path).catch(() => undefined)));
  return Math.max(...entries.map((entry) => entry?.modifiedAt ?? 0));
}

/**
 * The job under its legacy identity, if that has results which still hold; else the job as it is. `readOutput` gives the
 * stamp of a finished output of a job.
 */
export async function chooseLegacyJob(
  job: Job,
  folder: string,
  readOutput?: (job: Job) => Promise<Stamp | undefined>,
): Promise<Job> {
  if (!job.plugin.legacy) return job;
  const { omitted, members, note } = job.plugin.legacy;
  const storedAt = async (each: Job): Promise<number> =>
    Math.max((await readOutput?.(each))?.oldestAnswer ?? 0, await findLastStored(each, folder));
  if (members && (job.options.refresh || (await storedAt(job)) > 0)) return job;
  const legacy = withLegacyIdentity(job);
  // Unlike the time of modification, this one cannot be set back.
  const changedAt = Math.max(0, ...omitted.map((path) => statSync(path).ctimeMs));
  if ((await storedAt(legacy)) <= changedAt) return job;
  if (note) job.hooks.onNote?.(note);
  return withNotBefore(legacy, changedAt);
}
