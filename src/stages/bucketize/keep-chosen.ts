import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { appendRow, type Batch, type BatchSpan, joinSpans } from '../../table/batch.js';
import type { Keyed } from './sort.js';

/**
 * The chosen rows of the input's batches, in the input's order, each with its place in the output and in the input.
 * For batches that begin at `firstRow`, `[from, to)` are their entries in the file.
 */
export async function* keepChosen(
  batches: AsyncIterable<Batch>,
  chosen: FileMeta,
  { firstRow, from, to } = { firstRow: 0, from: 0, to: chosen.rows },
): AsyncGenerator<Keyed & { rows: number[] }> {
  if (from === to) return;
  const list = new TableReader(chosen.schema).batches([chosen], to, from);
  try {
    let current = await list.next();
    let [next, start] = [0, firstRow];
    for await (const batch of batches) {
      const spans: BatchSpan[] = [];
      const [places, rows]: number[][] = [[], []];
      while (!current.done) {
        const [[numbers], [positions]] = current.value.leaves;
        const row = numbers.values[next] - start;
        if (row >= batch.rows) break;
        appendRow(spans, batch, row);
        places.push(positions.values[next]);
        rows.push(start + row);
        if (++next === current.value.rows) [current, next] = [await list.next(), 0];
      }
      start += batch.rows;
      if (spans.length > 0) yield { batch: joinSpans(spans), keys: Float64Array.from(places), rows };
      if (current.done) return;
    }
  } finally {
    await list.return(undefined);
  }
}
