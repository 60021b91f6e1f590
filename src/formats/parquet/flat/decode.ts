import { Bool, type Data, makeData } from 'apache-arrow';
import { sum } from '../../../common/collections.js';
import { free } from '../../../common/memory.js';
import { CODECS } from '../../../table/compression.js';
import { takeRows } from '../../../table/gather.js';
import { isSet } from '../../../table/nesting.js';
import { Physical, Repetition } from '../../../table/schema.js';
import { physicalType } from '../../../table/shred.js';
import type { PageRun } from '../chunk.js';
import { isDictionaryCoded, PageType, PLAIN, PLAIN_DICTIONARY, RLE } from '../page-format.js';
import { readStruct } from '../thrift.js';
import { wordsOf } from './fast-path.js';
import { isOneRun, readRuns } from './rle.js';
import { bytesOf, scratch } from './scratch.js';
import { uncompress } from './snappy.js';
import { copyRanges, viewOf } from './values.js';

export interface OpenPage {
  count: number;
  encoding: number;
  /** Only of a list. */
  repeats?: Uint8Array;
  levels?: Uint8Array;
  values: Uint8Array;
}

const [levelRoom, indexRoom, startRoom, endRoom] = [scratch(), scratch(), scratch(), scratch()];

export function expect(condition: boolean): asserts condition {
  if (!condition) throw new Error('The pages are not of a kind that is decoded here.');
}

/** Starts on every page at once, so that other threads can undo their compression. */
function openPages(bytes: Uint8Array, codec: number, hasLevels: boolean, isList = false): Promise<OpenPage[]> {
  const unpacked = async (body: Uint8Array, size: number, isPacked = true): Promise<Uint8Array> =>
    bytesOf(codec === CODECS.snappy && isPacked ? await uncompress(body, size) : body);
  async function open(header: ReturnType<typeof readStruct>['struct'], body: Uint8Array): Promise<OpenPage> {
    const { field_1: type, field_2: size, field_5: v1, field_7: dictionary, field_8: v2 } = header;
    if (type === PageType.dataV2) {
      expect(isList || v2.field_6 === 0);
      const end = v2.field_6 + v2.field_5;
      const values = await unpacked(body.subarray(end), size - end, v2.field_7 !== false);
      return {
        count: v2.field_1,
        encoding: v2.field_4,
        repeats: body.subarray(0, v2.field_6),
        levels: hasLevels ? body.subarray(v2.field_6, end) : undefined,
        values,
      };
    }
    const { field_1: count, field_2: encoding } = v1 ?? dictionary;
    expect(type === (hasLevels || v1 ? PageType.data : PageType.dictionary) && (!hasLevels || v1.field_3 === RLE));
    expect(!isList || v1.field_4 === RLE);
    const all = await unpacked(body, size);
    const start = isList ? 4 + viewOf(all).getUint32(0, true) : 0;
    const end = hasLevels ? start + 4 + viewOf(all).getUint32(start, true) : 0;
    const levels = hasLevels ? all.subarray(start + 4, end) : undefined;
    return { count, encoding, repeats: all.subarray(4, start), levels, values: all.subarray(end) };
  }
  const found: Array<Parameters<typeof open>> = [];
  for (let at = 0; at < bytes.length; ) {
    const { struct, length } = readStruct(bytes.subarray(at));
    expect(struct.field_3 >= 0);
    found.push([struct, bytes.subarray(at + length, at + length + struct.field_3)]);
    at += length + struct.field_3;
  }
  return Promise.all(found.map((each) => open(...each)));
}

export async function openRun(
  { codec, ...run }: PageRun,
  hasLevels: boolean,
  isList = false,
): Promise<{ dictionary?: OpenPage; pages: OpenPage[] }> {
  expect(codec === CODECS.snappy || codec === CODECS.none);
  const [[dictionary], pages] = await Promise.all([
    (async () => (run.dictionary?.length ? openPages(run.dictionary, codec, false) : []))(),
    (async () => openPages(run.data, codec, hasLevels, isList))(),
  ]);
  expect(sum(pages, (page) => page.count) === run.values);
  expect(!dictionary || dictionary.encoding === PLAIN || dictionary.encoding === PLAIN_DICTIONARY);
  return { dictionary, pages };
}

export function freePages(pages: readonly OpenPage[], run: PageRun): void {
  for (const { values } of pages) if (values.buffer !== run.data.buffer) free(new Uint8Array(values.buffer));
}

