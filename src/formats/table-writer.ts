import type { Batch } from '../table/batch.js';

/** Writes a table batch by batch. `finish` must finish the sink. */
export interface TableWriter {
  add(batch: Batch): Promise<void>;
  finish(): Promise<void>;
}
