import { createHash } from 'node:crypto';
import { compressSync } from 'snappy';
import { expect, test } from 'vitest';
import { collect } from '../dist/common/concurrent.js';
import { withEncoderVersion } from '../dist/formats/parquet/encoder-version.js';
import { readFileMeta, slicesOf, splitLarge } from '../dist/formats/parquet/file-meta.js';
import { uncompressStream } from '../dist/formats/parquet/flat/snappy.js';
import { TableReader } from '../dist/formats/parquet/table-reader.js';
import { byteSize } from '../dist/table/batch.js';
import { columnReader } from '../dist/table/values.js';
import { duckdb } from './helpers/duckdb.js';
import { workdir } from './helpers/workdir.js';

const MAX_WINDOW_BYTES = 32 * 2 ** 20;

test('a Snappy stream is the same in stretches, wherever its pieces end', async () => {
  const noise = createHash('shake256', { outputLength: 1_500_000 }).digest();
  const bytes = Buffer.concat([noise, Buffer.from(noise.toString('hex', 0, 600_000).replaceAll('a', 'a word'))]);
  const packed = compressSync(bytes);
  for (const size of [4099, 2 ** 16, packed.length]) {
    async function* pieces() {
      for (let at = 0; at < packed.length; at += size) yield packed.subarray(at, at + size);
    }
    const stretches = await collect(uncompressStream(pieces()));
    expect([stretches.length, Buffer.concat(stretches).equals(bytes)]).toEqual([3, true]);
  }
});

test('a window is small when a dictionary hides a few huge values, and no row is lost', async () => {
  const path = workdir().path('in.parquet');
  await duckdb(`COPY (SELECT if(i BETWEEN 5000 AND 5299, repeat('x', 200000), (i % 900)::VARCHAR) AS t FROM range(20000) r(i))
    TO '${path}' (STRING_DICTIONARY_PAGE_SIZE_LIMIT 1000000)`);
  const part = await readFileMeta(path);
  const reader = new TableReader(part.schema);
  const pieces = await collect(splitLarge(slicesOf(part)));
  const want = Array.from({ length: 20_000 }, (_, i) => (i >= 5000 && i < 5300 ? 200_000 : String(i % 900).length));
  for (const batches of [
    await collect(reader.batches([part])),
    await Promise.all(pieces.map((piece) => reader.read(piece))),
  ]) {
    expect(Math.max(...batches.map(byteSize))).toBeLessThan(MAX_WINDOW_BYTES);
    const lengths = batches.flatMap((batch) => {
      const textAt = columnReader(batch, 0);
      return Array.from({ length: batch.rows }, (_, row) => textAt(row).length);
    });
    expect(lengths).toEqual(want);
  }
  // Buckets of the first release keep their bytes.
  expect((await withEncoderVersion(3, () => collect(reader.batches([part])))).length).toBe(1);
});