/** Clears the bits of a page's nulls, and returns how many values it has. */
function markNulls({ levels, count }: OpenPage, nullBitmap: Uint8Array, start: number): number {
  if (!levels || isOneRun(levels, count, 1)) return count;
  const read = levelRoom(count);
  readRuns(levels, 1, read);
  let found = count;
  for (let index = 0; index < count; index++) {
    if (read[index] === 1) continue;
    nullBitmap[(start + index) >> 3] ^= 1 << ((start + index) & 7);
    found--;
  }
  return found;
}

/** The bitmap of the rows that have a value, and how many of those each page has. */
function validityOf(pages: readonly OpenPage[], length: number): { nullBitmap: Uint8Array; present: number[] } {
  const nullBitmap = new Uint8Array((length + 7) >> 3).fill(0xff);
  let end = 0;
  const present = pages.map((page) => {
    end += page.count;
    return markNulls(page, nullBitmap, end - page.count);
  });
  return { nullBitmap, present };
}

/** Good until the next call. */
export function indexesOf({ encoding, values }: OpenPage, count: number, entries: number): Int32Array {
  expect(isDictionaryCoded(encoding));
  const indexes = indexRoom(count);
  if (count > 0) readRuns(values.subarray(1), values[0], indexes);
  let most = -1;
  for (let at = 0; at < count; at++) if (indexes[at] > most) most = indexes[at];
  expect(most < entries);
  return indexes;
}

export function lookUp(indexes: Int32Array, entries: Int32Array, width: number, out: Int32Array): void {
  if (width === 1) for (let at = 0; at < indexes.length; at++) out[at] = entries[indexes[at]];
  else
    for (let at = 0; at < indexes.length; at++) {
      out[2 * at] = entries[2 * indexes[at]];
      out[2 * at + 1] = entries[2 * indexes[at] + 1];
    }
}

export function readFixedValues(
  pages: readonly OpenPage[],
  present: number[],
  dictionary: OpenPage | undefined,
  width: number,
  words: Int32Array,
): void {
  const listed = dictionary?.values ?? new Uint8Array();
  const entries = new Int32Array(
    listed.byteOffset === 0 ? listed.buffer : listed.slice().buffer,
    0,
    listed.length >> 2,
  );
  expect(entries.length >= (dictionary?.count ?? 0) * width);
  let at = 0;
  for (const [number, page] of pages.entries()) {
    const out = words.subarray(at, at + width * present[number]);
    expect(page.encoding !== PLAIN || page.values.length >= out.byteLength);
    if (page.encoding === PLAIN) bytesOf(out).set(page.values.subarray(0, out.byteLength));
    else lookUp(indexesOf(page, present[number], dictionary?.count ?? 0), entries, width, out);
    at += out.length;
  }
}

/** Moves values that stand one after another to their rows, from the last back. */
function spread(words: Int32Array, width: number, count: number, nullBitmap: Uint8Array): void {
  for (let row = words.length / width - 1, from = count - 1; row > from; row--) {
    const keep = isSet(nullBitmap, row) ? -1 : 0;
    words[row * width] = keep && words[from * width];
    if (width === 2) words[2 * row + 1] = keep && words[2 * from + 1];
    from += keep;
  }
}

function booleanValues(
  pages: readonly OpenPage[],
  present: number[],
  nullBitmap: Uint8Array,
  length: number,
): Uint8Array {
  const bits = new Uint8Array((length + 7) >> 3);
  let [row, start] = [0, 0];
  for (const [number, { encoding, values, count }] of pages.entries()) {
    expect(encoding === PLAIN && 8 * values.length >= present[number]);
    if (present[number] === count && start % 8 === 0 && count % 8 === 0) {
      bits.set(values.subarray(0, count / 8), start / 8);
      row = start + count;
    } else
      for (let index = 0; index < present[number]; index++, row++) {
        while (!isSet(nullBitmap, row)) row++;
        bits[row >> 3] |= ((values[index >> 3] >> (index & 7)) & 1) << (row & 7);
      }
    start += count;
  }
  return bits;
}

/** Where each of `count` values in the PLAIN encoding starts and ends. */
function findValues(bytes: Uint8Array, count: number, starts: Int32Array, ends: Int32Array): void {
  const view = viewOf(bytes);
  let at = 0;
  for (let index = 0; index < count; index++) {
    const length = view.getInt32(at, true);
    if (length < 0) expect(false);
    starts[index] = at + 4;
    at += 4 + length;
    ends[index] = at;
  }
  expect(at <= bytes.length);
}

