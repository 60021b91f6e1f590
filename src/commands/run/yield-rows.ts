import { Condition } from '../../common/condition.js';
import type { Summary } from '../../common/errors.js';
import type { Row } from '../../engine/plugin.js';
import type { TableWriter } from '../../formats/table-writer.js';
import { ClosedPipeError } from '../../storage/stdout.js';
import type { Batch } from '../../table/batch.js';
import { rowReader } from '../../table/values.js';

/** Gives the rows that a run hands to its writer. The run waits for the reader, and stops if that leaves. */
export async function* yieldRows(
  start: (writer: TableWriter, signal: AbortSignal) => Promise<Summary>,
): AsyncGenerator<Row, Summary> {
  const [changed, left] = [new Condition(), new AbortController()];
  let batch: Batch | undefined;
  let hasEnded = false;
  async function add(next: Batch): Promise<void> {
    batch = next;
    changed.notify();
    await changed.until(() => !batch || left.signal.aborted);
    if (left.signal.aborted) throw new ClosedPipeError();
  }
  const running = start({ add, finish: async () => {} }, left.signal);
  const ended = Promise.allSettled([running]).then(() => {
    hasEnded = true;
    changed.notify();
  });
  try {
    for (;;) {
      await changed.until(() => !!batch || hasEnded);
      if (!batch) return await running;
      const rowAt = rowReader(batch);
      for (let row = 0; row < batch.rows; row++) yield rowAt(row);
      batch = undefined;
      changed.notify();
    }
  } finally {
    left.abort();
    changed.notify();
    await ended;
  }
}
