// Where an unfinished job keeps its state. docs/format.md describes these files.
import { answersFolder, CACHE_FILE_SUFFIX, cacheNamespace } from '../cache/folder.js';
import { hashValue } from '../common/hash.js';
import { dirname, isLocal, join } from '../storage/paths.js';
import type { Job } from './job.js';

/** What a shard keeps beside the output until all its buckets are written. */
export const shardStateFolder = (stateFolder: string, { spec: { shard } }: Job): string =>
  join(stateFolder, `shard-${shard.index}-of-${shard.count}`);

/** For answers that do not go to the cache. SQLite needs a disk, so those of a remote output wait on this machine. */
export function fallbackAnswersFolder(stateFolder: string, job: Job): string {
  const folder = shardStateFolder(stateFolder, job);
  return isLocal(folder) ? folder : join(dirname(answersFolder(job.options.cacheDir)), 'unfinished', hashValue(folder));
}

export const exportedAnswersFolder = (stateFolder: string): string => join(stateFolder, 'answers');

export const answersPath = (folder: string, { plugin }: Job): string =>
  join(folder, cacheNamespace(plugin) + CACHE_FILE_SUFFIX);
