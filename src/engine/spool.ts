import { storageError } from '../storage/errors.js';
import { TemporaryFile } from '../storage/local/temporary-file.js';

const MEMORY_BYTES = 48 * 2 ** 20;
const SEGMENT_BYTES = 256 * 2 ** 20;

class Segment extends TemporaryFile {
  /** The answers in it that are still wanted. */
  held = 0;
}

export type Spooled = Uint8Array | { segment: Segment; offset: number; length: number };

/**
 * Holds answers until their rows are written: in memory up to a limit, and past it in unnamed files. So one slow
 * request neither stops the others nor makes memory grow.
 */
export class Spool {
  readonly #folder: string;
  readonly #memoryBytes: number;
  readonly #segments = new Set<Segment>();
  #current?: Segment;
  #inMemory = 0;

  constructor(folder: string, memoryBytes = MEMORY_BYTES) {
    this.#folder = folder;
    this.#memoryBytes = memoryBytes;
  }

  get isHalfFull(): boolean {
    return this.#inMemory > this.#memoryBytes / 2;
  }

  hold(bytes: Uint8Array): Spooled {
    if (this.#inMemory + bytes.length <= this.#memoryBytes) {
      this.#inMemory += bytes.length;
      return bytes;
    }
    try {
      if (!this.#current || this.#current.size > SEGMENT_BYTES) this.#current = new Segment(this.#folder);
      const segment = this.#current;
      this.#segments.add(segment);
      const offset = segment.write(bytes);
      segment.held++;
      return { segment, offset, length: bytes.length };
    } catch (error) {
      throw storageError('write in', this.#folder, error);
    }
  }

  read(spooled: Spooled): Uint8Array {
    if (spooled instanceof Uint8Array) return spooled;
    return spooled.segment.read(spooled.offset, Buffer.allocUnsafe(spooled.length));
  }

  release(spooled: Spooled): void {
    if (spooled instanceof Uint8Array) this.#inMemory -= spooled.length;
    else if (--spooled.segment.held === 0) this.#drop(spooled.segment);
  }

  close(): void {
    for (const segment of this.#segments) this.#drop(segment);
  }

  #drop(segment: Segment): void {
    if (this.#segments.delete(segment)) segment.close();
    if (this.#current === segment) this.#current = undefined;
  }
}
