// The pass that compares rows across the whole table. It reads only the columns that decide, and writes only numbers.

import { type Dataset, slicesIn } from '../../dataset/dataset.js';
import type { SerializedTable } from '../../formats/parquet/serialize-table.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { Batch } from '../../table/batch.js';
import { type Selection, selectRows } from '../bucketize/select.js';
import { type PassContext, writePassFile } from './pass-file.js';

export interface ChosenRows {
  /** As `selectRows` makes it. */
  file: SerializedTable;
  /** For each bucket of the input, how many of its rows are in the file. */
  counts: number[];
}

export async function chooseRows(
  { settings }: { settings: Selection },
  { schema, buckets }: Dataset,
  context: PassContext,
): Promise<ChosenRows> {
  const rows = { schema, parts: [], slices: buckets.flatMap(slicesIn) };
  const chosen = await selectRows(rows, settings, { signal: context.signal, scratch: await context.scratch() });
  const counts = buckets.map(() => 0);
  async function* counted(): AsyncGenerator<Batch> {
    let [bucket, end] = [0, buckets[0].entry.rows];
    for await (const batch of new TableReader(chosen.schema).batches([chosen])) {
      for (const row of batch.leaves[0][0].values.subarray(0, batch.rows)) {
        while (row >= end) end += buckets[++bucket].entry.rows;
        counts[bucket]++;
      }
      yield batch;
    }
  }
  return { file: await writePassFile(chosen.schema.columns, counted(), context), counts };
}
