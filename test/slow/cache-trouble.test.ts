import { closeSync, openSync, readFileSync, statSync, truncateSync, writeFileSync, writeSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cachedJob } from '../helpers/cached-job.js';
import { expectVectorsOf, texts, writeTexts } from '../helpers/tables.js';

function overwrite(path, offset, bytes) {
  const descriptor = openSync(path, 'r+');
  writeSync(descriptor, bytes, 0, bytes.length, offset);
  closeSync(descriptor);
}

test.each([
  ['replaced by text', (path) => writeFileSync(path, 'not a database'.repeat(500))],
  ['cut short', (path) => truncateSync(path, statSync(path).size / 2)],
  [
    'changed in one bit of an answer',
    (path) => {
      const at = readFileSync(path).indexOf(Buffer.from(Float32Array.of('text 1000'.length).buffer));
      overwrite(path, at, Buffer.of(1));
    },
  ],
  ['overwritten in the middle', (path) => overwrite(path, 50_000, Buffer.alloc(50_000, 0x5a))],
])('a cache that is %s costs work and a warning, never a wrong result', async (_, damage) => {
  const { work, embed, cacheFile } = await cachedJob(texts(3000));
  await embed('-o a.parquet');
  damage(cacheFile());
  const { billed, stderr } = await embed('--quiet -o b.parquet');
  expect(stderr).toMatch(/^warning: The cache folder .* was damaged.*\n$/);
  expect(billed).toBeGreaterThan(0);
  expectVectorsOf(work.path('b.parquet'), texts(3000));
  expect(await embed('--quiet -o c.parquet')).toMatchObject({ billed: 0, stderr: '' });
});

test('several processes fill one cache at once, which only its owner can read', async () => {
  const { work, api, embed, cacheFile } = await cachedJob(texts(900));
  const parts = [0, 1, 2].map((part) =>
    writeTexts(work.path(`${part}.parquet`), texts(900).slice(300 * part, 300 * part + 300)),
  );
  await Promise.all(
    parts.map((_, part) =>
      work.ok(
        `run embed ${part}.parquet --text text ${api.flags} --batch-size 2 --cache-dir cache -o out${part}.parquet`,
      ),
    ),
  );
  expect((await embed('-o all.parquet')).billed).toBe(0);
  expectVectorsOf(work.path('all.parquet'), texts(900));
  expect([statSync(cacheFile()).mode & 0o777, statSync(work.path('cache/answers-v2')).mode & 0o777]).toEqual([
    0o600, 0o700,
  ]);
});

test('a cache folder that cannot be used is an error if it was chosen, and a warning if not', async () => {
  const { work, api } = await cachedJob(texts(3));
  const command = `run embed in.parquet --text text ${api.flags} --quiet -o a.parquet`;
  expect(await work.run(`${command} --cache-dir in.parquet/cache`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Cannot use the cache'),
  });
  expect(api.report().requests).toBe(0);
  expect((await work.ok(command, { env: { HOME: work.path('in.parquet') } })).stderr).toMatch(
    /^warning: .*without the cache/,
  );
});
