// Where the cache is. docs/format.md describes its files.
import { cacheHome } from '../common/cache-home.js';
import { usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import { isMount } from '../storage/is-mount.js';
import { capabilitiesOf, displayPath, isLocal, join, resolve, withoutLastSlash } from '../storage/paths.js';

/** Holds a folder of segments for each namespace. Its name has the version of their format. */
export const ANSWERS_FOLDER = 'answers-v2';
export const V1_FOLDER = 'answers-v1';
export const V1_SUFFIX = '.sqlite';
export const LIMITS_FOLDER = 'limits';
export const MIRRORS_FOLDER = 'mirrors';

export interface CacheLocation {
  /** A folder on any store. */
  root: string;
  /** The folder on this machine, which is `root` unless that is remote. */
  home: string;
  /** The user named it, so it has to work. */
  isChosen: boolean;
}

export function locateCache(cacheDir: string | undefined): CacheLocation {
  const chosen = cacheDir ?? (process.env.BUCKETLINE_CACHE_DIR || undefined);
  if (chosen && !capabilitiesOf(chosen).canList)
    throw usageError(
      `${cacheDir ? '--cache-dir' : 'BUCKETLINE_CACHE_DIR'}: the cache cannot be kept at ${displayPath(chosen)}.`,
      'Give a local folder, or s3:// or gs://.',
    );
  const home = chosen && isLocal(chosen) ? resolve('.', chosen) : join(cacheHome(), 'bucketline');
  return { root: chosen && !isLocal(chosen) ? withoutLastSlash(chosen) : home, home, isChosen: !!chosen };
}

/** Where this machine works on a folder of answers: the folder itself, or a mirror of one that is remote or mounted. */
export function workingFolder(folder: string, home: string): string {
  if (isLocal(folder) && (!isMount(folder) || isMount(home))) return folder;
  return join(home, MIRRORS_FOLDER, hashValue(isLocal(folder) ? resolve('.', folder) : folder));
}
