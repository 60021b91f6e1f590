// Paths are local ones or URLs. Node's own functions would fold the two slashes of a URL.
import { homedir } from 'node:os';
import * as local from 'node:path';
import { usageError } from '../common/errors.js';
import type { Capabilities } from './store.js';

const SCHEME = /^([a-z][a-z\d+]+):\/\//i;

const WORKAROUNDS: Array<[RegExp, string]> = [
  [/^s3[an]$/, 'Write s3:// in its place.'],
  [/^gcs$/, 'Write gs:// in its place.'],
  [/^file$/, 'Give the path alone.'],
  [
    /^(abfss?|wasbs?|az|azure|adl)$/,
    'Mount the container, as with blobfuse2, or copy the data with azcopy, and give the local path.',
  ],
  [/^dbfs$/, 'Give its mounted path, under /dbfs or /Volumes.'],
];

export type StoreName = 'local' | 's3' | 'web';

/** The store that holds a path. It throws for a URL of another kind. */
export function storeNameOf(path: string): StoreName {
  const scheme = SCHEME.exec(path)?.[1].toLowerCase();
  // What joining a URL as a local path leaves of it. As an output it would become a folder named `s3:`.
  const [, folded] = /^(s3|gs|https?):\/(?!\/)/i.exec(path) ?? [];
  if (folded) throw usageError(`A path starts with ${folded}:/, which lacks a slash.`, `Write ${folded}://.`);
  if (scheme === undefined) return 'local';
  if (scheme === 's3' || scheme === 'gs') return 's3';
  if (scheme === 'https' || scheme === 'http') return 'web';
  const remedy = WORKAROUNDS.find(([pattern]) => pattern.test(scheme))?.[1];
  throw usageError(
    `${scheme}:// paths cannot be used; s3://, gs:// and https:// can.`,
    remedy ?? 'Mount or copy the data, and give its local path.',
  );
}

const CAPABILITIES: Record<StoreName, Capabilities> = {
  local: { isLocal: true, hasFolders: true, canList: true, canWrite: true, canRename: true },
  s3: { isLocal: false, hasFolders: false, canList: true, canWrite: true, canRename: false },
  web: { isLocal: false, hasFolders: false, canList: false, canWrite: false, canRename: false },
};

/** What the store of a path can do. It throws for a path that no store can hold. */
export const capabilitiesOf = (path: string): Capabilities => CAPABILITIES[storeNameOf(path)];

/** The most asked of the capabilities. It takes any text, and leaves a wrong scheme to be refused where the path is used. */
export const isLocal = (path: string): boolean => !isUrl(path);

const isUrl = (path: string): boolean => SCHEME.test(path);

export const withoutLastSlash = (url: string): string => url.replace(/(?<![:/])\/+$/, '');

/** A web address may have a signature in its query, so messages and manifests leave that out. */
export const displayPath = (path: string): string =>
  /^https?:\/\//i.test(path) ? path.replace(/[?#].*/s, '').replace(/\/\/[^/]*@/, '//') : path;

export const join = (base: string, ...names: string[]): string =>
  isUrl(base) ? [withoutLastSlash(base), ...names.filter((name) => name !== '')].join('/') : local.join(base, ...names);

export const dirname = (path: string): string =>
  isUrl(path) ? withoutLastSlash(path).replace(/(?<!:\/)\/[^/]+$/, '') : local.dirname(path);

export const basename = (path: string): string => local.basename(displayPath(path));

/** `path` as seen from `folder`, unless it is absolute or a URL. */
export const resolve = (folder: string, path: string): string =>
  storeNameOf(path) !== 'local' || local.isAbsolute(path)
    ? path
    : isUrl(folder)
      ? join(folder, path)
      : local.resolve(folder, path);

/** For people: from the current folder, if it lies inside. */
export function shortPath(path: string): string {
  if (isUrl(path)) return displayPath(path);
  const way = local.relative('.', path);
  return way === '' || way.split(local.sep)[0] === '..' ? path : way;
}

/** Whether `inner` is `outer` or lies inside it. Both are real paths. */
export function isWithin(inner: string, outer: string): boolean {
  if (isUrl(inner) || isUrl(outer)) return `${inner}/`.startsWith(`${outer}/`);
  const way = local.relative(outer, inner);
  return way.split(local.sep)[0] !== '..' && !local.isAbsolute(way);
}

/** A file or folder that a listing of `folder` gave. A key may have two slashes in a row, which `join` would fold. */
export const childPath = (folder: string, name: string): string =>
  isUrl(folder) ? `${folder}/${name}` : local.join(folder, name);

export const splitPath = (path: string): string[] => path.split(isUrl(path) ? '/' : local.sep);

/** Where a file that has no lease can be staged. */
export const stagingBeside = (path: string): string =>
  isUrl(path) ? `${path}.upload` : local.dirname(local.resolve(path));

/** A path that a user wrote in a file in `folder`. No shell has seen it, so `~` is still there. */
export const resolveUserPath = (folder: string, path: string): string =>
  path.startsWith('~/') ? local.join(homedir(), path.slice(2)) : resolve(folder, path);
