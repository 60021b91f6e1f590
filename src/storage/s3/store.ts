import { randomUUID } from 'node:crypto';
import { join, stagingBeside } from '../paths.js';
import type { Sink, Staged, WritableStore } from '../store.js';
import { list, listAll, remove, stat } from './listing.js';
import { open, readBytes } from './read.js';
import { abortUploads, copy, create, ObjectSink, put, putIfAbsent, renew } from './write.js';

/** An object cannot be renamed, so it is uploaded to the staging folder and later copied inside the store. */
async function createStaged(path: string, staging: string): Promise<Sink & Staged> {
  const stagedPath = join(staging, `${randomUUID()}.tmp`);
  const sink = new ObjectSink(stagedPath, staging, path);
  return Object.assign(sink, { stagedPath, finish: () => sink.commit() });
}

/** Amazon S3, and the stores that have its API, Google Cloud Storage among them. */
export const s3Store: WritableStore = {
  stat,
  open,
  readBytes,
  list,
  listAll,
  createFile: async (path, staging) => new ObjectSink(path, staging),
  createStaged,
  commitStaged: ({ stagedPath, size }, path, staging) => copy(stagedPath, path, size, staging),
  put,
  copy: async (from, to) => copy(from, to, (await stat(from))?.size ?? 0, stagingBeside(to)),
  writeIfAbsent: putIfAbsent,
  remove,
  createLock: create,
  renewLock: renew,
  // A folder shows only while something is in it.
  makeStaging: (folder) => put(join(folder, 'held'), ''),
  clearStaging: (folder) => abortUploads(folder).then(() => remove(folder)),
};
