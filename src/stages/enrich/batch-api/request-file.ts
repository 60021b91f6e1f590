import { closeSync, openSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Digest } from '../../../cache/keys.js';
import type { RequestLines } from '../../../plugins/providers/batch/protocol.js';
import { storageError } from '../../../storage/errors.js';
import { NAME_LENGTH } from './request-id.js';

const CHUNK_BYTES = 2 ** 20;

/** Stands in a line for the name of its batch, which is not known until the line is sent. */
export const NO_NAME = '_'.repeat(NAME_LENGTH);

export interface Request {
  digest: Digest;
  bytes: number;
  /** Where the name goes in its line. */
  nameAt: number;
  tokens: number;
  maxCost: number;
}

/** Requests that wait on this machine's disk for a batch, first in, first out. */
export class RequestFile {
  requests: Request[] = [];
  bytes = 0;
  readonly #path: string;
  #file?: number;
  #unwritten: string[] = [];
  #written = 0;
  /** Where the first of `requests` begins. */
  #start = 0;

  constructor(path: string) {
    this.#path = path;
  }

  /** `line` has its id first, and no newline. */
  add(line: string, { digest, tokens, maxCost }: Pick<Request, 'digest' | 'tokens' | 'maxCost'>): void {
    const bytes = Buffer.byteLength(line) + 1;
    this.requests.push({ digest, bytes, nameAt: line.indexOf(NO_NAME), tokens, maxCost });
    this.#unwritten.push(line, '\n');
    this.bytes += bytes;
    if (this.#start + this.bytes - this.#written >= CHUNK_BYTES) this.#write();
  }

  /** The first `count` requests, as those of the batch with that name. */
  first(count: number, name: string): RequestLines {
    this.#write();
    const [path, start, requests] = [this.#path, this.#start, this.requests.slice(0, count)];
    return {
      count,
      bytes: requests.reduce((total, { bytes }) => total + bytes, 0),
      async *read() {
        const file = await open(path);
        try {
          for (let [from, position] = [0, start]; from < count; ) {
            let [to, length] = [from, 0];
            while (to < count && length < CHUNK_BYTES) length += requests[to++].bytes;
            const { buffer } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
            for (let offset = 0; from < to; offset += requests[from++].bytes)
              buffer.write(name, offset + requests[from].nameAt);
            position += length;
            yield buffer;
          }
        } finally {
          await file.close();
        }
      },
    };
  }

  /** Forgets the first `count`. Once none is left, the file starts anew. */
  drop(count: number): void {
    for (const { bytes } of this.requests.splice(0, count)) {
      this.#start += bytes;
      this.bytes -= bytes;
    }
    if (this.requests.length === 0) this.close();
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    [this.#file, this.#start, this.#written, this.#unwritten] = [undefined, 0, 0, []];
  }

  #write(): void {
    try {
      this.#file ??= openSync(this.#path, 'w', 0o600);
      writeFileSync(this.#file, this.#unwritten.splice(0).join(''));
      this.#written = this.#start + this.bytes;
    } catch (error) {
      throw storageError('write', this.#path, error);
    }
  }
}
