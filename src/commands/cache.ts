import { join } from 'node:path';
import { ANSWERS_FOLDER, LIMITS_FOLDER, locateCache, MIRRORS_FOLDER, workingFolder } from '../cache/location.js';
import { describeJob, listJobs, pruneJob } from '../cache/maintenance.js';
import { sum } from '../common/collections.js';
import { mapAll } from '../common/concurrent.js';
import { usageError } from '../common/errors.js';
import { cachePruneOptions, cacheStatsOptions } from '../options.js';
import { remove } from '../storage/files.js';
import { withScratch } from '../storage/scratch.js';
import { parseCallOptions } from './call-options.js';

export interface CacheStats {
  folder: string;
  bytes: number;
  jobs: Array<{
    id: string;
    /** Null if its description is lost. */
    label: string | null;
    /** Its prompt or request. */
    details: string | null;
    /** The name of the first output that it was used for. */
    output: string | null;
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

export async function cacheStats(given?: object): Promise<CacheStats> {
  const { root } = locateCache(parseCallOptions(cacheStatsOptions, given).options.cacheDir);
  const dateOf = (time: number | null): string | null => (time ? new Date(time).toJSON() : null);
  const jobs = await withScratch(async (scratch) =>
    mapAll(
      await listJobs(root),
      async (id) => {
        const {
          label = null,
          details = null,
          output = null,
          answers,
          bytes,
          oldest,
          newest,
        } = await describeJob(root, id, scratch);
        return { id, label, details, output, answers, bytes, oldest: dateOf(oldest), newest: dateOf(newest) };
      },
      2,
    ),
  );
  return { folder: root, bytes: sum(jobs, (job) => job.bytes), jobs };
}

export async function cachePrune(given?: object): Promise<PruneSummary> {
  const { olderThan, job, all, cacheDir } = parseCallOptions(cachePruneOptions, given).options;
  if (all && (olderThan || job))
    throw usageError('--all removes everything.', 'Leave it out to use --older-than or --job.');
  const { root, home } = locateCache(cacheDir);
  const ids = (await listJobs(root)).filter((id) => id.startsWith(job ?? ''));
  if (job && ids.length !== 1) {
    const message = `${ids.length === 0 ? 'No job in the cache has' : 'Several jobs have'} an id that starts with "${job}".`;
    throw usageError(message, '`bucketline cache stats` shows the ids.');
  }
  const before = olderThan ? Date.now() - olderThan.ms : job || all ? Number.MAX_SAFE_INTEGER : 0;
  const removed = { answers: 0, bytes: 0 };
  for (const id of ids) {
    await withScratch(async (scratch) => {
      // With no room even to count a job's answers, they can still go whole.
      const held = await describeJob(root, id, scratch).catch((error: unknown) =>
        before > Date.now() ? undefined : Promise.reject(error),
      );
      await pruneJob(root, id, before, scratch);
      const left = before > Date.now() ? { answers: 0, bytes: 0 } : await describeJob(root, id, scratch);
      removed.answers += Math.max(0, (held?.answers ?? 0) - left.answers);
      removed.bytes += Math.max(0, (held?.bytes ?? 0) - left.bytes);
    });
  }
  if (all) await remove(join(root, LIMITS_FOLDER));
  if (all) await remove(root === home ? join(home, MIRRORS_FOLDER) : workingFolder(join(root, ANSWERS_FOLDER), home));
  return removed;
}
