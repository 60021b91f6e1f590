// Files that a table names. The table may be a stranger's, so nothing is read outside the folder that the user gave.

import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import * as local from 'node:path';
import { fileURLToPath } from 'node:url';
import { type BucketlineError, failure, tryOr, usageError } from '../common/errors.js';
import { allocate } from '../common/memory.js';
import { wrapIoError, wrapIoErrorUnlessMissing } from './errors.js';
import { withSource } from './files.js';
import { displayPath, isLocal, isWithin, join, storeNameOf, withoutLastSlash } from './paths.js';

const outside = (name: string, folder: string): BucketlineError =>
  failure(`${displayPath(name)} is outside ${displayPath(folder)}, so it is not read.`, 'Give a folder that holds it.');

export interface ConfinedFolder {
  /** How many files are worth reading at once. */
  concurrency: number;
  /** `name` is a path from the folder, or a whole path or URL. Undefined if the file is larger than `maxBytes`. */
  read(name: string, maxBytes: number, signal?: AbortSignal): Promise<Uint8Array | undefined>;
}

async function readFile(path: string, maxBytes: number): Promise<Uint8Array | undefined> {
  // Opening a pipe would wait for its writer.
  const file = await fs.open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const entry = await file.stat();
    if (!entry.isFile()) throw new Error(entry.isDirectory() ? 'it is a folder' : 'it is not a regular file');
    if (entry.size > maxBytes) return undefined;
    const bytes = allocate(entry.size);
    let length = 0;
    for (let read = 1; read > 0 && length < bytes.length; length += read)
      read = (await file.read(bytes, length, bytes.length - length, length)).bytesRead;
    return bytes.subarray(0, length);
  } finally {
    await file.close();
  }
}

async function localFolder(given: string, flag: string): Promise<ConfinedFolder> {
  const found = await wrapIoErrorUnlessMissing('read', given, () => fs.realpath(given));
  if (!found || !(await fs.stat(found)).isDirectory())
    throw usageError(`${flag}: there is no folder ${given}.`, 'Give the folder that holds the files.');
  const root = found;
  const isInside = (path: string): boolean => isWithin(path, root) || isWithin(path, local.resolve(given));

  async function locate(name: string): Promise<string> {
    const path = /^file:/i.test(name) ? tryOr(() => fileURLToPath(name)) : name;
    if (path === undefined || !isLocal(path)) throw outside(name, given);
    // Many tables have paths from the current folder. Whether a file outside exists is not looked at.
    const candidates = [local.resolve(given, path), local.resolve(path)].filter(isInside);
    if (candidates.length === 0) throw outside(name, given);
    for (const candidate of candidates) {
      const real = await wrapIoErrorUnlessMissing('read', name, () => fs.realpath(candidate));
      if (real && !isWithin(real, root)) throw outside(`The target of the link ${name}`, given);
      if (real) return real;
    }
    throw failure(`Cannot read ${name}: there is no such file in ${given}.`, 'Check the path.');
  }
  return {
    concurrency: 4,
    async read(name, maxBytes) {
      const path = await locate(name);
      return wrapIoError('read', name, () => readFile(path, maxBytes));
    },
  };
}

/** Some servers and S3 gateways take these for a step up, after they have decoded the path. */
const climbs = (path: string): boolean => /(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\;]|%2f|%5c|%3b)/i.test(path);

function objectFolder(given: string): ConfinedFolder {
  const root = withoutLastSlash(given);
  return {
    concurrency: 16,
    async read(name, maxBytes) {
      const path = isLocal(name) && !name.startsWith('/') ? join(root, name.replace(/^\.\//, '')) : name;
      if (!isWithin(path, root) || climbs(path)) throw outside(name, given);
      return withSource(path, async (source) => (source.size > maxBytes ? undefined : source.read(0, source.size)));
    },
  };
}

function webFolder(given: string, flag: string): ConfinedFolder {
  const root = tryOr(() => new URL(given));
  if (!root || root.search || root.hash || root.username || root.password)
    throw usageError(
      `${flag} is not the URL of a folder.`,
      'Give its start alone, such as https://example.com/images/.',
    );
  root.pathname = root.pathname.replace(/\/*$/, '/');
  function checkUrl({ origin, pathname, href }: URL): void {
    if (origin !== root?.origin || !pathname.startsWith(root.pathname) || climbs(pathname)) throw outside(href, given);
  }
  return {
    concurrency: 16,
    async read(name, maxBytes, signal) {
      const url = tryOr(() => new URL(isLocal(name) ? name.split('/').map(encodeURIComponent).join('/') : name, root));
      if (!url) throw failure(`${displayPath(name)} is not a URL.`, 'Check the path.');
      return (await import('./web.js')).readAtMost(url.href, maxBytes, { checkUrl, signal });
    },
  };
}

/** An error names `flag`. */
export async function openConfined(folder: string, flag: string): Promise<ConfinedFolder> {
  const store = storeNameOf(folder);
  return store === 'local'
    ? localFolder(folder, flag)
    : store === 's3'
      ? objectFolder(folder)
      : webFolder(folder, flag);
}
