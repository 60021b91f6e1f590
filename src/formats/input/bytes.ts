import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { throwIfStopped } from '../../common/errors.js';
import { storageError, wrapIoError } from '../../storage/errors.js';
import { withSource } from '../../storage/files.js';
import type { InputFile } from './input-file.js';

export const LINE_FEED = 0x0a;
export const CARRIAGE_RETURN = 0x0d;
export const QUOTE = 0x22;
export const BACKSLASH = 0x5c;

/** Up to `length` bytes of a local file. */
export const readRange = (file: InputFile, position: number, length: number): Promise<Buffer> =>
  withSource(file.path, (source) => source.read(position, length)) as Promise<Buffer>;

export async function* readChunks(file: InputFile, signal?: AbortSignal, start = 0): AsyncGenerator<Buffer> {
  try {
    for await (const chunk of createReadStream(file.path, { start, highWaterMark: 2 ** 18 })) {
      throwIfStopped(signal);
      yield chunk;
    }
  } catch (error) {
    throw storageError('read', file.name, error);
  }
}

export async function writeChunks(path: string, chunks: AsyncIterable<Uint8Array | string>): Promise<void> {
  const handle = await wrapIoError('write', path, () => open(path, 'w'));
  try {
    for await (const chunk of chunks) await wrapIoError('write', path, () => handle.writeFile(chunk));
  } finally {
    await handle.close();
  }
}

/**
 * Gives `scan` the bytes that it has not yet used, and yields after each call. It returns how many it used. A long
 * record is offered again only when twice as much has arrived, which keeps the work linear.
 */
export async function* scanChunks(
  chunks: AsyncIterable<Buffer>,
  scan: (bytes: Buffer, isLast: boolean) => number,
): AsyncGenerator<void> {
  let waiting: Buffer[] = [];
  let size = 0;
  let wanted = 0;
  for await (const chunk of chunks) {
    waiting.push(chunk);
    size += chunk.length;
    if (size < wanted) continue;
    const bytes = Buffer.concat(waiting);
    waiting = [bytes.subarray(scan(bytes, false))];
    size = waiting[0].length;
    wanted = size + Math.min(size, 2 ** 25);
    yield;
  }
  scan(Buffer.concat(waiting), true);
  yield;
}

export function countLineFeeds(text: Buffer | string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

export type FileCompression = 'gzip' | 'zstd';

export function compressionOf(head: Buffer): FileCompression | undefined {
  const magic = head.toString('hex', 0, 4);
  if (magic.startsWith('1f8b')) return 'gzip';
  return /^(28b52ffd|5.2a4d18)/.test(magic) ? 'zstd' : undefined;
}