/** Sets the offsets of rows `[from, to)`, whose values start with number `first`. Returns the next one's number. */
function addOffsets(
  offsets: Int32Array,
  nullBitmap: Uint8Array,
  from: number,
  to: number,
  starts: Int32Array,
  ends: Int32Array,
  first: number,
): number {
  let next = first;
  let size = offsets[0];
  for (let row = from; row < to; row++) {
    if (isSet(nullBitmap, row)) size += ends[next] - starts[next++];
    offsets[row - from + 1] = size;
  }
  expect(size < 2 ** 31);
  return next;
}

/** Only the rows that are wanted, since a dictionary can make a small page very large. */
function byteValues(
  pages: readonly OpenPage[],
  present: number[],
  dictionary: OpenPage | undefined,
  nullBitmap: Uint8Array,
  [from, to]: [number, number],
): { valueOffsets: Int32Array; data: Uint8Array } {
  const { values: entries = new Uint8Array(), count: entryCount = 0 } = dictionary ?? {};
  const [entryStarts, entryEnds] = [new Int32Array(entryCount), new Int32Array(entryCount)];
  findValues(entries, entryCount, entryStarts, entryEnds);
  const valueOffsets = new Int32Array(to - from + 1);
  const total = sum(present, Number);
  const [starts, ends] = [startRoom(total), endRoom(total)];
  const ranges: Array<{ source: Uint8Array; first: number; end: number }> = [];
  for (let [number, row, at] = [0, 0, 0]; number < pages.length && row < to; number++) {
    const [page, count] = [pages[number], present[number]];
    if (page.encoding === PLAIN) findValues(page.values, count, starts.subarray(at), ends.subarray(at));
    else {
      const indexes = indexesOf(page, count, entryCount);
      lookUp(indexes, entryStarts, 1, starts.subarray(at));
      lookUp(indexes, entryEnds, 1, ends.subarray(at));
    }
    const [firstRow, endRow] = [Math.max(row, from), Math.min(row + page.count, to)];
    let first = at;
    for (let skipped = row; skipped < Math.min(firstRow, endRow); skipped++) if (isSet(nullBitmap, skipped)) first++;
    const end = addOffsets(valueOffsets.subarray(firstRow - from), nullBitmap, firstRow, endRow, starts, ends, first);
    ranges.push({ source: page.encoding === PLAIN ? page.values : entries, first, end });
    row += page.count;
    at += count;
  }
  const data = bytesOf(Buffer.allocUnsafeSlow(valueOffsets[to - from]));
  let at = 0;
  for (const { source, first, end } of ranges)
    at = copyRanges(source, starts.subarray(first), ends.subarray(first), end - first, data, at, 0);
  return { valueOffsets, data };
}

/** Decodes `rows` rows of a flat column, after `skip`. It throws for pages that are unusual or damaged. */
export async function decodeFlat(run: PageRun, skip: number, rows: number): Promise<Data> {
  const [[leaf], length] = [run.path, run.values];
  expect(skip + rows <= length);
  const { dictionary, pages } = await openRun(run, leaf.repetition === Repetition.optional);
  const { nullBitmap, present } = validityOf(pages, length);
  const count = sum(present, Number);
  const type = physicalType(leaf);
  const make = (props: object): Data => makeData({ type, ...props });
  const validity = count < length ? { length, nullBitmap, nullCount: length - count } : { length, nullCount: 0 };
  const wanted = (data: Data): Data => takeRows(data, skip, skip + rows);
  let data: Data;
  if (leaf.physical === Physical.bytes) {
    const bits = count < length ? wanted(makeData({ type: new Bool(), ...validity, data: nullBitmap })) : undefined;
    const values = byteValues(pages, present, dictionary, nullBitmap, [skip, skip + rows]);
    data = make({ length: rows, nullCount: bits?.nullCount ?? 0, nullBitmap: bits?.nullBitmap, ...values });
  } else if (leaf.physical === Physical.boolean) {
    data = wanted(make({ ...validity, data: booleanValues(pages, present, nullBitmap, length) }));
  } else {
    const width = wordsOf(leaf.physical);
    const words = new Int32Array(Buffer.allocUnsafeSlow(4 * length * width).buffer);
    readFixedValues(pages, present, dictionary, width, words);
    spread(words, width, count, nullBitmap);
    data = wanted(make({ ...validity, data: new type.ArrayType(words.buffer) }));
  }
  freePages(pages, run);
  return data;
}
