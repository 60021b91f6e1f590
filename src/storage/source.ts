import { open, stat } from 'node:fs/promises';
import { failure } from '../common/errors.js';
import { attempt } from './errors.js';

/** Bytes that can be read by range. */
export interface ByteSource {
  readonly path: string;
  readonly size: number;
  /** Changes whenever the content may have. */
  readonly version: string;
  /** Fewer bytes than asked for only at the end. */
  read(offset: number, length: number): Promise<Uint8Array>;
  close(): Promise<void>;
}

export async function openSource(path: string): Promise<ByteSource> {
  // Looked at first, because opening a named pipe would wait for its writer.
  const kind = await attempt('read', path, () => stat(path));
  if (!kind.isFile()) {
    const what = kind.isDirectory() ? 'a folder' : 'not a regular file';
    throw failure(`Cannot read ${path}: it is ${what}.`, 'Give the path of a file.');
  }
  const handle = await attempt('read', path, () => open(path, 'r'));
  const stats = await handle.stat({ bigint: true });
  const size = Number(stats.size);

  async function read(offset: number, length: number): Promise<Uint8Array> {
    const bytes = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, size - offset)));
    for (let filled = 0; filled < bytes.length; ) {
      const { bytesRead } = await handle.read(bytes, filled, bytes.length - filled, offset + filled);
      if (bytesRead === 0) throw failure(`${path} got shorter while it was read.`, 'Wait until its writer is done.');
      filled += bytesRead;
    }
    return bytes;
  }

  return {
    path,
    size,
    version: `${size}-${stats.mtimeNs}-${stats.ctimeNs}`,
    read: (offset, length) => attempt('read', path, () => read(offset, length)),
    close: () => handle.close(),
  };
}

/** Serves reads inside one range from memory, after a single read of it. */
export async function prefetch(source: ByteSource, start: number, length: number): Promise<ByteSource> {
  const bytes = await source.read(start, length);
  const read: ByteSource['read'] = async (offset, wanted) => {
    const from = offset - start;
    return from >= 0 && from + wanted <= bytes.length
      ? bytes.subarray(from, from + wanted)
      : source.read(offset, wanted);
  };
  return { ...source, read };
}
