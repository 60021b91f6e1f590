import { MessageChannel } from 'node:worker_threads';
import { sum } from './collections.js';

const WORTH_FREEING_BYTES = 256 * 1024;

let sink: InstanceType<typeof MessageChannel>['port1'] | undefined;

/** Fresh memory costs a page fault for each 4 kB, which is more than filling it does. So some is used again. */
const SPARE_BYTES = 24 * 2 ** 20;
const spares: ArrayBuffer[] = [];
const allocated = new WeakSet<ArrayBufferLike>();

/** Bytes with any content. Those that are given to `free` may be handed out again. */
export function allocate(length: number): Buffer {
  if (length < WORTH_FREEING_BYTES) return Buffer.allocUnsafeSlow(length);
  const at = spares.findLastIndex(({ byteLength }) => byteLength >= length && byteLength <= 2 * length);
  // With room to spare, since the next one is often a little larger. Pages that are never touched cost nothing.
  const buffer = at < 0 ? Buffer.allocUnsafeSlow(Math.ceil(length * 1.125)).buffer : spares.splice(at, 1)[0];
  allocated.add(buffer);
  return Buffer.from(buffer, 0, length);
}

/**
 * Left to the collector, which sees only a small object, dead buffers pile up to a hundred megabytes or more. One that
 * is sent to a closed port is dropped at once.
 */
function drop(buffer: ArrayBuffer): void {
  if (!sink) {
    sink = new MessageChannel().port1;
    sink.close();
  }
  sink.postMessage(null, [buffer]);
}

/** Takes a buffer that nothing else refers to, for `allocate`. */
function recycle(buffer: ArrayBuffer): void {
  if (buffer.byteLength >= WORTH_FREEING_BYTES) spares.push(buffer);
  while (sum(spares, (spare) => spare.byteLength) > SPARE_BYTES) drop(spares.shift() as ArrayBuffer);
}

/** Frees a large buffer now; it must not be used again. A part of one is left alone, unless `allocate` gave it. */
export function free(bytes: Uint8Array): void {
  const buffer = bytes.buffer as ArrayBuffer;
  if (buffer.byteLength < WORTH_FREEING_BYTES) return;
  if (bytes.byteOffset === 0 && allocated.delete(buffer)) {
    // A buffer that moves is emptied where it was, so a view that is used by mistake shows nothing, not other data.
    recycle(structuredClone(buffer, { transfer: [buffer] }));
  } else if (bytes.byteLength === buffer.byteLength) drop(buffer);
}

const roomFor = (length: number): Buffer =>
  length < WORTH_FREEING_BYTES ? Buffer.allocUnsafe(length) : allocate(length);

/** `Buffer.concat`. Without `room`, that is into memory that `free` can hand out again. */
export function joinBytes(pieces: readonly Uint8Array[], room = roomFor): Buffer {
  const bytes = room(sum(pieces, (piece) => piece.length));
  let at = 0;
  for (const piece of pieces) {
    bytes.set(piece, at);
    at += piece.length;
  }
  return bytes;
}

/** Bytes that arrive in pieces, copied as they come so that the pieces die young. */
export class GrowingBuffer {
  length = 0;
  #bytes: Buffer;

  constructor(expected: number) {
    this.#bytes = roomFor(expected);
  }

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** Keeps the memory for other bytes. */
  clear(): void {
    this.length = 0;
  }

  /** Makes room for this many bytes in all. */
  reserve(length: number): void {
    if (length <= this.#bytes.length) return;
    const larger = roomFor(length);
    this.#bytes.copy(larger, 0, 0, this.length);
    free(this.#bytes);
    // With the room that it has to spare.
    this.#bytes = length < WORTH_FREEING_BYTES ? larger : Buffer.from(larger.buffer);
  }

  append(piece: Uint8Array): void {
    if (this.length + piece.length > this.#bytes.length) this.reserve(2 * (this.length + piece.length));
    this.#bytes.set(piece, this.length);
    this.length += piece.length;
  }
}
