import { join, resolve } from 'node:path';
import { cacheHome } from '../../common/cache-home.js';
import { hashValue } from '../../common/hash.js';
import type { Plugin } from '../plugin.js';

export const JOB_FILE_SUFFIX = '.sqlite';

/** The folder that the user named, by flag or by variable. */
export const chosenCacheDir = (cacheDir: string | undefined): string | undefined =>
  cacheDir ?? (process.env.BUCKETLINE_CACHE_DIR || undefined);

/** The folder of the job files. Its name holds the version of their format. */
export const answersFolder = (cacheDir: string | undefined): string =>
  resolve(chosenCacheDir(cacheDir) ?? join(cacheHome(), 'bucketline'), 'answers-v1');

export const cacheJobOf = (plugin: Plugin): string => hashValue([plugin.name, plugin.identity]);
