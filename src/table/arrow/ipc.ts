import { AsyncByteQueue, RecordBatchStreamWriter, type Table } from 'apache-arrow';
import { joinBytes } from '../../common/memory.js';

/** A destination for Arrow's writers. Their own joins neighbouring chunks that share memory, and so loses bytes. */
export const queueInto = (chunks: Uint8Array[]): AsyncByteQueue =>
  Object.assign(new AsyncByteQueue(), { write: (bytes: Uint8Array) => void chunks.push(bytes) });

/** A table in the IPC stream format, in a buffer of its own. Its columns may share memory. */
export function ipcStreamOf(table: Table): Uint8Array {
  const chunks: Uint8Array[] = [];
  new RecordBatchStreamWriter().reset(queueInto(chunks)).writeAll(table);
  return joinBytes(chunks, Buffer.allocUnsafeSlow);
}
