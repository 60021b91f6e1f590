import { lstatSync } from 'node:fs';
import { homedir, tmpdir, userInfo } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { failure, tryOr } from './errors.js';

/** Cron may leave HOME unset or empty, and a container's user may have no passwd entry. */
const home = (): string | undefined =>
  [tryOr(homedir), tryOr(() => userInfo().homedir)].find((path) => path && isAbsolute(path) && path !== '/');

export function temporaryHome(): string {
  const uid = process.getuid?.();
  const path = join(tmpdir(), `bucketline-cache-${uid ?? 'user'}`);
  const owner = lstatSync(path, { throwIfNoEntry: false })?.uid ?? uid;
  if (uid !== undefined && owner !== uid)
    throw failure(`There is no home folder, and ${path} belongs to another user.`, 'Set XDG_CACHE_HOME.');
  return path;
}

/** The user's cache folder, which other programs share: `$XDG_CACHE_HOME` or `~/.cache`. It may not exist yet. */
export function cacheHome(): string {
  const configured = process.env.XDG_CACHE_HOME;
  if (configured && isAbsolute(configured)) return configured;
  const path = home();
  return path ? join(path, '.cache') : temporaryHome();
}
