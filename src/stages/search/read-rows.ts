import { readAhead } from '../../common/concurrent.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { FileMeta, RowGroupSlice } from '../../formats/parquet/file-meta.js';
import { readSlices } from '../../formats/parquet/read-slices.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { type Batch, joinBatches } from '../../table/batch.js';
import { batchFromValues } from '../../table/shred.js';
import { keepChosen } from '../bucketize/keep-chosen.js';
import type { RowInterval } from '../bucketize/threads.js';
import type { Candidates } from './nearest.js';

/** One column of the rows `[from, to)`. */
export async function* readInterval(
  { schema, parts }: Pick<InputTable, 'schema' | 'parts'>,
  position: number,
  [from, to]: RowInterval,
): AsyncGenerator<Candidates> {
  let end = from;
  for await (const batch of readAhead(new TableReader(schema, [position]).batches(parts, to, from))) {
    const start = end;
    end += batch.rows;
    yield { batch, rowAt: (index) => start + index };
  }
}

/** One column of the rows that `selectRows` has chosen. */
export async function* readChosen(table: InputTable, position: number, chosen: FileMeta): AsyncGenerator<Candidates> {
  const batches = readAhead(new TableReader(table.schema, [position]).batches(table.parts));
  for await (const { batch, rows } of keepChosen(batches, chosen)) yield { batch, rowAt: (index) => rows[index] };
}

/** `rows` are in rising order. */
function* slicesAt(parts: readonly FileMeta[], rows: readonly number[]): Generator<RowGroupSlice> {
  let [start, next] = [0, 0];
  for (const part of parts)
    for (const [group, { rows: length }] of part.groups.entries()) {
      for (; rows[next] < start + length; next++)
        yield { part, group, from: rows[next] - start, to: rows[next] - start + 1 };
      start += length;
    }
}

/** Some columns of the rows at these positions, in that order. */
export async function readRows(table: InputTable, columns: readonly number[], rows: readonly number[]): Promise<Batch> {
  const reader = new TableReader(table.schema, columns);
  if (rows.length === 0) return batchFromValues(reader.columns, Array(columns.length).fill([]), 0);
  const sorted = rows.toSorted((a, b) => a - b);
  const items = [...slicesAt(table.parts, sorted)].map((slice, index) => ({ slice, row: sorted[index] }));
  const found = new Map<number, Batch>();
  for await (const { item, batch } of readSlices(reader, items)) found.set(item.row, batch);
  return joinBatches(rows.map((row) => found.get(row) as Batch));
}
