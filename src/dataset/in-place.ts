// Buckets that are only row ranges of the input, so that none has to be written. They last as long as it is untouched.

import { createHash } from 'node:crypto';
import { mapAll } from '../common/concurrent.js';
import { throwIfStopped } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { free } from '../common/memory.js';
import { metadataOf } from '../formats/parquet/arrow-schema.js';
import { type FileMeta, type RowGroupSlice, sliceFile, withFile } from '../formats/parquet/file-meta.js';
import { TableReader } from '../formats/parquet/table-reader.js';
import type { TableSchema } from '../table/columns.js';
import type { Dataset, SourceBucket } from './dataset.js';
import { WORK_BUCKET_COLUMN } from './file-output.js';
import { folderName } from './hive.js';
import { bucketNumbers } from './partitions.js';

/** The first `rows` rows of some files, in the columns of `schema`. */
export interface RowSource {
  schema: TableSchema;
  parts: readonly FileMeta[];
  rows: number;
}

export interface RangeLayout {
  bucketRows: number;
  /** The most rows that are read at once. */
  sliceRows: number;
  /** Whether a bucket that is full goes on to the end of this slice. */
  staysWhole(slice: RowGroupSlice): boolean;
  /** The name of the column of bucket numbers, if they are kept. */
  column?: string;
}

export function bucketsInPlace({ schema, parts, rows }: RowSource, layout: RangeLayout, origin: string): Dataset {
  const ranges: Array<{ slices: RowGroupSlice[]; rows: number }> = [{ slices: [], rows: 0 }];
  let left = rows;
  for (const slice of parts.flatMap((part) => sliceFile(part, layout.sliceRows))) {
    for (let { from } = slice; from < slice.to && left > 0; ) {
      if (ranges[ranges.length - 1].rows >= layout.bucketRows) ranges.push({ slices: [], rows: 0 });
      const range = ranges[ranges.length - 1];
      const count = Math.min(slice.to - from, left, layout.staysWhole(slice) ? left : layout.bucketRows - range.rows);
      range.slices.push({ ...slice, from, to: from + count });
      range.rows += count;
      from += count;
      left -= count;
    }
  }
  const { column = WORK_BUCKET_COLUMN } = layout;
  const buckets = ranges.map(({ slices, rows }, index): SourceBucket => {
    const id = hashValue([origin, index]);
    return { entry: { path: folderName(column, String(index)), rows, input: id }, id, parts: [], slices };
  });
  const partitions = [bucketNumbers(column)];
  return { folder: '', schema, partitions, buckets, origin, steps: [], madeBy: new Map(), stamps: [] };
}

/**
 * A hash of the rows that stays the same when their files are touched or copied. It is of the stored bytes of their
 * columns, in the files that `isRead` picks. The others go by their footers and versions.
 */
export async function hashRows(
  { schema, parts, rows }: RowSource,
  isRead: (part: FileMeta) => boolean,
  { signal, onProgress }: Hooks,
): Promise<string> {
  const table = new TableReader(schema);
  let done = 0;
  const hashBytes = (part: FileMeta, wanted: number): Promise<string> =>
    withFile(part, async (file) => {
      const [reader, hash] = [table.readerOf(part, file), createHash('sha256')];
      for (let [group, row] = [0, 0]; row < wanted; row += part.groups[group++].rows) {
        throwIfStopped(signal);
        onProgress?.({ phase: 'read', done, total: rows });
        for await (const bytes of reader.storedBytes(group)) {
          hash.update(bytes);
          free(bytes);
        }
        done += Math.min(part.groups[group].rows, wanted - row);
      }
      return hash.digest('hex');
    });
  let left = rows;
  const used = parts.flatMap((part) => {
    const wanted = Math.min(left, part.rows);
    left -= wanted;
    return wanted > 0 ? { part, wanted } : [];
  });
  const hashes = await mapAll(
    used,
    async ({ part, wanted }) =>
      hashValue([
        isRead(part) ? await hashBytes(part, wanted) : [part.id, part.version],
        [wanted, part.constants, part.range, part.schema.columns.map(({ node }) => node)],
      ]),
    2,
  );
  return hashValue([hashes, schema.columns.map(({ node }) => node), metadataOf(schema), schema.mergeId]);
}
