import { failure } from '../../common/errors.js';
import { allocate } from '../../common/memory.js';
import { wrapIoError } from '../errors.js';
import type { ByteSource } from '../store.js';
import * as call from './fs.js';

export async function openLocalSource(path: string): Promise<ByteSource> {
  // Looked at first, because opening a named pipe would wait for its writer.
  const kind = await wrapIoError('read', path, () => call.stat(path));
  if (!kind.isFile()) {
    const what = kind.isDirectory() ? 'a folder' : 'not a regular file';
    throw failure(`Cannot read ${path}: it is ${what}.`, 'Give the path of a file.');
  }
  const descriptor = await wrapIoError('read', path, () => call.open(path, 'r'));
  const stats = await call.exactStat(descriptor);
  const reads = new Set<Promise<unknown>>();
  let closed: Promise<void> | undefined;
  const size = Number(stats.size);

  async function read(offset: number, length: number): Promise<Uint8Array> {
    if (closed) throw new Error('it has been closed');
    const bytes = allocate(Math.max(0, Math.min(length, size - offset)));
    for (let filled = 0; filled < bytes.length; ) {
      const bytesRead = await call.read(descriptor, bytes.subarray(filled), offset + filled);
      if (bytesRead === 0) throw failure(`${path} got shorter while it was read.`, 'Wait until its writer is done.');
      filled += bytesRead;
    }
    return bytes;
  }

  return {
    path,
    size,
    version: `${size}-${stats.mtimeNs}-${stats.ctimeNs}`,
    readWriteMark: () => call.exactStat(descriptor).then((now) => `${now.size}-${now.mtimeNs}`),
    read(offset, length) {
      const reading = wrapIoError('read', path, () => read(offset, length)).finally(() => reads.delete(reading));
      reads.add(reading);
      return reading;
    },
    // The number of a closed descriptor is given to the next file, so no read may be left to use it.
    close() {
      closed ??= Promise.allSettled(reads).then(() => call.close(descriptor));
      return closed;
    },
  };
}
