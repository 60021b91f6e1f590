import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { BucketlineError, failure, messageOf, throwIfStopped } from '../../common/errors.js';
import { compressionOf, type FileCompression, readChunks, readRange, writeChunks } from './bytes.js';
import type { InputFile } from './input-file.js';

async function* decompressChunks(file: InputFile, kind: FileCompression, signal?: AbortSignal): AsyncGenerator<Buffer> {
  try {
    // An error of the pipeline also reaches whoever reads its last stream.
    const chunks: AsyncIterable<Buffer> =
      kind === 'gzip'
        ? pipeline(Readable.from(readChunks(file)), createGunzip({ chunkSize: 2 ** 18 }), () => {})
        : (await import('./zstd.js')).decompressZstd(readChunks(file));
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

export async function readDecompressedHead(file: InputFile, kind: FileCompression, length: number): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of decompressChunks(file, kind)) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= length) break;
  }
  return head.subarray(0, length);
}

/** The file itself if it is not compressed, else a copy at `path` that is not. */
export async function decompressFile(file: InputFile, path: string, signal?: AbortSignal): Promise<InputFile> {
  const kind = compressionOf(await readRange(file, 0, 4));
  if (!kind) return file;
  await writeChunks(path, decompressChunks(file, kind, signal));
  return { name: file.name, path };
}
