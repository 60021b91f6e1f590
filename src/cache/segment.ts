// A segment is a file of blocks, to which one process appends. docs/format.md has the layout.
import { randomBytes } from 'node:crypto';
import { closeSync, fdatasyncSync, fstatSync, openSync, readSync, writeSync, writevSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { type Block, isIntact } from './block.js';
import { KEY_BYTES } from './keys.js';

export const SEGMENT_SUFFIX = '.seg';
const MAGIC = Buffer.from('BLA2');
const HEADER_BYTES = 28;
const SEARCH_BYTES = 64 * 1024;

/** Names sort by time, and no two writers choose the same. */
export const newFileName = (): string =>
  `${Date.now().toString(16).padStart(12, '0')}-${randomBytes(8).toString('hex')}`;

export const segmentPath = (folder: string, name: string): string => join(folder, name + SEGMENT_SUFFIX);

/** Fewer bytes than asked for only at the end of the file. */
export function readAt(descriptor: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position));
}

export function writeAll(descriptor: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(descriptor, bytes, done);
}

interface Header {
  keysLength: number;
  /** With the header. */
  length: number;
  checksum: number;
  answeredAt: number;
}

function parseHeader(bytes: Buffer): Header | undefined {
  if (bytes.length < HEADER_BYTES || crc32(bytes.subarray(0, 24)) !== bytes.readUInt32LE(24)) return undefined;
  const keysLength = bytes.readUInt32LE(4) * KEY_BYTES;
  const length = HEADER_BYTES + keysLength + bytes.readUInt32LE(8);
  return { keysLength, length, checksum: bytes.readUInt32LE(12), answeredAt: bytes.readDoubleLE(16) };
}

function encodeHeader({ keys, body, checksum, answeredAt }: Block): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.set(MAGIC);
  header.writeUInt32LE(keys.length / KEY_BYTES, 4);
  header.writeUInt32LE(body.length, 8);
  header.writeUInt32LE(checksum, 12);
  header.writeDoubleLE(answeredAt, 16);
  header.writeUInt32LE(crc32(header.subarray(0, 24)), 24);
  return header;
}

/** Undefined if the block is damaged. One of up to `likelyBytes` takes one read. */
export function readBlock(descriptor: number, offset: number, likelyBytes = HEADER_BYTES): Block | undefined {
  const start = readAt(descriptor, offset, likelyBytes);
  const header = parseHeader(start);
  if (!header) return undefined;
  const { keysLength, length, checksum, answeredAt } = header;
  const bytes = length <= start.length ? start : readAt(descriptor, offset, length);
  const [keys, body] = [
    bytes.subarray(HEADER_BYTES, HEADER_BYTES + keysLength),
    bytes.subarray(HEADER_BYTES + keysLength, length),
  ];
  const block = { keys, body, checksum, answeredAt };
  return isIntact(block) ? block : undefined;
}

export const storedLength = ({ keys, body }: Block): number => HEADER_BYTES + keys.length + body.length;

/** Where the next block may start, or the size of the file. */
function findMagic(descriptor: number, from: number, size: number): number {
  for (let at = from; at < size; at += SEARCH_BYTES) {
    const found = readAt(descriptor, at, SEARCH_BYTES + MAGIC.length).indexOf(MAGIC);
    if (found >= 0) return at + found;
  }
  return size;
}

export interface BlockHead extends Pick<Block, 'keys' | 'answeredAt'> {
  offset: number;
}

/**
 * Reads the keys of each block from an offset on, and passes over damage. It stops before a block that is not whole,
 * since its writer may still be at work.
 */
export function scanSegment(
  descriptor: number,
  from: number,
  visit: (head: BlockHead) => void,
): { end: number; isDamaged: boolean } {
  const { size } = fstatSync(descriptor);
  let [offset, isDamaged] = [from, false];
  while (offset + HEADER_BYTES <= size) {
    const header = parseHeader(readAt(descriptor, offset, HEADER_BYTES));
    if (header && offset + header.length > size) break;
    if (header) {
      const keys = readAt(descriptor, offset + HEADER_BYTES, header.keysLength);
      visit({ offset, keys, answeredAt: header.answeredAt });
    }
    isDamaged ||= !header;
    offset = header ? offset + header.length : findMagic(descriptor, offset + 1, size);
  }
  return { end: offset, isDamaged };
}

/** A write outlives a killed process. A power cut may lose the last ones, but damages no earlier block. */
export class SegmentWriter {
  readonly name: string;
  readonly path: string;
  readonly openedAt = performance.now();
  size = 0;
  readonly #descriptor: number;

  constructor(folder: string, name: string) {
    this.name = name;
    this.path = segmentPath(folder, name);
    this.#descriptor = openSync(this.path, 'wx', 0o600);
  }

  /** After an error, nothing more may be appended. */
  append(blocks: readonly Block[]): void {
    const pieces = blocks.flatMap((block) => [encodeHeader(block), block.keys, block.body]);
    let written = writevSync(this.#descriptor, pieces);
    // A disk that is filling up takes part of a write, and reports the error only on the next.
    for (const piece of pieces) {
      if (written < piece.length) writeAll(this.#descriptor, piece.subarray(Math.max(0, written)));
      written -= piece.length;
    }
    for (const block of blocks) this.size += storedLength(block);
  }

  sync(): void {
    fdatasyncSync(this.#descriptor);
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}
