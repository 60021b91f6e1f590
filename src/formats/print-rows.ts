import { ClosedPipeError, stdoutSink } from '../storage/stdout.js';
import type { Batch } from '../table/batch.js';
import { createWriter, STDOUT, screenFormat } from './output-formats.js';
import type { TableView } from './terminal/render-rows.js';

/** To stdout: a table on a terminal, and JSONL in a pipe. */
export async function printRows(batch: Batch, view: TableView): Promise<void> {
  const schema = { columns: [...batch.columns], metadata: new Map() };
  try {
    const writer = await createWriter(stdoutSink(), schema, { output: STDOUT, format: screenFormat(), view });
    await writer?.add(batch);
    await writer?.finish();
  } catch (error) {
    if (!(error instanceof ClosedPipeError)) throw error;
  }
}
