// Files and folders on any store. `Store` in store.ts says what each of these functions does.

import * as fs from 'node:fs/promises';
import * as local from 'node:path';
import { mapConcurrent } from '../common/concurrent.js';
import { failure, throwIfStopped, usageError } from '../common/errors.js';
import { free } from '../common/memory.js';
import { wrapIoError } from './errors.js';
import { makeFolders } from './local/fs.js';
import { StagedFile } from './local/staged-file.js';
import { localStore } from './local/store.js';
import { capabilitiesOf, displayPath, isLocal, storeNameOf, withoutLastSlash } from './paths.js';
import type { ByteSource, Sink, Store, WritableStore } from './store.js';

const DOWNLOAD_PIECE_BYTES = 8 * 2 ** 20;

/** The store for a path that is to be listed or written. The code of a remote one is loaded at its first use. */
export async function writableStoreFor(path: string): Promise<WritableStore> {
  const name = storeNameOf(path);
  if (name === 'web')
    throw usageError(
      `${displayPath(path)} is a web address, which can only be read.`,
      'Give a local path, or s3:// or gs://.',
    );
  return name === 'local' ? localStore : (await import('./s3/store.js')).s3Store;
}

const storeFor = async (path: string): Promise<Store> =>
  storeNameOf(path) === 'web' ? (await import('./web.js')).webStore : writableStoreFor(path);

export const stat: Store['stat'] = async (path) => (await storeFor(path)).stat(path);
export const openSource: Store['open'] = async (path, version) => (await storeFor(path)).open(path, version);
export const readBytes: Store['readBytes'] = async (path) => (await storeFor(path)).readBytes(path);

/** Opens a file for as long as `use` takes. */
export async function withSource<T>(path: string, use: (source: ByteSource) => Promise<T>): Promise<T> {
  const source = await openSource(path);
  return use(source).finally(() => source.close());
}

/** For small files of state, which exist only where they can be written. */
export const readText = async (path: string): Promise<string | undefined> =>
  capabilitiesOf(path).canWrite ? (await readBytes(path))?.toString() : undefined;

export const list: WritableStore['list'] = async (folder) =>
  capabilitiesOf(folder).canList ? (await writableStoreFor(folder)).list(folder) : [];
export const listAll: WritableStore['listAll'] = async (folder, prefix) =>
  capabilitiesOf(folder).canList ? (await writableStoreFor(folder)).listAll(folder, prefix) : [];
export const remove: WritableStore['remove'] = async (path) => (await writableStoreFor(path)).remove(path);
export const createFile: WritableStore['createFile'] = async (path, staging) =>
  (await writableStoreFor(path)).createFile(path, staging);
export const putFile: WritableStore['put'] = async (path, content) => (await writableStoreFor(path)).put(path, content);

/** Between two stores, the file has to fit in memory. */
export async function copyFile(from: string, to: string): Promise<void> {
  if (storeNameOf(from) === storeNameOf(to)) return (await writableStoreFor(to)).copy(from, to);
  const bytes = await readBytes(from);
  if (!bytes) throw failure(`Cannot read ${from}: there is no such file.`, 'Check the path.');
  await putFile(to, bytes);
  free(bytes);
}

export const writeIfAbsent: WritableStore['writeIfAbsent'] = async (path, text, staging) =>
  (await writableStoreFor(path)).writeIfAbsent(path, text, staging);

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

async function fill(file: Sink, pieces: Chunks): Promise<void> {
  try {
    for await (const piece of pieces) {
      await file.write([piece]);
      free(piece);
    }
    await file.commit();
  } finally {
    await file.discard();
  }
}

/** The file appears whole or not at all. The chunks cannot be used afterwards. */
export const writeAtomically = async (path: string, content: string | Chunks, staging: string): Promise<void> =>
  fill(await createFile(path, staging), typeof content === 'string' ? [Buffer.from(content)] : content);

/** Copies a file to a local path. */
export async function download(path: string, to: string, signal?: AbortSignal): Promise<void> {
  const store = await storeFor(path);
  if (store.download) return store.download(path, to, signal);
  const source = await store.open(path);
  const pieces = mapConcurrent(Array(Math.ceil(source.size / DOWNLOAD_PIECE_BYTES)).keys(), 3, async (index) => {
    throwIfStopped(signal);
    return source.read(index * DOWNLOAD_PIECE_BYTES, DOWNLOAD_PIECE_BYTES);
  });
  await fill(await StagedFile.create(to, local.dirname(to), { sync: false }), pieces);
}

export async function makeFolder(path: string): Promise<void> {
  if (capabilitiesOf(path).hasFolders) await wrapIoError('create', path, () => makeFolders(path));
}

export async function removeIfEmpty(folder: string): Promise<void> {
  if (capabilitiesOf(folder).hasFolders) await fs.rmdir(folder).catch(() => {});
}

/** Makes the renames in a folder outlast a power cut, where the system can. */
export async function syncFolder(folder: string): Promise<void> {
  if (!capabilitiesOf(folder).hasFolders) return;
  const handle = await fs.open(folder, 'r').catch(() => undefined);
  await handle?.sync().catch(() => {});
  await handle?.close();
}

/** The absolute path with links followed, as far as it exists. */
export async function realpath(path: string): Promise<string> {
  if (!isLocal(path)) return withoutLastSlash(path);
  const absolute = local.resolve(path);
  const found = await fs.realpath(absolute).catch(() => undefined);
  if (found !== undefined || local.dirname(absolute) === absolute) return found ?? absolute;
  return local.join(await realpath(local.dirname(absolute)), local.basename(absolute));
}
