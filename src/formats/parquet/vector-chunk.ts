// Vectors are nearly all the bytes of an embedding job, and their pages are the simplest that Parquet has: two short
// lists of levels, then the floats as they are. Writing them here copies each float once, where parquet-wasm would copy it
// five times and keep the memory. The layout is that of a list of floats, in version 1 data pages:
// https://parquet.apache.org/docs/file-format/data-pages/

import type { Data } from 'apache-arrow';
import { sum } from '../../common/collections.js';
import { free, joinBytes } from '../../common/memory.js';
import { type LeafPath, Repetition } from '../../table/schema.js';
import type { ColumnChunk } from './chunk.js';
import { PageType, PLAIN, pageHeader, RLE } from './page-format.js';

const PAGE_BYTES = 2 ** 20;
const UNCOMPRESSED = 0;
/** Shorter lists take less time in parquet-wasm. */
const MIN_FLOATS = 16;

type Vector = Float32Array | Float64Array | null;

/** The definition levels of an empty list and of a float. That of a null list is 0. */
export interface VectorLevels {
  empty: number;
  value: number;
}

const ALL_OPTIONAL: VectorLevels = { empty: 1, value: 3 };

export function vectorLevels([list, , leaf]: LeafPath): VectorLevels {
  const empty = Number(list.repetition === Repetition.optional);
  return { empty, value: empty + 1 + Number(leaf.repetition === Repetition.optional) };
}

/** Levels as runs of `[count, level]`, after their length in bytes. */
function encodeLevels(runs: Iterable<[count: number, level: number]>): Buffer {
  const bytes = [0, 0, 0, 0];
  for (const [count, level] of runs) {
    if (count <= 0) continue;
    let header = 2 * count;
    for (; header >= 0x80; header >>>= 7) bytes.push((header & 0x7f) | 0x80);
    bytes.push(header, level);
  }
  const levels = Buffer.from(bytes);
  levels.writeUInt32LE(bytes.length - 4);
  return levels;
}

function* repetitionRuns(vectors: readonly Vector[]): Generator<[number, number]> {
  for (const vector of vectors) {
    yield [1, 0];
    yield [(vector?.length ?? 0) - 1, 1];
  }
}

function* definitionRuns(vectors: readonly Vector[], { empty, value }: VectorLevels): Generator<[number, number]> {
  let floats = 0;
  for (const vector of vectors) {
    floats += vector?.length ?? 0;
    if (vector?.length) continue;
    yield [floats, value];
    yield [1, vector ? empty : 0];
    floats = 0;
  }
  yield [floats, value];
}

const countValues = (vectors: readonly Vector[]): number => sum(vectors, (vector) => vector?.length || 1);

function encodePage(vectors: readonly Vector[], levels: VectorLevels): Uint8Array[] {
  const floats = vectors.flatMap((vector) =>
    vector ? new Uint8Array(vector.buffer, vector.byteOffset, vector.byteLength) : [],
  );
  const body = [encodeLevels(repetitionRuns(vectors)), encodeLevels(definitionRuns(vectors, levels)), ...floats];
  const size = sum(body, (piece) => piece.length);
  return [pageHeader(PageType.data, size, size, countValues(vectors), PLAIN), ...body];
}

/** The chunk of a column of lists of floats. No row is cut by the end of a page. */
export function encodeVectors(vectors: readonly Vector[], levels = ALL_OPTIONAL): ColumnChunk {
  const pages: Uint8Array[][] = [];
  for (let from = 0, to = 0; from < vectors.length; from = to) {
    for (let size = 0; to < vectors.length && size < PAGE_BYTES; to++) size += 8 + (vectors[to]?.byteLength ?? 0);
    pages.push(encodePage(vectors.slice(from, to), levels));
  }
  const bytes = joinBytes(pages.flat());
  const size = bytes.length;
  const nulls = BigInt(vectors.filter((vector) => !vector?.length).length);
  const info = { codec: UNCOMPRESSED, encodings: [PLAIN, RLE], size, uncompressedSize: size, dictionarySize: 0 };
  return { ...info, values: countValues(vectors), statistics: { nulls }, bytes };
}

/** The values in the physical array of a list of floats. */
export const floatsOf = (data: Data): Data => data.children[0].children[0].children[0];

/** For an array that shares its floats with no other that is in use. */
export const freeVectors = (data: Data): void => free(new Uint8Array(floatsOf(data).values.buffer));

/** Reads the vectors in the physical array of a list of floats, without copying them. Undefined if one has a null inside. */
export function vectorReader(data: Data): ((row: number) => Vector) | undefined {
  const floats = floatsOf(data);
  const offsets = data.children[0].valueOffsets as Int32Array;
  if (floats.nullCount > 0) return undefined;
  return (row) => (data.getValid(row) ? floats.values.subarray(offsets[row], offsets[row + 1]) : null);
}

/** Encodes vectors from a leaf's physical array, unless its lists are short or have a null inside. */
export function encodeVectorLeaf(path: LeafPath, data: Data): ColumnChunk | undefined {
  const offsets = data.children[0].valueOffsets as Int32Array;
  const vectorAt = vectorReader(data);
  if (!vectorAt || offsets[data.length] - offsets[0] < MIN_FLOATS * data.length) return undefined;
  return encodeVectors(
    Array.from({ length: data.length }, (_, row) => vectorAt(row)),
    vectorLevels(path),
  );
}
