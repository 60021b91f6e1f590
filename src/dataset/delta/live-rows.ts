import { throwIfStopped } from '../../common/errors.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { writeTemporary } from '../../formats/parquet/temporary.js';
import { appendRow, type Batch, type BatchSpan, joinSpans } from '../../table/batch.js';
import { isSet } from '../../table/nesting.js';
import { isDropped } from './stored-columns.js';

/** The rows of a file that are not deleted, with a bit for each. */
export class LiveRows {
  count = 0;
  readonly #bits: Uint8Array;

  constructor(rows: number) {
    this.#bits = new Uint8Array(Math.ceil(rows / 8));
  }

  add(row: number): void {
    this.#bits[row >>> 3] |= 1 << (row & 7);
    this.count++;
  }

  /** The live rows of a batch that begins at row `start` of the file. */
  spansOf(batch: Batch, start: number): BatchSpan[] {
    const spans: BatchSpan[] = [];
    for (let row = 0; row < batch.rows; row++) if (isSet(this.#bits, start + row)) appendRow(spans, batch, row);
    return spans;
  }
}

/** Copies the live rows of a part to a Parquet file. It may stop once it has `limit` of them. */
export async function copyLiveRows(
  part: FileMeta,
  live: LiveRows,
  path: string,
  { limit = live.count, signal }: { limit?: number; signal?: AbortSignal },
): Promise<void> {
  const kept = part.schema.columns.flatMap((column, position) => (isDropped(column) ? [] : position));
  const reader = new TableReader(part.schema, kept);
  async function* batches(): AsyncGenerator<Batch> {
    let [start, taken] = [0, 0];
    for await (const batch of reader.batches([part])) {
      throwIfStopped(signal);
      const spans = live.spansOf(batch, start);
      start += batch.rows;
      if (spans.length === 0) continue;
      const rest = joinSpans(spans);
      taken += rest.rows;
      yield rest;
      if (taken >= limit) return;
    }
  }
  await writeTemporary(path, { ...part.schema, columns: reader.columns }, batches());
}
