import { MessageChannel } from 'node:worker_threads';

const WORTH_FREEING_BYTES = 256 * 1024;

let sink: InstanceType<typeof MessageChannel>['port1'] | undefined;

/**
 * Frees a large buffer now; it must not be used again. Left to the collector, which sees only a small object, dead
 * buffers pile up to a hundred megabytes or more. One that is sent to a closed port is dropped at once.
 */
export function free(bytes: Uint8Array): void {
  const { buffer } = bytes;
  if (buffer.byteLength < WORTH_FREEING_BYTES || bytes.byteLength !== buffer.byteLength) return;
  if (!sink) {
    sink = new MessageChannel().port1;
    sink.close();
  }
  sink.postMessage(null, [buffer as ArrayBuffer]);
}

/** Bytes that arrive in pieces, copied as they come so that the pieces die young. */
export class GrowingBuffer {
  length = 0;
  #bytes: Buffer;

  constructor(expected: number) {
    this.#bytes = Buffer.allocUnsafe(expected);
  }

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  append(piece: Uint8Array): void {
    if (this.length + piece.length > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(2 * (this.length + piece.length));
      this.#bytes.copy(larger, 0, 0, this.length);
      free(this.#bytes);
      this.#bytes = larger;
    }
    this.#bytes.set(piece, this.length);
    this.length += piece.length;
  }
}
