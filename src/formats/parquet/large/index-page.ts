// A decoder takes a page whole. When a window needs only a small part of its pages, each is unpacked once into a file
// instead, with an index, and every window reads its own rows from there.
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { deltaBinaryUnpack } from 'hyparquet/src/delta.js';
import type { ByteSource } from '../../../storage/store.js';
import { CODECS } from '../../../table/compression.js';
import {
  bitWidth,
  definitionDepth,
  type LeafPath,
  leafOf,
  Physical,
  repeatDepth,
  widthOf,
} from '../../../table/schema.js';
import { expect, indexesOf, lookUp } from '../flat/decode.js';
import { readRuns } from '../flat/rle.js';
import { viewOf } from '../flat/values.js';
import {
  DELTA_BYTE_ARRAY,
  DELTA_LENGTH_BYTE_ARRAY,
  type IndexedPage,
  isDictionaryCoded,
  type Page,
  PLAIN,
} from '../page-format.js';
import { decompressStream } from './decompress.js';
import type { Spill } from './spill.js';

export const CHECKPOINT_ROWS = 1024;
export const MARK_BYTES = 2 ** 16;
const READ_BYTES = 4 * 2 ** 20;
const SCAN_BYTES = 2 ** 16;
/** The index is made in memory, and a page of repeats can hold any number of values. */
const MAX_VALUES = 2 ** 27;

interface Values {
  position?: number;
  starts?: Int32Array;
  ends?: Int32Array;
}

/** The part of a page's body that has not been read yet. */
class Body {
  readonly spill: Spill;
  readonly end: number;
  at: number;

  constructor(spill: Spill, length: number) {
    this.spill = spill;
    this.at = spill.reserve(length);
    this.end = this.at + length;
  }

  peek(length: number): Uint8Array {
    return this.spill.read(this.at, new Uint8Array(Math.min(length, this.end - this.at)));
  }

  take(length: number): Uint8Array {
    const bytes = this.peek(length);
    expect(bytes.length === length);
    this.at += length;
    return bytes;
  }
}

async function writeBody(spill: Spill, source: ByteSource, page: Page, codec: number): Promise<Body> {
  let checksum = 0;
  async function* read(from: number, to: number): AsyncGenerator<Buffer> {
    for (let at = from; at < to; at += READ_BYTES) {
      const bytes = await source.read(at, Math.min(READ_BYTES, to - at));
      if (page.checksum !== undefined) checksum = crc32(bytes, checksum);
      yield Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    }
  }
  // The levels of a version 2 page are never compressed.
  const levelBytes = page.v2 ? page.v2.repeatBytes + page.v2.definitionBytes : 0;
  const start = page.offset + page.headerSize;
  const values = decompressStream(
    read(start + levelBytes, page.offset + page.size),
    page.v2?.isCompressed === false ? CODECS.none : codec,
    page.uncompressedSize - levelBytes,
  );
  const body = new Body(spill, page.uncompressedSize);
  let at = body.at;
  for (const pieces of [read(start, start + levelBytes), values])
    for await (const piece of pieces) {
      expect(at + piece.length <= body.end);
      spill.write(piece, at);
      at += piece.length;
      // For signals and timers.
      await setImmediate();
    }
  expect(at === body.end && (page.checksum === undefined || (checksum | 0) === page.checksum));
  return body;
}

function readLevels(body: Body, count: number, depth: number, statedBytes: number | undefined): Uint8Array | undefined {
  const bytes = body.take(statedBytes ?? (depth > 0 ? viewOf(body.take(4)).getUint32(0, true) : 0));
  if (depth === 0) return undefined;
  const levels = new Uint8Array(count);
  readRuns(bytes, bitWidth(depth), levels);
  return levels;
}

function findPlainValues({ spill, at: position, end }: Body, count: number): Values {
  const [starts, ends] = [new Int32Array(count), new Int32Array(count)];
  const bytes = new Uint8Array(SCAN_BYTES);
  const view = viewOf(bytes);
  for (let index = 0, at = 0, from = 0, to = 0; index < count; index++) {
    if (at + 4 > to) {
      [from, to] = [at, Math.min(at + SCAN_BYTES, end - position)];
      spill.read(position + from, bytes.subarray(0, to - from));
    }
    starts[index] = at + 4;
    at += 4 + view.getUint32(at - from, true);
    expect(position + at <= end);
    ends[index] = at;
  }
  return { position, starts, ends };
}

