import { ClosedPipeError, stdoutSink } from '../storage/stdout.js';
import type { Batch } from '../table/batch.js';
import { describeColumn } from '../table/columns.js';
import { rowReader } from '../table/values.js';
import { jsonlWriter } from './json/write-jsonl.js';
import type { TableView } from './terminal/render-rows.js';

/** To stdout: a table on a terminal, and JSONL in a pipe. */
export async function printRows(batch: Batch, view: TableView): Promise<void> {
  const sink = stdoutSink();
  try {
    if (!process.stdout.isTTY) return await jsonlWriter(sink, false).add(batch);
    const { renderRows } = await import('./terminal/render-rows.js');
    const rowAt = rowReader(batch);
    const rows = Array.from({ length: batch.rows }, (_, index) => rowAt(index));
    if (batch.rows > 0)
      await sink.write([Buffer.from(`${renderRows(batch.columns.map(describeColumn), rows, view)}\n`)]);
  } catch (error) {
    if (!(error instanceof ClosedPipeError)) throw error;
  }
}
