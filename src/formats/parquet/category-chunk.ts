// pandas and Arrow take a categorical's categories, and their order, from the dictionary page. parquet-wasm would list only
// the values that a chunk has, as they come, and so turn low < mid < high into high < low < mid.

import type { Data } from 'apache-arrow';
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js';
import { getOrInsert } from '../../common/collections.js';
import type { ColumnChunk } from './chunk.js';
import { PageType, PLAIN, pageHeader, RLE, RLE_DICTIONARY } from './page-format.js';

function runsOf(values: number[], bitWidth: number): Uint8Array {
  const writer = new ByteWriter();
  if (values.length > 0) writeRleBitPackedHybrid(writer, values, bitWidth);
  return new Uint8Array(writer.getBuffer());
}

function withLength(bytes: Uint8Array): Uint8Array[] {
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return [length, bytes];
}

function page(type: number, values: number, encoding: number, pieces: Uint8Array[]): Buffer {
  const body = Buffer.concat(pieces);
  return Buffer.concat([pageHeader(type, body.length, body.length, values, encoding), body]);
}

/** The values of a dictionary page of text or bytes, with a character for each byte. */
export function readCategories(body: Uint8Array, count: number): string[] {
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.length);
  let end = 0;
  return Array.from({ length: count }, () => {
    const start = end + 4;
    end = start + bytes.readUInt32LE(end);
    return bytes.toString('latin1', start, end);
  });
}

/** The chunk of a flat column of text or bytes, with a dictionary that starts with `categories`. It is not compressed. */
export function encodeCategories(data: Data, isOptional: boolean, categories: readonly string[]): ColumnChunk {
  const numbers = new Map([...new Set(categories)].map((category, index) => [category, index]));
  const values = Buffer.from(data.values.buffer, data.values.byteOffset, data.values.byteLength);
  const levels = Array.from({ length: data.length }, (_, row) => Number(data.getValid(row)));
  const indexes = levels.flatMap((isPresent, row) => {
    if (!isPresent) return [];
    const value = values.toString('latin1', data.valueOffsets[row], data.valueOffsets[row + 1]);
    return getOrInsert(numbers, value, () => numbers.size);
  });
  const bitWidth = 32 - Math.clz32(Math.max(1, numbers.size - 1));

  const entries = [...numbers.keys()].flatMap((value) => withLength(Buffer.from(value, 'latin1')));
  const dictionary = page(PageType.dictionary, numbers.size, PLAIN, entries);
  const body = [
    ...(isOptional ? withLength(runsOf(levels, 1)) : []),
    Uint8Array.of(bitWidth),
    runsOf(indexes, bitWidth),
  ];
  const bytes = Buffer.concat([dictionary, page(PageType.data, data.length, RLE_DICTIONARY, body)]);
  const sizes = { size: bytes.length, uncompressedSize: bytes.length, dictionarySize: dictionary.length };
  const statistics = { nulls: BigInt(data.length - indexes.length) };
  return { ...sizes, codec: 0, encodings: [PLAIN, RLE, RLE_DICTIONARY], values: data.length, statistics, bytes };
}
