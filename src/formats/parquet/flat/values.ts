import type { Data } from 'apache-arrow';
import { isSet } from '../../../table/nesting.js';
import { Physical } from '../../../table/schema.js';
import { wordsOf } from './fast-path.js';
import { bytesOf, scratch } from './scratch.js';

/** The values of a column that are not null, one after another. Booleans take a word each. */
export type Dense =
  | { count: number; words: Int32Array; width: 1 | 2 }
  | { count: number; bytes: Uint8Array; starts: Int32Array; ends: Int32Array };

/** A loop beats a view and a call for fewer bytes than this. */
const SHORT_BYTES = 192;

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

const [keptValues, keptEnds, keptBits] = [scratch(), scratch(), scratch()];

/**
 * Copies `count` ranges of `source`, one after another, leaving `gap` bytes before each that hold its length. Whole
 * words are moved wherever there is room, since what spills over is then overwritten.
 */
export function copyRanges(
  source: Uint8Array,
  starts: Int32Array,
  ends: Int32Array,
  count: number,
  target: Uint8Array,
  start: number,
  gap: 0 | 4,
): number {
  const from = viewOf(source);
  const to = viewOf(target);
  const [lastRead, lastWrite] = [source.length - 4, target.length - 4];
  let at = start;
  for (let index = 0; index < count; index++) {
    const first = starts[index];
    const length = ends[index] - first;
    if (gap === 4) to.setInt32(at, length, true);
    at += gap;
    if (length > SHORT_BYTES || first + length > lastRead || at + length > lastWrite)
      target.set(source.subarray(first, first + length), at);
    else for (let done = 0; done < length; done += 4) to.setInt32(at + done, from.getInt32(first + done, true), true);
    at += length;
  }
  return at;
}

function keepPresent(
  source: Int32Array,
  width: number,
  { length, nullCount, nullBitmap }: Data,
  room = keptValues,
): Int32Array {
  if (nullCount === 0) return source.subarray(0, length * width);
  const kept = room((length - nullCount) * width);
  for (let row = 0, at = 0; at < kept.length; row++) {
    if (!isSet(nullBitmap, row)) continue;
    kept[at++] = source[row * width];
    if (width === 2) kept[at++] = source[2 * row + 1];
  }
  return kept;
}

/** Good until the next call. */
export function denseOf(physical: number, data: Data): Dense {
  const { values, length, nullCount } = data;
  const count = length - nullCount;
  if (physical === Physical.bytes) {
    const offsets = data.valueOffsets as Int32Array;
    return {
      count,
      bytes: bytesOf(values),
      starts: keepPresent(offsets, 1, data),
      ends: keepPresent(offsets.subarray(1), 1, data, keptEnds),
    };
  }
  const width = wordsOf(physical);
  const words =
    physical === Physical.boolean ? keptBits(length) : new Int32Array(values.buffer, values.byteOffset, length * width);
  if (physical === Physical.boolean)
    for (let row = 0; row < length; row++) words[row] = (values[row >> 3] >> (row & 7)) & 1;
  return { count, width, words: keepPresent(words, width, data) };
}

export function plainSize(dense: Dense, from = 0, to = dense.count): number {
  if ('words' in dense) return 4 * dense.width * (to - from);
  let size = 4 * (to - from);
  for (let index = from; index < to; index++) size += dense.ends[index] - dense.starts[index];
  return size;
}

/** Returns where they end. */
export function writePlain(out: Uint8Array, start: number, dense: Dense, from: number, to: number): number {
  if ('words' in dense) {
    const { words, width } = dense;
    out.set(new Uint8Array(words.buffer, words.byteOffset + 4 * width * from, 4 * width * (to - from)), start);
    return start + 4 * width * (to - from);
  }
  return copyRanges(dense.bytes, dense.starts.subarray(from), dense.ends.subarray(from), to - from, out, start, 4);
}

export function writeBits(out: Uint8Array, start: number, bits: Int32Array, from: number, to: number): number {
  const end = start + Math.ceil((to - from) / 8);
  out.fill(0, start, end);
  for (let index = 0; index < to - from; index++) out[start + (index >> 3)] |= bits[from + index] << (index & 7);
  return end;
}
