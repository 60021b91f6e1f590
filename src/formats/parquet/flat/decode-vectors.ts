// Lists of floats are most of the bytes of the tables that have them. parquet-wasm takes ten times their size to decode
// them, and keeps it.

import { type Data, makeData } from 'apache-arrow';
import { takeRows } from '../../../table/gather.js';
import { inList, inStruct } from '../../../table/nesting.js';
import { Repetition } from '../../../table/schema.js';
import { physicalType } from '../../../table/shred.js';
import type { PageRun } from '../chunk.js';
import { type VectorLevels, vectorLevels } from '../vector-chunk.js';
import { expect, fixedValues, freePages, type OpenPage, openRun } from './decode.js';
import { wordsOf } from './fast-path.js';
import { readRuns } from './rle.js';
import { scratch } from './scratch.js';

const [repeatRoom, levelRoom] = [scratch(), scratch()];

/** Where each list starts among the floats, which lists are null, and how many floats each page has. */
function findLists(pages: readonly OpenPage[], { empty, value }: VectorLevels) {
  const starts: number[] = [];
  const nulls: number[] = [];
  let floats = 0;
  const present = pages.map(({ count, repeats, levels }) => {
    expect(!!repeats && !!levels);
    const [repeated, defined, before] = [repeatRoom(count), levelRoom(count), floats];
    readRuns(repeats, 1, repeated);
    readRuns(levels, 32 - Math.clz32(value), defined);
    for (let at = 0; at < count; at++) {
      // As in parquet-wasm, the rest of a row of an earlier page counts as a row.
      if (repeated[at] === 0 || starts.length === 0) starts.push(floats);
      if (defined[at] === value) floats++;
      else if (defined[at] > empty || repeated[at] !== 0) expect(false);
      else if (defined[at] < empty) nulls.push(starts.length - 1);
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
  const words = fixedValues(pages, present, dictionary, wordsOf(leaf.physical), all.length);
  freePages(pages, run);

  const type = physicalType(leaf);
  const floats: Data = makeData({ type, ...all, data: new type.ArrayType(words.buffer) } as { type: typeof type });
  const lists = inList(inStruct(floats, leaf.repetition === Repetition.optional, all), valueOffsets);
  const nullBitmap = new Uint8Array((length + 7) >> 3).fill(0xff);
  for (const row of nulls) nullBitmap[row >> 3] ^= 1 << (row & 7);
  const data = inStruct(lists, false, { length, nullBitmap, nullCount: nulls.length });
  return takeRows(data, skip, skip + rows);
}
