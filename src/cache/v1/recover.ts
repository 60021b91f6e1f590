// Reads the blocks out of a file that SQLite will no longer read, by going through its pages: https://sqlite.org/fileformat2.html
// Each block has a checksum, so whatever is misread here is only passed over.
import { closeSync, existsSync, fstatSync, openSync, readSync } from 'node:fs';
import { type Block, isIntact } from '../block.js';

/** The first release chose one of these. */
const PAGE_SIZES = [16384, 8192];
const TABLE_LEAF = 0x0d;
const [LOG_HEADER_BYTES, FRAME_HEADER_BYTES] = [32, 24];
const INTEGER_BYTES = [0, 1, 2, 3, 4, 6, 8, 8, 0, 0];

type ReadPage = (number: number) => Buffer;

function readAt(descriptor: number, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  readSync(descriptor, bytes, 0, length, position);
  return bytes;
}

/** The value and where it ends. */
function readVarint(bytes: Buffer, start: number): [number, number] {
  for (let [value, at] = [0, start]; ; ) {
    const byte = bytes.readUInt8(at++);
    value = value * 128 + (byte & 127);
    if (byte < 128) return [value, at];
  }
}

/** Where the write-ahead log has the newest copy of each page. */
function indexLog(log: number, pageSize: number): Map<number, number> {
  const pages = new Map<number, number>();
  const salt = readAt(log, 16, 8);
  for (let at = LOG_HEADER_BYTES; at < fstatSync(log).size; at += FRAME_HEADER_BYTES + pageSize) {
    const header = readAt(log, at, FRAME_HEADER_BYTES);
    if (!header.subarray(8, 16).equals(salt)) break;
    pages.set(header.readUInt32BE(0), at + FRAME_HEADER_BYTES);
  }
  return pages;
}

/** A row's id and its record, which may go on in a chain of other pages. */
function readCell(page: Buffer, cell: number, readPage: ReadPage, pageCount: number): { id: number; record: Buffer } {
  const [size, afterSize] = readVarint(page, page.readUInt16BE(8 + 2 * cell));
  const [id, start] = readVarint(page, afterSize);
  const [maxLocal, minLocal] = [page.length - 35, Math.floor(((page.length - 12) * 32) / 255) - 23];
  if (size <= maxLocal) return { id, record: page.subarray(start, start + size) };
  if (size > pageCount * page.length) throw new RangeError('The record is longer than the file.');
  const surplus = minLocal + ((size - minLocal) % (page.length - 4));
  const local = surplus <= maxLocal ? surplus : minLocal;
  const pieces = [page.subarray(start, start + local)];
  for (let [next, left] = [page.readUInt32BE(start + local), size - local]; left > 0; left -= page.length - 4) {
    const overflow = readPage(next);
    pieces.push(overflow.subarray(4, 4 + left));
    next = overflow.readUInt32BE(0);
  }
  return { id, record: Buffer.concat(pieces) };
}

/** The columns are those of the table `blocks`: id, answered_at, checksum, keys and body. */
function parseBlock(record: Buffer): Block {
  let [valueAt, typeAt] = readVarint(record, 0);
  const [, answeredAt, checksum, keys, body] = Array.from({ length: 5 }, () => {
    const [type, next] = readVarint(record, typeAt);
    const length = INTEGER_BYTES[type] ?? Math.floor((type - 12) / 2);
    [typeAt, valueAt] = [next, valueAt + length];
    return record.subarray(valueAt - length, valueAt);
  });
  const numberIn = (bytes: Buffer): number => bytes.reduce((value, byte) => value * 256 + byte, 0);
  return { answeredAt: numberIn(answeredAt), checksum: numberIn(checksum), keys, body };
}

function* blocksIn(file: number, log: number | undefined, pageSize: number): Generator<Block> {
  const logged = log === undefined ? new Map<number, number>() : indexLog(log, pageSize);
  const filed = Math.ceil(fstatSync(file).size / pageSize);
  const pageCount = filed + logged.size;
  const readPage: ReadPage = (number) => {
    if (number < 1 || number > pageCount) throw new RangeError('There is no such page.');
    const at = logged.get(number);
    return at === undefined ? readAt(file, (number - 1) * pageSize, pageSize) : readAt(log as number, at, pageSize);
  };
  function readBlock(page: Buffer, cell: number): { id: number; block: Block } | undefined {
    try {
      const { id, record } = readCell(page, cell, readPage, pageCount);
      const block = parseBlock(record);
      return block.keys.length > 0 && isIntact(block) ? { id, block } : undefined;
    } catch (error) {
      if (error instanceof RangeError) return undefined;
      throw error;
    }
  }

  const places = new Map<number, [page: number, cell: number]>();
  for (let number = 1; number <= pageCount; number++) {
    const page = readPage(number);
    const cells = page[0] === TABLE_LEAF ? Math.min(page.readUInt16BE(3), pageSize / 16) : 0;
    for (let cell = 0; cell < cells; cell++) {
      const found = readBlock(page, cell);
      if (found) places.set(found.id, [number, cell]);
    }
  }
  for (const [, [number, cell]] of [...places].sort(([a], [b]) => a - b)) {
    const found = readBlock(readPage(number), cell);
    if (found) yield found.block;
  }
}

/** The blocks that pass their checksums, oldest first. This process must have no connection to the file. */
export function* recoverBlocks(path: string): Generator<Block> {
  const file = openSync(path, 'r');
  const log = existsSync(`${path}-wal`) ? openSync(`${path}-wal`, 'r') : undefined;
  try {
    // The header, which has the page size, may be the damaged part.
    for (const pageSize of PAGE_SIZES) {
      let count = 0;
      for (const block of blocksIn(file, log, pageSize)) {
        count++;
        yield block;
      }
      if (count > 0) return;
    }
  } finally {
    closeSync(file);
    if (log !== undefined) closeSync(log);
  }
}
