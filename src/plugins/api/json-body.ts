// JSON requests that hold files as base64. A placeholder stands for each file until the request is written to the
// socket, so a request that waits for its answer holds none of their bytes.

import { randomUUID } from 'node:crypto';
import { sum } from '../../common/collections.js';
import { Condition } from '../../common/condition.js';
import { formatBytes } from '../../common/format.js';
import type { Upload } from '../../net/transport.js';

export interface Loaded {
  bytes: Uint8Array;
  release?(): void;
}

export interface EmbeddedFile {
  hash: string;
  size: number;
  /** What a request has in the place of its bytes. */
  base64: string;
  load(): Promise<Loaded>;
}

/** `files` has each file whose placeholder is in `json`. */
export interface JsonBody {
  json: object;
  files?: readonly EmbeddedFile[];
}

/** No text of a user's can hold it. */
const TAG = `file-${randomUUID()}-`;
const PLACEHOLDER = new RegExp(`(${TAG}[\\da-f]{32})`);
/** A multiple of 3, so that only the last chunk is padded. */
const CHUNK_BYTES = 48 * 1024;
/** For all the requests that are being written. A larger file goes alone. */
const MAX_LOADED_BYTES = 32 * 2 ** 20;

const loaded = { bytes: 0, changed: new Condition() };

export const placeholderFor = (hash: string): string => TAG + hash;

async function* base64Of({ size, load }: EmbeddedFile): AsyncGenerator<Buffer> {
  const fits = (): boolean => loaded.bytes === 0 || loaded.bytes + size <= MAX_LOADED_BYTES;
  while (!fits()) await loaded.changed.until(fits);
  loaded.bytes += size;
  let file: Loaded | undefined;
  try {
    file = await load();
    const bytes = Buffer.from(file.bytes.buffer, file.bytes.byteOffset, size);
    for (let at = 0; at < size; at += CHUNK_BYTES)
      yield Buffer.from(bytes.toString('base64', at, at + CHUNK_BYTES), 'latin1');
  } finally {
    file?.release?.();
    loaded.bytes -= size;
    loaded.changed.notify();
  }
}

const partsOf = (text: string, files: readonly EmbeddedFile[]): Array<string | EmbeddedFile> =>
  text.split(PLACEHOLDER).map((part) => files.find(({ base64 }) => base64 === part) ?? part);

/** JSON text with the files in their places. */
export function withFiles(text: string, files: readonly EmbeddedFile[] = []): string | Upload {
  if (files.length === 0) return text;
  const parts = partsOf(text, files);
  return {
    bytes: sum(parts, (part) => (typeof part === 'string' ? Buffer.byteLength(part) : 4 * Math.ceil(part.size / 3))),
    async *read() {
      for (const part of parts) yield* typeof part === 'string' ? [Buffer.from(part)] : base64Of(part);
    },
  };
}

/** For people: with each file's size in its place. */
export const withFileSizes = (text: string, files: readonly EmbeddedFile[] = []): string =>
  partsOf(text, files)
    .map((part) => (typeof part === 'string' ? part : `<${formatBytes(part.size)}>`))
    .join('');
