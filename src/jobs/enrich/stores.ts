import { join } from 'node:path';
import { messageOf } from '../../common/errors.js';
import { SqliteStore } from '../../engine/cache/answer-store.js';
import { answersFolder, cacheJobOf, chosenCacheDir, JOB_FILE_SUFFIX } from '../../engine/cache/folder.js';
import type { Job } from './job.js';

/** Where a run that does not use the cache keeps its answers until its buckets are written. */
export const privateAnswers = (stateFolder: string, { shard }: Job): string =>
  join(stateFolder, `answers-${shard.index}-of-${shard.count}`);

/** The cache, or else a store beside the output: without one, a run that stops would lose what it has paid for. */
export async function openStore(job: Job, stateFolder: string): Promise<SqliteStore> {
  const { plugin, options, settings, hooks } = job;
  const id = cacheJobOf(plugin);
  const open = async (folder: () => string): Promise<SqliteStore> => {
    const path = join(folder(), id + JOB_FILE_SUFFIX);
    return SqliteStore.open(
      { path, job: id, label: plugin.label ?? plugin.name, readOnly: options.dryRun ?? false },
      hooks.onWarning,
    );
  };
  if (options.cache && !settings.everyRow) {
    try {
      return await open(() => answersFolder(options.cacheDir));
    } catch (error) {
      // A container's home is often read-only. A folder that the user chose has to work.
      if (chosenCacheDir(options.cacheDir) !== undefined) throw error;
      hooks.onWarning?.(`${messageOf(error)} This run goes on without the cache; set --cache-dir to have one.`);
    }
  }
  return open(() => privateAnswers(stateFolder, job));
}
