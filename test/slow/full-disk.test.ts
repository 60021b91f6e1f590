import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectVectorsOf, modelAt, provider, texts, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

test('a write that fails leaves no half file, and what was paid for is kept', async () => {
  const [work, api] = [workdir(), await provider()];
  const rows = writeTexts(work.path('in.parquet'), texts(2000));
  await work.ok('bucketize in.parquet --bucket-size 100 -o b');
  await work.ok(`enrich embed b --text text ${modelAt(api.url, 512)} -o e`);
  await work.ok('merge b -o out.parquet');
  const earlier = readFileSync(work.path('out.parquet'));
  // A limit on file size fails a write half-way, as a full disk does, and needs no privileges.
  const wrapper = ['sh', '-c', 'ulimit -f 1000; exec "$@"', 'sh'];
  expect(await work.run('merge e -o out.parquet', { wrapper })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: Cannot write .*out\.parquet: .+\n.+\n.+ exit code 1\.\n$/),
  });
  expect(readFileSync(work.path('out.parquet')).equals(earlier)).toBe(true);

  const command = `enrich embed b --text text ${modelAt(api.url, 511)} --batch-size 20 --concurrency 2 -o e`;
  expect(await work.run(command, { wrapper })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/error: Cannot use the cache/),
  });
  await work.ok(command);
  expect(api.report().inputs).toBeLessThanOrEqual(4000 + 2 * 20);
  await work.ok('merge e -o out.parquet');
  expectVectorsOf(work.path('out.parquet'), rows);
  expect(work.files().filter((name) => name.includes('bucketline') && !name.startsWith('.home'))).toEqual([]);
});
