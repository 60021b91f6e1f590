import { createRequire } from 'node:module';
import type * as Snappy from 'snappy';
import { writeVarint } from './rle.js';

/** Below this, handing the work to another thread costs more than it saves. */
export const OFF_THREAD_BYTES = 512 * 1024;
/** Its own buffers would be freed only long after their use. */
const COPIED = { copyOutputData: true };

// Required, since importing CommonJS has Node scan it first.
const snappy: typeof Snappy = createRequire(import.meta.url)('snappy');

export const compress = (bytes: Uint8Array): Uint8Array | Promise<Uint8Array> =>
  bytes.length < OFF_THREAD_BYTES ? snappy.compressSync(bytes, COPIED) : snappy.compress(bytes, COPIED);

/** `size` is checked first, since the bytes say how much memory to take. */
export async function uncompress(bytes: Uint8Array, size: number): Promise<Uint8Array> {
  let stated = 0;
  for (let at = 0; at === 0 || (at < 5 && bytes[at - 1] >= 0x80); at++) stated += (bytes[at] & 0x7f) * 128 ** at;
  if (stated !== size) throw new Error('a page is not of its stated size');
  return (await (size < OFF_THREAD_BYTES
    ? snappy.uncompressSync(bytes, COPIED)
    : snappy.uncompress(bytes, COPIED))) as Buffer;
}

/** Compressors work on this much at a time, so no copy reaches back across a multiple of it. */
const BLOCK_BYTES = 2 ** 16;
const SEGMENT_BYTES = 2 ** 20;

/**
 * Walks the elements, and has each segment of whole blocks uncompressed as a stream of its own. That throws if a copy
 * does reach further back. https://github.com/google/snappy/blob/main/format_description.txt
 */
export async function* uncompressStream(pieces: AsyncIterable<Buffer>): AsyncGenerator<Uint8Array> {
  let bytes: Buffer = Buffer.alloc(0);
  let [start, at, size] = [-1, 0, 0];
  function takeSegment(): Promise<Uint8Array> {
    const length = new Uint8Array(5);
    const stream = Buffer.concat([length.subarray(0, writeVarint(length, 0, size)), bytes.subarray(start, at)]);
    const segment = uncompress(stream, size);
    [start, size] = [at, 0];
    return segment;
  }
  /** Returns whether a segment is complete. An element's header has up to five bytes. */
  function walk(end: number): boolean {
    while (at < end) {
      const kind = bytes[at] & 3;
      let length = bytes[at] >> 2;
      if (kind === 0) {
        const lengthBytes = Math.max(0, length - 59);
        if (lengthBytes > 0) length = bytes.readUIntLE(at + 1, lengthBytes);
        at += lengthBytes + length + 2;
      } else at += kind === 3 ? 5 : kind + 1;
      size += kind === 1 ? (length & 7) + 4 : length + 1;
      if (size >= SEGMENT_BYTES && size % BLOCK_BYTES === 0 && at <= bytes.length) return true;
    }
    return false;
  }
  for await (const piece of pieces) {
    if (start < 0) {
      start = piece.findIndex((byte) => byte < 0x80) + 1;
      [bytes, at] = [piece, start];
    } else [bytes, at, start] = [Buffer.concat([bytes.subarray(start), piece]), at - start, 0];
    while (walk(bytes.length - 5)) yield takeSegment();
  }
  while (walk(bytes.length)) yield takeSegment();
  if (size > 0) yield takeSegment();
}
