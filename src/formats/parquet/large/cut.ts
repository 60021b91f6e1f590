import { sum } from '../../../common/collections.js';
import { bitWidth, definitionDepth, type LeafPath, leafOf, repeatDepth, widthOf } from '../../../table/schema.js';
import { maxRunBytes, writeRuns } from '../flat/rle.js';
import { copyRanges, viewOf } from '../flat/values.js';
import { type IndexedPage, PageType, PLAIN, pageHeader } from '../page-format.js';
import { CHECKPOINT_ROWS } from './index-page.js';
import type { Spill } from './spill.js';

/** Reading this much that is not wanted costs as much as one more read. */
const BYTES_PER_READ = 4096;

/** A version 1 data page of plain values that are not compressed. */
export interface PlainPage {
  levels: number;
  pieces: Uint8Array[];
}

function encodeLevels(levels: Int32Array, depth: number): Uint8Array {
  if (depth === 0) return new Uint8Array();
  const bytes = new Uint8Array(4 + maxRunBytes(levels.length, bitWidth(depth)));
  const end = writeRuns(bytes, 4, levels, 0, levels.length, bitWidth(depth));
  viewOf(bytes).setUint32(0, end - 4, true);
  return bytes.subarray(0, end);
}

function plainPage(path: LeafPath, repeats: Int32Array, definitions: Int32Array, values: Uint8Array): PlainPage {
  const body = [encodeLevels(repeats, repeatDepth(path)), encodeLevels(definitions, definitionDepth(path)), values];
  const size = sum(body, (piece) => piece.length);
  const levels = definitions.length;
  return { levels, pieces: [pageHeader(PageType.data, size, size, levels, PLAIN), ...body] };
}

export const nullRowPage = (path: LeafPath): PlainPage =>
  plainPage(path, new Int32Array(1), new Int32Array(1), new Uint8Array());

const readLevels = (spill: Spill, position: number | undefined, from: number, to: number): Uint8Array | undefined =>
  position === undefined ? undefined : spill.read(position + from, new Uint8Array(to - from));

/** The first level and the first value of a row. */
function locate(spill: Spill, page: IndexedPage, full: number, row: number): [level: number, value: number] {
  if (row >= page.rows) return [page.levels, page.present];
  const checkpoint = 2 * Math.floor(row / CHECKPOINT_ROWS);
  const [first, firstValue, end = page.levels] = page.checkpoints.slice(checkpoint, checkpoint + 3);
  const repeats = readLevels(spill, page.repeats, first, end);
  let at = 0;
  for (let left = row % CHECKPOINT_ROWS; left > 0; left--) at = repeats ? repeats.indexOf(0, at + 1) : at + 1;
  const definitions = readLevels(spill, page.definitions, first, first + at);
  let value = firstValue + at;
  if (definitions) for (let index = 0; index < at; index++) if (definitions[index] !== full) value--;
  return [first + at, value];
}

/** Values `[from, to)` whose lengths vary, each after its length. */
function readSpans(
  spill: Spill,
  base: number,
  spans: { starts: number; ends: number },
  from: number,
  to: number,
): Uint8Array {
  const count = to - from;
  const [starts, ends] = [spans.starts, spans.ends].map((at) => spill.read(at + 4 * from, new Int32Array(count)));
  let [size, first, last] = [4 * count, starts[0] ?? 0, 0];
  for (let index = 0; index < count; index++) {
    size += ends[index] - starts[index];
    first = Math.min(first, starts[index]);
    last = Math.max(last, ends[index]);
  }
  const values = Buffer.allocUnsafeSlow(size);
  if (last - first < count * BYTES_PER_READ) {
    const source = spill.read(base + first, Buffer.allocUnsafeSlow(last - first));
    const shift = (offsets: Int32Array): Int32Array => offsets.map((offset) => offset - first);
    copyRanges(source, shift(starts), shift(ends), count, values, 0, 4);
    return values;
  }
  for (let index = 0, at = 0; index < count; index++) {
    const length = ends[index] - starts[index];
    at = values.writeInt32LE(length, at) + length;
    spill.read(base + starts[index], values.subarray(at - length, at));
  }
  return values;
}

/** Rows `[from, to)` of an unpacked page, whose values must be known, as a page of their own. */
export function cutPage(spill: Spill, path: LeafPath, page: IndexedPage, from: number, to: number): PlainPage {
  const full = definitionDepth(path);
  const [[start, first], [end, last]] = [from, to].map((row) => locate(spill, page, full, row));
  function levelsAt(position: number | undefined, otherwise: number): Int32Array {
    const levels = readLevels(spill, position, start, end);
    return levels ? new Int32Array(levels) : new Int32Array(end - start).fill(otherwise);
  }
  const [base, width] = [page.values as number, widthOf(leafOf(path)) as number];
  const values = page.spans
    ? readSpans(spill, base, page.spans, first, last)
    : spill.read(base + first * width, Buffer.allocUnsafeSlow((last - first) * width));
  return plainPage(path, levelsAt(page.repeats, 0), levelsAt(page.definitions, full), values);
}
