import { dirname, join } from 'node:path';
import { answersFolder, CACHE_FILE_SUFFIX, DAMAGED_SUFFIX } from '../cache/folder.js';
import { cacheError, startCacheWorker } from '../cache/sqlite-store.js';
import type { CacheApi } from '../cache/worker.js';
import { sum } from '../common/collections.js';
import { usageError } from '../common/errors.js';
import type { WorkerClient } from '../common/worker.js';
import { cachePruneOptions, cacheStatsOptions } from '../options.js';
import { list, remove, stat } from '../storage/files.js';
import { parseCallOptions } from './call-options.js';

export interface CacheStats {
  folder: string;
  bytes: number;
  jobs: Array<{
    id: string;
    /** Null for a damaged file. */
    label: string | null;
    answers: number;
    bytes: number;
    /** When its oldest and newest answers were made, in ISO 8601. */
    oldest: string | null;
    newest: string | null;
  }>;
}

export interface PruneSummary {
  /** What was removed. */
  answers: number;
  bytes: number;
}

const pathOf = (folder: string, id: string): string => join(folder, id + CACHE_FILE_SUFFIX);

async function listJobs(folder: string): Promise<string[]> {
  const names = (await list(folder)).filter((name) => name.endsWith(CACHE_FILE_SUFFIX));
  return names.map((name) => name.slice(0, -CACHE_FILE_SUFFIX.length)).sort();
}

async function readSize(path: string): Promise<number> {
  return ((await stat(path))?.size ?? 0) + ((await stat(`${path}-wal`))?.size ?? 0);
}

async function forEachJob<T>(
  folder: string,
  ids: readonly string[],
  use: (worker: WorkerClient<CacheApi>, path: string, id: string) => Promise<T>,
): Promise<T[]> {
  const worker = startCacheWorker();
  const results: T[] = [];
  try {
    for (const id of ids) {
      const path = pathOf(folder, id);
      results.push(await use(worker, path, id).catch((error: unknown) => Promise.reject(cacheError(path, error))));
    }
    return results;
  } finally {
    await worker.close();
  }
}

export async function cacheStats(given?: object): Promise<CacheStats> {
  const folder = answersFolder(parseCallOptions(cacheStatsOptions, given).options.cacheDir);
  const dateOf = (time: number | null | undefined): string | null => (time ? new Date(time).toJSON() : null);
  const jobs = await forEachJob(folder, await listJobs(folder), async (worker, path, id) => {
    const bytes = await readSize(path);
    const { label = null, answers = 0, oldest, newest } = (await worker.call('describeFile', path)) ?? {};
    return { id, label, answers, bytes, oldest: dateOf(oldest), newest: dateOf(newest) };
  });
  return { folder: dirname(folder), bytes: sum(jobs, (job) => job.bytes), jobs };
}

export async function cachePrune(given?: object): Promise<PruneSummary> {
  const { olderThan, job, all, cacheDir } = parseCallOptions(cachePruneOptions, given).options;
  if (!olderThan && !job && !all)
    throw usageError('Nothing was chosen to remove.', 'Give --older-than, --job or --all.');
  if (all && (olderThan || job))
    throw usageError('--all removes everything.', 'Leave it out to use --older-than or --job.');
  const folder = answersFolder(cacheDir);
  const ids = (await listJobs(folder)).filter((id) => id.startsWith(job ?? ''));
  if (job && ids.length !== 1) {
    const message = `${ids.length === 0 ? 'No job in the cache has' : 'Several jobs have'} an id that starts with "${job}".`;
    throw usageError(message, '`bucketline cache stats` shows the ids.');
  }

  const before = olderThan ? Date.now() - olderThan.ms : Number.MAX_SAFE_INTEGER;
  const removed = { answers: 0, bytes: 0 };
  await forEachJob(folder, ids, async (worker, path) => {
    const bytes = await readSize(path);
    removed.answers += await worker.call('pruneFile', path, before);
    removed.bytes += Math.max(0, bytes - (await readSize(path)));
  });
  for (const name of await list(folder)) {
    if (!name.includes(DAMAGED_SUFFIX) || !name.startsWith(job ?? '')) continue;
    removed.bytes += (await stat(join(folder, name)))?.size ?? 0;
    await remove(join(folder, name));
  }
  return removed;
}
