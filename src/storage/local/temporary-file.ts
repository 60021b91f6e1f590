import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/** A file without a name, which the system removes when it is closed or the process ends. */
export class TemporaryFile {
  size = 0;
  readonly #descriptor: number;

  constructor(folder: string) {
    const path = join(folder, `bucketline-${randomUUID()}.tmp`);
    this.#descriptor = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
  }

  /** Returns where the room starts. */
  reserve(length: number): number {
    this.size += length;
    return this.size - length;
  }

  write(values: ArrayBufferView, position = this.reserve(values.byteLength)): number {
    for (let done = 0; done < values.byteLength; )
      done += writeSync(this.#descriptor, values as Uint8Array, done, values.byteLength - done, position + done);
    return position;
  }

  /** Fills `values`. */
  read<Values extends ArrayBufferView>(position: number, values: Values): Values {
    if (readSync(this.#descriptor, values as unknown as Uint8Array, 0, values.byteLength, position) < values.byteLength)
      throw new Error('a temporary file is shorter than what was written to it');
    return values;
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}