function readDeltas(body: Body, count: number): Int32Array {
  // Room for deltas of 32 bits, their blocks' headers, and the padding of the last.
  const reader = { view: viewOf(body.peek(5 * count + SCAN_BYTES)), offset: 0 };
  const numbers = new Int32Array(count);
  if (count > 0) deltaBinaryUnpack(reader, count, numbers);
  body.at += reader.offset;
  expect(numbers.every((number) => number >= 0));
  return numbers;
}

function findDeltaValues(body: Body, count: number, encoding: number): Values {
  const ends = readDeltas(body, count);
  const starts = new Int32Array(count);
  if (encoding === DELTA_BYTE_ARRAY) {
    // Each shares a prefix with the one before, which parquet-wasm undoes.
    const suffixes = readDeltas(body, count);
    return { starts, ends: ends.map((prefix, index) => prefix + suffixes[index]) };
  }
  for (let index = 0, at = 0; index < count; index++) {
    starts[index] = at;
    at += ends[index];
    expect(body.at + at <= body.end);
    ends[index] = at;
  }
  return { position: body.at, starts, ends };
}

function lookUpValues(body: Body, count: number, encoding: number, dictionary: IndexedPage, width?: number): Values {
  const { spill } = body;
  const indexes = indexesOf({ encoding, count, values: body.take(body.end - body.at) }, count, dictionary.present);
  function wordsAt(position: number, words: number): Int32Array {
    const found = new Int32Array(count * words);
    lookUp(indexes, spill.read(position, new Int32Array(dictionary.present * words)), words, found);
    return found;
  }
  const { values, spans } = dictionary;
  if (spans) return { position: values, starts: wordsAt(spans.starts, 1), ends: wordsAt(spans.ends, 1) };
  return width === 4 || width === 8 ? { position: spill.write(wordsAt(values as number, width / 4)) } : {};
}

function findValues(body: Body, count: number, encoding: number, width?: number, dictionary?: IndexedPage): Values {
  if (dictionary && isDictionaryCoded(encoding)) return lookUpValues(body, count, encoding, dictionary, width);
  if (width !== undefined)
    return encoding === PLAIN && body.at + count * width <= body.end ? { position: body.at } : {};
  if (encoding === PLAIN) return findPlainValues(body, count);
  expect(encoding === DELTA_LENGTH_BYTE_ARRAY || encoding === DELTA_BYTE_ARRAY);
  return findDeltaValues(body, count, encoding);
}

/** Throws for a page that is unusual or damaged. A dictionary page has no levels, so its path is that of a required leaf. */
export async function indexPage(
  spill: Spill,
  { source, path, codec }: { source: ByteSource; path: LeafPath; codec: number },
  page: Page,
  dictionary?: IndexedPage,
): Promise<IndexedPage> {
  const [levels, full, width] = [page.values, definitionDepth(path), widthOf(leafOf(path))];
  expect(levels <= MAX_VALUES && page.hasRunLevels);
  const body = await writeBody(spill, source, page, codec);
  const repeats = readLevels(body, levels, repeatDepth(path), page.v2?.repeatBytes);
  const definitions = readLevels(body, levels, full, page.v2?.definitionBytes);
  let present = levels;
  if (definitions) for (let at = 0; at < levels; at++) if (definitions[at] !== full) present--;
  const isBits = leafOf(path).physical === Physical.boolean;
  const { position, starts, ends } = isBits
    ? ({} as Values)
    : findValues(body, present, page.encoding, width, dictionary);

  const [checkpoints, marks]: number[][] = [[], []];
  let rows = 0;
  for (let at = 0, value = 0, bytes = 0; at < levels; at++) {
    if ((at === 0 || !repeats?.[at]) && rows++ % CHECKPOINT_ROWS === 0) checkpoints.push(at, value);
    bytes += width ?? 4;
    if (!definitions || definitions[at] === full) {
      if (starts && ends) bytes += ends[value] - starts[value];
      value++;
    }
    for (; bytes >= MARK_BYTES; bytes -= MARK_BYTES) marks.push(rows - 1);
  }
  return {
    rows,
    continuesRow: !!repeats?.[0],
    levels,
    present,
    repeats: repeats && spill.write(repeats),
    definitions: definitions && present < levels ? spill.write(definitions) : undefined,
    hasNullRow: !!definitions?.includes(0),
    checkpoints,
    marks,
    values: position,
    spans: starts && ends && { starts: spill.write(starts), ends: spill.write(ends) },
  };
}
