import { type Compression } from './bytes.js';
import { compressionOf } from './bytes.js';
import type { InputFile } from './input-file.js';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { BucketlineError, failure, messageOf, throwIfStopped } from '../../common/errors.js';
import { chunksOf, readRange, writeChunks } from './bytes.js';

async function* unpackedChunks(file: InputFile, kind: Compression, signal?: AbortSignal): AsyncGenerator<Buffer> {
  try {
    // An error of the pipeline also reaches whoever reads its last stream.
    const chunks: AsyncIterable<Buffer> =
      kind === 'gzip'
        ? pipeline(Readable.from(chunksOf(file)), createGunzip({ chunkSize: 2 ** 18 }), () => {})
        : (await import('./zstd.js')).unpackZstd(chunksOf(file));
    for await (const chunk of chunks) {
      throwIfStopped(signal);
      yield chunk;
    }
  } catch (error) {
    if (error instanceof BucketlineError) throw error;
    const message = `${file.name} is cut short or damaged: ${kind} says "${messageOf(error)}".`;
    throw failure(message, 'Copy or download it again.', error);
  }
}

export async function unpackedHead(file: InputFile, kind: Compression, length: number): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of unpackedChunks(file, kind)) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= length) break;
  }
  return head.subarray(0, length);
}

/** The file itself if it is not compressed, else a copy at `path` that is not. */
export async function unpack(file: InputFile, path: string, signal?: AbortSignal): Promise<InputFile> {
  const kind = compressionOf(await readRange(file, 0, 4));
  if (!kind) return file;
  await writeChunks(path, unpackedChunks(file, kind, signal));
  return { name: file.name, path };
}
