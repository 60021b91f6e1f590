// Lists of floats are most of the bytes of the tables that have them. parquet-wasm takes ten times their size to decode
// them, and keeps it.

import { type Data, makeData } from 'apache-arrow';
import { allocate } from '../../../common/memory.js';
import { takeRows } from '../../../table/gather.js';
import { inList, inStruct } from '../../../table/nesting.js';
import { Repetition } from '../../../table/schema.js';
import { physicalType } from '../../../table/shred.js';
import type { PageRun } from '../chunk.js';
import { floatsOf, freeVectors, type VectorLevels, vectorLevels } from '../vector-chunk.js';
import { expect, freePages, type OpenPage, openRun, readFixedValues } from './decode.js';
import { wordsOf } from './fast-path.js';
import { readRepeats } from './rle.js';

/** Where each list starts among the floats, which lists are null, and how many floats each page has. */
function findLists(pages: readonly OpenPage[], { empty, value }: VectorLevels) {
  const starts: number[] = [];
  const nulls: number[] = [];
  let floats = 0;
  const present = pages.map(({ count, repeats, levels }) => {
    expect(!!repeats && !!levels);
    const [repeated, defined] = [readRepeats(repeats, 1, count), readRepeats(levels, 32 - Math.clz32(value), count)];
    const before = floats;
    for (let [r, d] = [0, 0]; r < repeated.length; ) {
      const [goesOn, level] = [repeated[r] !== 0, defined[d]];
      const length = goesOn ? Math.min(repeated[r + 1], defined[d + 1]) : 1;
      // As in parquet-wasm, the rest of a row of an earlier page counts as a row.
      if (!goesOn || starts.length === 0) starts.push(floats);
      if (level === value) floats += length;
      else if (level > empty || goesOn) expect(false);
      else if (level < empty) nulls.push(starts.length - 1);
      repeated[r + 1] -= length;
      defined[d + 1] -= length;
      if (repeated[r + 1] === 0) r += 2;
      if (defined[d + 1] === 0) d += 2;
    }
    return floats - before;
  });
  return { valueOffsets: Int32Array.from([...starts, floats]), nulls, present };
}

/** As `decodeFlat`, for lists of floats. It throws for a null inside one. */
export async function decodeVectors(run: PageRun, skip: number, rows: number): Promise<Data> {
  const leaf = run.path[2];
  const { dictionary, pages } = await openRun(run, true, true);
  const { valueOffsets, nulls, present } = findLists(pages, vectorLevels(run.path));
  const length = valueOffsets.length - 1;
  expect(skip + rows <= length);
  const all = { length: valueOffsets[length], nullCount: 0 };
  const width = wordsOf(leaf.physical);
  const { buffer } = allocate(4 * width * all.length);
  readFixedValues(pages, present, dictionary, width, new Int32Array(buffer, 0, width * all.length));
  freePages(pages, run);

  const type = physicalType(leaf);
  const values = new type.ArrayType(buffer, 0, all.length);
  const floats: Data = makeData({ type, ...all, data: values } as { type: typeof type });
  const lists = inList(inStruct(floats, leaf.repetition === Repetition.optional, all), valueOffsets);
  const nullBitmap = new Uint8Array((length + 7) >> 3).fill(0xff);
  for (const row of nulls) nullBitmap[row >> 3] ^= 1 << (row & 7);
  const data = inStruct(lists, false, { length, nullBitmap, nullCount: nulls.length });
  const wanted = takeRows(data, skip, skip + rows);
  if (floatsOf(wanted).values.buffer !== buffer) freeVectors(data);
  return wanted;
}
