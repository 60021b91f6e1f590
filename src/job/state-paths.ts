// Where a job keeps its state beside the output. docs/format.md describes these files.

import { cacheNamespace } from '../cache/keys.js';
import { ANSWERS_FOLDER, locateCache, V1_FOLDER, V1_SUFFIX } from '../cache/location.js';
import { hashValue } from '../common/hash.js';
import { isLocal, join } from '../storage/paths.js';
import type { Job } from './job.js';

/** What a shard keeps beside the output until all its buckets are written. */
export const shardStateFolder = (stateFolder: string, { spec: { shard } }: Job): string =>
  join(stateFolder, `shard-${shard.index}-of-${shard.count}`);

/** Holds the answers that are in no output yet, and under `--every-row` all answers. */
export const answersBeside = (stateFolder: string): string => join(stateFolder, ANSWERS_FOLDER);

/** Holds out-of-date buckets, whose answers are needed until all that replace them are written. */
export const replacedBucketsFolder = (stateFolder: string): string => join(stateFolder, 'previous');

/** Where the first release kept the answers that did not go to the cache. Those of a remote output were on this machine. */
export function v1UncachedFolder(stateFolder: string, job: Job): string {
  const folder = shardStateFolder(stateFolder, job);
  return isLocal(folder) ? folder : join(locateCache(job.options.cacheDir).home, 'unfinished', hashValue(folder));
}

export const v1CacheFolder = (job: Job): string => join(locateCache(job.options.cacheDir).home, V1_FOLDER);
export const v1ExportFolder = (stateFolder: string): string => join(stateFolder, 'answers');
export const v1File = (folder: string, { plugin }: Job): string => join(folder, cacheNamespace(plugin) + V1_SUFFIX);
