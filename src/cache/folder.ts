import { join, resolve } from 'node:path';
import { cacheHome } from '../common/cache-home.js';
import { usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import { displayPath, isLocal } from '../storage/paths.js';

export const CACHE_FILE_SUFFIX = '.sqlite';
export const DAMAGED_SUFFIX = '.damaged';

/** The folder that the user named, by flag or by variable. */
export function chosenCacheDir(cacheDir: string | undefined): string | undefined {
  const folder = cacheDir ?? (process.env.BUCKETLINE_CACHE_DIR || undefined);
  if (!folder || isLocal(folder)) return folder;
  throw usageError(
    `${cacheDir ? '--cache-dir' : 'BUCKETLINE_CACHE_DIR'}: the cache is a database, and cannot be kept at ${displayPath(folder)}.`,
    'Give a local folder. To keep it between machines, copy that folder before and after the run.',
  );
}

/** The folder of the job files. Its name holds the version of their format. */
export const answersFolder = (cacheDir: string | undefined): string =>
  resolve(chosenCacheDir(cacheDir) ?? join(cacheHome(), 'bucketline'), 'answers-v1');

/** Plugins with the same namespace share their answers. */
export const cacheNamespace = ({ name, identity }: { name: string; identity: unknown }): string =>
  hashValue([name, identity]);
