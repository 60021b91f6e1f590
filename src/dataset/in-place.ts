import { hashValue } from '../common/hash.js';
import { type RowGroupSlice, sliceFile } from '../formats/parquet/file-meta.js';
import type { Dataset, SourceBucket } from './dataset.js';
import { WORK_BUCKET_COLUMN } from './file-output.js';
import { folderName } from './hive.js';
import type { InputTable } from './inputs.js';
import { bucketNumbers } from './partitions.js';

/** A row group of this many rows is large enough to be copied into the output as it is. */
const SLICE_ROWS = 2 ** 18;
const MIN_BUCKET_ROWS = SLICE_ROWS / 2;

/** Buckets that are only row ranges of the input, so that none has to be written. They last as long as it is untouched. */
export function bucketsInPlace({ parts, schema, id: tableId, formats }: InputTable): Dataset {
  // Such buckets end where row groups do, and two copies of a Delta table may differ in that.
  const origin = formats.includes('delta') ? hashValue([tableId, parts.map((part) => part.id)]) : tableId;
  const ranges: Array<{ slices: RowGroupSlice[]; rows: number }> = [{ slices: [], rows: 0 }];
  for (const slice of parts.flatMap((part) => sliceFile(part, SLICE_ROWS))) {
    if (ranges[ranges.length - 1].rows >= MIN_BUCKET_ROWS) ranges.push({ slices: [], rows: 0 });
    ranges[ranges.length - 1].slices.push(slice);
    ranges[ranges.length - 1].rows += slice.to - slice.from;
  }
  const buckets = ranges.map(({ slices, rows }, index): SourceBucket => {
    const id = hashValue([origin, index]);
    return {
      entry: { path: folderName(WORK_BUCKET_COLUMN, String(index)), rows, input: id },
      id,
      parts: [],
      slices,
    };
  });
  const partitions = [bucketNumbers(WORK_BUCKET_COLUMN)];
  return { folder: '', schema, partitions, buckets, origin, steps: [], madeBy: new Map(), stamps: [] };
}
