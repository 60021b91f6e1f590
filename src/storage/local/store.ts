import { randomUUID } from 'node:crypto';
import { constants, copyFile, link, readFile, realpath, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../../common/errors.js';
import { storageError, wrapIoError, wrapIoErrorUnlessMissing } from '../errors.js';
import type { Entry, ListedFile, WritableStore } from '../store.js';
import * as fs from './fs.js';
import { openLocalSource } from './source.js';
import { putInPlace, StagedFile } from './staged-file.js';

async function stat(path: string): Promise<Entry | undefined> {
  const stats = await wrapIoErrorUnlessMissing('read', path, () => fs.stat(path));
  if (!stats) return undefined;
  const { size, mtimeMs, ctimeMs } = stats;
  const kind = stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : 'other';
  return { kind, size, modifiedAt: mtimeMs, version: `${size}-${mtimeMs}-${ctimeMs}` };
}

const list = async (folder: string): Promise<string[]> =>
  (await wrapIoErrorUnlessMissing('list', folder, () => fs.readdir(folder))) ?? [];

/** `above` has the folders on the way here, so that a link to one of them is not followed. */
async function listAll(folder: string, above: readonly string[] = []): Promise<ListedFile[]> {
  const real = await realpath(folder).catch(() => folder);
  const files: ListedFile[] = [];
  for (const name of above.includes(real) ? [] : (await list(folder)).sort()) {
    const { kind, ...file } = (await stat(join(folder, name))) ?? {};
    if (kind === 'file') files.push({ ...(file as Omit<Entry, 'kind'>), path: name });
    for (const inner of kind === 'folder' ? await listAll(join(folder, name), [...above, real]) : [])
      files.push({ ...inner, path: `${name}/${inner.path}` });
  }
  return files;
}

async function writeIfAbsent(path: string, text: string, staging: string): Promise<boolean> {
  const file = await StagedFile.create(path, staging);
  try {
    await file.write([Buffer.from(text)]);
    await file.finish();
    await fs.makeFolders(dirname(path));
    await link(file.stagedPath, path).catch((error: unknown) =>
      // Some file systems have no links. There a reader may see the file before it is whole.
      codeOf(error) === 'EEXIST' ? Promise.reject(error) : writeFile(path, text, { flag: 'wx' }),
    );
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw storageError('write', path, error);
  } finally {
    await file.discard();
  }
}

/** `write` makes the file under another name. */
const replaceFile = (path: string, write: (temporary: string) => Promise<void>): Promise<void> =>
  wrapIoError('write', path, async () => {
    const temporary = `${path}.${randomUUID()}.tmp`;
    try {
      await fs.makeFolders(dirname(path));
      await write(temporary);
      await rename(temporary, path);
    } finally {
      await rm(temporary, { force: true }).catch(() => {});
    }
  });

/** Neither way makes the file if it is gone. Mounts of object stores can only write one anew, which empties it meanwhile. */
const renewLock = (path: string, text: string): Promise<boolean> =>
  writeFile(path, text, { flag: 'r+' })
    .catch(() => writeFile(path, text, { flag: constants.O_WRONLY | constants.O_TRUNC }))
    .then(
      () => true,
      (error: unknown) => (codeOf(error) === 'ENOENT' ? false : Promise.reject(error)),
    );

const remove = (path: string): Promise<void> =>
  wrapIoError('remove', path, () => rm(path, { recursive: true, force: true }));

export const localStore: WritableStore = {
  stat,
  open: openLocalSource,
  readBytes: (path) => wrapIoErrorUnlessMissing('read', path, () => readFile(path)),
  list,
  listAll: (folder) => listAll(folder),
  createFile: (path, staging) => StagedFile.create(path, staging),
  createStaged: (path, staging) => StagedFile.create(path, staging, { sync: false }),
  commitStaged: ({ stagedPath }, path) => putInPlace(stagedPath, path),
  put: (path, content) => replaceFile(path, (temporary) => writeFile(temporary, content)),
  // A hard link takes no room.
  copy: (from, to) => replaceFile(to, (temporary) => link(from, temporary).catch(() => copyFile(from, temporary))),
  writeIfAbsent,
  remove,
  createLock: (path, text) => writeFile(path, text, { flag: 'wx' }),
  renewLock,
  makeStaging: async (folder) => void (await wrapIoError('create', folder, () => fs.makeFolders(folder))),
  clearStaging: remove,
};
