import { pipeline, Readable } from 'node:stream';
import { createBrotliDecompress, createGunzip } from 'node:zlib';
import { CODECS } from '../../../table/compression.js';
import { Physical, Repetition } from '../../../table/schema.js';
import { decodeRuns } from '../decode.js';
import { uncompress, uncompressStream } from '../flat/snappy.js';
import { PageType, PLAIN, pageHeader } from '../page-format.js';

/** parquet-wasm keeps several times the memory of the largest page that it has seen. */
const MAX_WHOLE_BYTES = 8 * 2 ** 20;
const ZLIB_OPTIONS = { chunkSize: 2 ** 20 };

/** Has parquet-wasm undo any compression, by showing it the body as one fixed-size value. */
export async function decompress(body: Uint8Array, codec: number, length: number): Promise<Uint8Array> {
  if (codec === CODECS.none) return body;
  const direct = codec === CODECS.snappy && (await uncompress(body, length).catch(() => undefined));
  if (direct) return direct;
  const header = pageHeader(PageType.data, length, body.length, 1, PLAIN);
  const path = [{ name: 'page', repetition: Repetition.required, physical: Physical.fixed, length, children: [] }];
  const [decoded] = await decodeRuns([{ path, codec, values: 1, data: Buffer.concat([header, body]) }], 0, 1);
  return decoded.values.subarray(0, length);
}

/** Decompresses in pieces, so that a large page is never in memory whole, unless it is in LZ4. */
export async function* decompressStream(
  pieces: AsyncGenerator<Buffer>,
  codec: number,
  length: number,
): AsyncGenerator<Uint8Array> {
  const isLarge = length > MAX_WHOLE_BYTES;
  if (codec === CODECS.none) yield* pieces;
  else if (isLarge && codec === CODECS.snappy) yield* uncompressStream(pieces);
  else if (isLarge && codec === CODECS.zstd) yield* (await import('../../input/zstd.js')).decompressZstd(pieces);
  else if (isLarge && (codec === CODECS.gzip || codec === CODECS.brotli)) {
    const inflater = codec === CODECS.gzip ? createGunzip(ZLIB_OPTIONS) : createBrotliDecompress(ZLIB_OPTIONS);
    // An error of either stream ends the iteration.
    yield* pipeline(Readable.from(pieces, { highWaterMark: 1 }), inflater, () => {});
  } else {
    const body = Buffer.concat(await Readable.from(pieces).toArray());
    if (length > 0) yield await decompress(body, codec, length);
  }
}
