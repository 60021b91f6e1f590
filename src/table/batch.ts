import { BufferType, type Data } from 'apache-arrow';
import { sum } from '../common/collections.js';
import type { Column } from './columns.js';
import { gather, sliceOf } from './gather.js';
import { bitmapOf } from './nesting.js';

/**
 * Rows in memory, in Parquet's own terms: for each column an Arrow array for each of its leaves, holding the
 * physical values under the same nesting. The meaning of the values stays in `columns`.
 */
export interface Batch {
  readonly columns: readonly Column[];
  readonly leaves: ReadonlyArray<readonly Data[]>;
  readonly rows: number;
}

export interface BatchSpan {
  batch: Batch;
  from: number;
  to: number;
}

export const wholeOf = (batch: Batch): BatchSpan => ({ batch, from: 0, to: batch.rows });

/** Adds a row to the last span if it follows that, and otherwise as a new one. */
export function appendRow(spans: BatchSpan[], batch: Batch, row: number): void {
  const last = spans[spans.length - 1];
  if (last?.batch === batch && last.to === row) last.to++;
  else spans.push({ batch, from: row, to: row + 1 });
}

/** One batch from spans of batches with the same columns. There must be at least one span. */
export function joinSpans(spans: readonly BatchSpan[]): Batch {
  const { columns, leaves } = spans[0].batch;
  return {
    columns,
    rows: sum(spans, ({ from, to }) => to - from),
    leaves: leaves.map((arrays, column) =>
      arrays.map(({ type }, leaf) =>
        gather(
          type,
          spans.map(({ batch, from, to }) => ({ data: batch.leaves[column][leaf], from, to })),
        ),
      ),
    ),
  };
}

export const joinBatches = (batches: readonly Batch[]): Batch => joinSpans(batches.map(wholeOf));

export const sliceBatch = ({ batch, from, to }: BatchSpan): Batch => ({
  columns: batch.columns,
  leaves: batch.leaves.map((arrays) => arrays.map((data) => sliceOf(data, from, to))),
  rows: to - from,
});

export const selectColumns = (batch: Batch, positions: readonly number[]): Batch => ({
  columns: positions.map((position) => batch.columns[position]),
  leaves: positions.map((position) => batch.leaves[position]),
  rows: batch.rows,
});

export const byteSize = (batch: Batch): number => batch.leaves.flat().reduce((sum, data) => sum + data.byteLength, 0);

export const sideBySide = (...batches: Batch[]): Batch => ({
  columns: batches.flatMap((batch) => batch.columns),
  leaves: batches.flatMap((batch) => batch.leaves),
  rows: batches[0].rows,
});

/** The batch with some rows null in every column. Its columns must be optional. */
export function withNulls(batch: Batch, isNull: (row: number) => boolean): Batch {
  const kept = bitmapOf(batch.rows, (row) => !isNull(row));
  const masked = (data: Data): Data => {
    const validity = data.nullCount > 0 ? kept.map((bits, at) => bits & data.nullBitmap[at]) : kept;
    return data.clone(data.type, 0, data.length, -1, { ...data.buffers, [BufferType.VALIDITY]: validity });
  };
  return { ...batch, leaves: batch.leaves.map((arrays) => arrays.map(masked)) };
}
