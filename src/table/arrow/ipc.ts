import { AsyncByteQueue, RecordBatchStreamWriter, type Table } from 'apache-arrow';
import { sum } from '../../common/sum.js';

/** A destination for Arrow's writers. Their own joins neighbouring chunks that share memory, and so loses bytes. */
export const queueInto = (chunks: Uint8Array[]): AsyncByteQueue =>
  Object.assign(new AsyncByteQueue(), { write: (bytes: Uint8Array) => void chunks.push(bytes) });

/** A table in the IPC stream format, in a buffer of its own. Its columns may share memory. */
export function ipcStreamOf(table: Table): Uint8Array {
  const chunks: Uint8Array[] = [];
  new RecordBatchStreamWriter().reset(queueInto(chunks)).writeAll(table);
  const stream = new Uint8Array(sum(chunks, ({ length }) => length));
  let at = 0;
  for (const chunk of chunks) {
    stream.set(chunk, at);
    at += chunk.length;
  }
  return stream;
}
