import { type Batch, type BatchSpan, byteSize, joinSpans, sliceBatch } from './batch.js';
import { WINDOW_BYTES } from './limits.js';

export const MAX_GROUP_ROWS = 32_768;

/** Collects rows from batches of any size into row groups of a good one. */
export class RowGroupBuilder {
  readonly #maxRows: number;
  #spans: BatchSpan[] = [];
  #rows = 0;
  #bytes = 0;

  constructor(maxRows = MAX_GROUP_ROWS) {
    this.#maxRows = maxRows;
  }

  /** Takes rows `[from, to)`, and gives the groups that they fill. */
  *add(batch: Batch, from = 0, to = batch.rows): Generator<Batch> {
    const rowBytes = byteSize(batch) / batch.rows;
    for (let start = from; start < to; ) {
      const room = Math.min(this.#maxRows - this.#rows, Math.ceil((WINDOW_BYTES - this.#bytes) / rowBytes));
      const end = Math.min(to, start + room);
      this.#spans.push({ batch, from: start, to: end });
      this.#rows += end - start;
      this.#bytes += (end - start) * rowBytes;
      start = end;
      if (this.#rows >= this.#maxRows || this.#bytes >= WINDOW_BYTES) yield* this.flush();
    }
  }

  /** Gives the rows that are left, if there are any. */
  *flush(): Generator<Batch> {
    const spans = this.#spans;
    this.#spans = [];
    this.#rows = 0;
    this.#bytes = 0;
    if (spans.length > 0) yield spans.length === 1 ? sliceBatch(spans[0]) : joinSpans(spans);
  }
}
