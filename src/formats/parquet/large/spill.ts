import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bytesOf } from '../flat/scratch.js';
import type { IndexedPage } from '../page-format.js';

const MIN_CAPACITY = 256 * 2 ** 20;
const IDLE_MS = 60_000;

/** An unnamed file of unpacked pages. It outlasts a reader, since a file is opened anew for each piece. */
export class Spill {
  readonly pages = new Map<string, Promise<IndexedPage>>();
  size = 0;
  capacity = MIN_CAPACITY;
  users = 0;
  readonly #descriptor: number;

  constructor() {
    const path = join(tmpdir(), `bucketline-${randomUUID()}.tmp`);
    this.#descriptor = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
  }

  /** Returns where the room starts. */
  reserve(length: number): number {
    this.size += length;
    return this.size - length;
  }

  write(values: ArrayBufferView, position = this.reserve(values.byteLength)): number {
    const bytes = bytesOf(values);
    for (let done = 0; done < bytes.length; )
      done += writeSync(this.#descriptor, bytes, done, bytes.length - done, position + done);
    return position;
  }

  /** Fills `values`. */
  read<Values extends ArrayBufferView>(position: number, values: Values): Values {
    if (readSync(this.#descriptor, values as unknown as Uint8Array, 0, values.byteLength, position) < values.byteLength)
      throw new Error('a page ends too soon');
    return values;
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}

let current: Spill | undefined;

function retire(): void {
  if (current?.users === 0) current.close();
  current = undefined;
}

const retireIdle = setTimeout(retire, IDLE_MS).unref();

/**
 * `neededBytes` is the size of all pages that are in use at once. A file of several times that size holds mostly pages
 * that have been read to their end, so it is replaced by an empty one.
 */
export async function withSpill<T>(neededBytes: number, use: (spill: Spill) => Promise<T>): Promise<T> {
  if (current && current.size > Math.max(current.capacity, 4 * neededBytes)) retire();
  current ??= new Spill();
  const spill = current;
  spill.capacity = Math.max(spill.capacity, 4 * neededBytes);
  spill.users++;
  try {
    return await use(spill);
  } finally {
    if (--spill.users === 0 && spill !== current) spill.close();
    retireIdle.refresh();
  }
}
