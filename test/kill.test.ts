// The long version, with kills in every phase, is test/slow/kill.test.ts.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectVectorsOf, provider, texts, until, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

const [ROWS, BATCH, CONCURRENCY, KILLS] = [1500, 10, 2, 2];

test('a run that is killed loses no row, and pays again only for the requests that were open', async () => {
  const [work, api] = [workdir(), await provider({ latency: 5 })];
  const rows = writeTexts(work.path('in.parquet'), texts(ROWS));
  const command = `run embed in.parquet --text text ${api.flags} --bucket-size 200 --batch-size ${BATCH} --concurrency ${CONCURRENCY} -o out.parquet`;
  for (let kill = 1; kill <= KILLS; kill++) {
    const { child, ended } = work.start(command);
    await until(() => api.report().inputs >= 330 * kill);
    child.kill('SIGKILL');
    expect((await ended).signal).toBe('SIGKILL');
    expect(existsSync(work.path('out.parquet'))).toBe(false);
  }
  await work.ok(command);
  expectVectorsOf(work.path('out.parquet'), rows);
  expect(api.report().inputs - api.report().repeats).toBe(ROWS);
  expect(api.report().repeats).toBeLessThanOrEqual(KILLS * CONCURRENCY * BATCH);
});
