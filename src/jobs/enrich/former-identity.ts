// The first release left some of a plugin's files out of its identity, such as the modules that a script imports. Its
// results are still good for as long as none of those files has changed since.
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { readManifest } from '../../dataset/dataset.js';
import { MANIFEST, STATE_FOLDER, type Stamp } from '../../dataset/format.js';
import { answersFolder, cacheJobOf, JOB_FILE_SUFFIX } from '../../engine/cache/folder.js';
import { describe } from '../../storage/files.js';
import { type Job, withFormerIdentity } from './job.js';
import { localShardState } from './stores.js';

/** When results of the job were last stored for the dataset in `folder`, or in the cache. */
async function findLastStored(job: Job, folder: string): Promise<number> {
  const manifest = await readManifest(folder, { toReplace: true });
  const isOwn = (manifest?.inferred?.job ?? manifest?.job) === job.openId;
  const stores = [localShardState(join(folder, STATE_FOLDER), job), answersFolder(job.options.cacheDir)];
  const paths = stores.map((store) => join(store, cacheJobOf(job.plugin) + JOB_FILE_SUFFIX));
  const entries = await Promise.all(
    [...paths, ...(isOwn ? [join(folder, MANIFEST)] : [])].map((path) => describe(path).catch(() => undefined)),
  );
  return Math.max(...entries.map((entry) => entry?.modifiedAt ?? 0));
}

/**
 * The job under the identity that the first release gave it, if that has results which still hold; else the job as it is.
 * `readOutput` gives the stamp of a finished output of a job.
 */
export async function resumeFormerJob(
  job: Job,
  folder: string,
  readOutput?: (job: Job) => Promise<Stamp | undefined>,
): Promise<Job> {
  if (!job.plugin.former) return job;
  const former = withFormerIdentity(job);
  // Unlike the time of modification, this one cannot be set back.
  const times = await Promise.all(job.plugin.former.omitted.map(async (path) => (await stat(path)).ctimeMs));
  const changedAt = Math.max(...times);
  const storedAt = Math.max((await readOutput?.(former))?.oldestAnswer ?? 0, await findLastStored(former, folder));
  if (storedAt <= changedAt) return job;
  return { ...former, settings: { ...job.settings, notBefore: Math.max(job.settings.notBefore, changedAt) } };
}
