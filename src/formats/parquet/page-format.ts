// The numbers of parquet.thrift that pages are read and written with.

export const PageType = { data: 0, dictionary: 2, dataV2: 3 } as const;

export const PLAIN = 0;
export const PLAIN_DICTIONARY = 2;
export const RLE = 3;
export const BIT_PACKED = 4;
export const DELTA_LENGTH_BYTE_ARRAY = 6;
export const DELTA_BYTE_ARRAY = 7;
export const RLE_DICTIONARY = 8;

export const isDictionaryCoded = (encoding: number): boolean =>
  encoding === RLE_DICTIONARY || encoding === PLAIN_DICTIONARY;

const I32 = 0x15;
const STRUCT = 0x0c;

/** The header of a dictionary page or of a version 1 data page. There are so many that Thrift's bytes are put directly. */
export function pageHeader(
  type: number,
  size: number,
  packedSize: number,
  values: number,
  encoding: number,
): Uint8Array {
  const bytes: number[] = [];
  function nextField(value: number): void {
    bytes.push(I32);
    let rest = 2 * value;
    for (; rest >= 0x80; rest >>>= 7) bytes.push((rest & 0x7f) | 0x80);
    bytes.push(rest);
  }
  [type, size, packedSize].forEach(nextField);
  // Field 5 or field 7, as a step from field 3.
  bytes.push(((type === PageType.data ? 2 : 4) << 4) | STRUCT);
  (type === PageType.data ? [values, encoding, RLE, RLE] : [values, encoding]).forEach(nextField);
  return Uint8Array.of(...bytes, 0, 0);
}

export interface Page {
  offset: number;
  headerSize: number;
  size: number;
  uncompressedSize: number;
  checksum?: number;
  values: number;
  encoding: number;
  /** Not so in the files of some old writers. */
  hasRunLevels: boolean;
  v2?: { repeatBytes: number; definitionBytes: number; isCompressed?: boolean };
  /** The rows that start in the page. Undefined until its repetition levels have been read. */
  rows?: number;
  /** The page opens with the rest of an earlier page's row. */
  continuesRow?: boolean;
  /** Where values start in the decompressed page. They are kept when its temporary copy is dropped. */
  marks?: number[];
  /** Unpacking has failed, or has shown that its values are in an encoding that only parquet-wasm reads. */
  needsWasm?: boolean;
  /** Set on a dictionary page, once it has been read. */
  longestValue?: number;
}

/** Positions are those in the spill. Here the rest of an earlier page's row counts as a row. */
export interface IndexedPage {
  rows: number;
  continuesRow: boolean;
  /** The number of levels, and of values that are not null. */
  levels: number;
  present: number;
  /** A byte for each level. Left out if the leaf is in no list, and if it has no nulls. */
  repeats?: number;
  definitions?: number;
  hasNullRow: boolean;
  /** The first level and the first value of every `CHECKPOINT_ROWS`th row, in turn. */
  checkpoints: number[];
  /** The row in which each `MARK_BYTES` of decoded values are complete. */
  marks: number[];
  /** Left out if only the sizes of the values are known. */
  values?: number;
  /** For values whose length varies: where each starts and ends, counted from `values`, in 32 bits. */
  spans?: { starts: number; ends: number };
}
