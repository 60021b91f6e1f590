import type { Data } from 'apache-arrow';
import { allocate, free, joinBytes } from '../../../common/memory.js';
import { CODECS } from '../../../table/compression.js';
import { isSet } from '../../../table/nesting.js';
import { Physical, Repetition, type SchemaNode } from '../../../table/schema.js';
import type { ColumnChunk } from '../chunk.js';
import { PageType, PLAIN, pageHeader, RLE, RLE_DICTIONARY } from '../page-format.js';
import { dictionaryOf } from './dictionary.js';
import { maxRunBytes, writeLevels, writeRuns } from './rle.js';
import { bytesOf, scratch } from './scratch.js';
import { compress, OFF_THREAD_BYTES } from './snappy.js';
import { statisticsOf } from './statistics.js';
import { type Dense, denseOf, plainSize, writeBits, writePlain } from './values.js';

const PAGE_BYTES = 2 ** 20;

interface Page {
  type: number;
  values: number;
  encoding: number;
  size: number;
  body: Uint8Array | Promise<Uint8Array>;
}

const pageRoom = scratch();

/** `fill` writes at most `room` bytes, and returns where they end. */
function pack(
  room: number,
  compression: 'snappy' | 'none',
  fill: (out: Uint8Array) => number,
): Pick<Page, 'size' | 'body'> {
  const isOwn = room >= OFF_THREAD_BYTES || compression === 'none';
  const out = bytesOf(isOwn ? allocate(room) : pageRoom(Math.ceil(room / 4)));
  const size = fill(out);
  const body = compression === 'snappy' ? compress(out.subarray(0, size)) : out.subarray(0, size);
  return { size, body: body instanceof Promise ? body.finally(() => free(out)) : body };
}

function countPresent({ nullCount, nullBitmap }: Data, from: number, to: number): number {
  if (nullCount === 0) return to - from;
  let count = 0;
  for (let row = from; row < to; row++) if (isSet(nullBitmap, row)) count++;
  return count;
}

function pagesOf(leaf: SchemaNode, data: Data, compression: 'snappy' | 'none'): { pages: Page[]; distinct: Dense } {
  const dense = denseOf(leaf.physical as number, data);
  const isBool = leaf.physical === Physical.boolean;
  const dictionary = isBool ? undefined : dictionaryOf(dense);
  const width = 32 - Math.clz32(Math.max(1, (dictionary?.entries.count ?? 0) - 1));
  const pages: Page[] = [];
  if (dictionary) {
    const { entries } = dictionary;
    const packed = pack(plainSize(entries), compression, (out) => writePlain(out, 0, entries, 0, entries.count));
    pages.push({ type: PageType.dictionary, values: entries.count, encoding: PLAIN, ...packed });
  }
  const size = dictionary || isBool ? dense.count : plainSize(dense);
  const step = 8 * Math.ceil(data.length / Math.max(1, Math.round(size / PAGE_BYTES)) / 8);

  for (let row = 0, from = 0; row < data.length; row += step) {
    const rows = Math.min(step, data.length - row);
    const to = from + (rows === data.length ? dense.count : countPresent(data, row, row + rows));
    const room =
      dictionary || isBool
        ? 1 + maxRunBytes(to - from, width)
        : rows === data.length
          ? size
          : plainSize(dense, from, to);
    const packed = pack(16 + Math.ceil(rows / 8) + room, compression, (out) => {
      const start =
        leaf.repetition === Repetition.optional ? writeLevels(out, data.nullBitmap, row, rows, to - from) : 0;
      if (!dictionary)
        return isBool && 'words' in dense
          ? writeBits(out, start, dense.words, from, to)
          : writePlain(out, start, dense, from, to);
      out[start] = width;
      return writeRuns(out, start + 1, dictionary.indexes, from, to, width);
    });
    pages.push({ type: PageType.data, values: rows, encoding: dictionary ? RLE_DICTIONARY : PLAIN, ...packed });
    from = to;
  }
  return { pages, distinct: dictionary?.entries ?? dense };
}

/** The chunk of a flat column, in version 1 data pages, with a dictionary if its values repeat. */
export async function encodeFlat(leaf: SchemaNode, data: Data, compression: 'snappy' | 'none'): Promise<ColumnChunk> {
  if (leaf.repetition === Repetition.required && data.nullCount > 0)
    throw new Error(`${leaf.name} cannot hold a null.`);
  const { pages, distinct } = pagesOf(leaf, data, compression);
  const statistics = { ...statisticsOf(leaf, distinct), nulls: BigInt(data.nullCount) };
  const bodies = await Promise.all(pages.map(({ body }) => body));
  const headers = pages.map(({ type, values, encoding, size }, index) =>
    pageHeader(type, size, bodies[index].length, values, encoding),
  );
  const hasDictionary = pages[0].type === PageType.dictionary;
  const dictionarySize = hasDictionary ? headers[0].length + bodies[0].length : 0;
  const bytes = joinBytes(headers.flatMap((header, index) => [header, bodies[index]]));
  bodies.forEach(free);
  return {
    codec: CODECS[compression],
    encodings: hasDictionary ? [PLAIN, RLE, RLE_DICTIONARY] : [PLAIN, RLE],
    values: data.length,
    size: bytes.length,
    uncompressedSize: pages.reduce((sum, { size }, index) => sum + headers[index].length + size, 0),
    dictionarySize,
    statistics,
    bytes,
  };
}
