import type { LeafPath } from '../../table/schema.js';
import type { ChunkInfo } from './footer.js';

/** A column chunk in memory. It holds no offsets, so it can be written anywhere in any file. */
export interface ColumnChunk extends ChunkInfo {
  bytes: Uint8Array;
}

/** One column of a row group: a chunk for each of its leaves. */
export type EncodedColumn = ColumnChunk[];

export interface EncodedGroup {
  columns: EncodedColumn[];
  rows: number;
}

/** Whole pages of one leaf, led by their dictionary page if there is one. */
export interface PageRun {
  path: LeafPath;
  codec: number;
  values: number;
  dictionary?: Uint8Array;
  data: Uint8Array;
  /** The stored pages that these were cut from. They choose the decoder. */
  cutFrom?: { codec: number; values: number };
}
