import { utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cachedJob } from '../helpers/cached-job.js';
import { expectVectorsOf, modelAt, texts, writeTexts } from '../helpers/tables.js';

test('only what is new is paid for', async () => {
  const rows = Array.from({ length: 100_000 }, (_, row) => `text ${(row * 7919) % 1000}`);
  const { work, api, embed } = await cachedJob(rows);
  expect(await embed('-o a.parquet')).toMatchObject({ billed: 1000, json: { enriched: 1000, cached: 99_000 } });
  expect(await embed('-o a.parquet')).toMatchObject({ billed: 0, json: { cached: 100_000, requests: 0 } });
  expect(await embed('-o b.parquet')).toMatchObject({
    billed: 0,
    json: { cached: 100_000, oldestAnswerSeconds: expect.any(Number) },
  });
  expectVectorsOf(work.path('b.parquet'), rows);

  const changed = writeTexts(work.path('in.parquet'), [
    ...texts(37, 'front'),
    ...rows.map((text, row) => (row % 100 === 5 ? `changed ${row}` : text)),
  ]);
  expect((await embed('--bucket-size 7777 -o a.parquet')).billed).toBe(1037);
  expectVectorsOf(work.path('a.parquet'), changed);
  expect(api.report().repeats).toBe(0);

  for (const other of ['--dimensions 9', '--model openai:text-embedding-3-large']) {
    expect((await embed(`${other} --limit 500 -o c.parquet`)).billed).toBe(500);
  }
});

test('--no-cache leaves the cache alone, yet pays once for equal rows and across a stop', async () => {
  const { work, embed } = await cachedJob([...texts(30), ...texts(30)]);
  expect((await embed('--no-cache --batch-size 10 --max-requests 2 -o a.parquet', 75)).billed).toBe(20);
  expect((await embed('--no-cache -o a.parquet')).billed).toBe(10);
  // A file that was only touched has the same rows.
  utimesSync(work.path('in.parquet'), 1, 1);
  expect((await embed('--no-cache -o a.parquet')).billed).toBe(0);
  expect(work.files()).toEqual(['a.parquet', 'in.parquet']);
});

test('--every-row sends each row once, also across a stop', async () => {
  const { embed } = await cachedJob(Array(25).fill('same'));
  await embed('-o warm.parquet');
  expect((await embed('--every-row --batch-size 5 --max-requests 2 -o a.parquet', 75)).billed).toBe(10);
  expect((await embed('--every-row -o a.parquet')).billed).toBe(15);
  expect((await embed('--every-row -o a.parquet')).billed).toBe(0);
});

test('--refresh and --max-age ask again, and a refresh that was stopped goes on', async () => {
  const { embed } = await cachedJob([...texts(20), 'text 0']);
  await embed('-o a.parquet');
  expect((await embed('--max-age 1h -o a.parquet')).billed).toBe(0);
  expect((await embed('--max-age 1ms -o a.parquet')).billed).toBe(20);
  expect((await embed('--refresh --batch-size 5 --max-requests 3 -o a.parquet', 75)).billed).toBe(15);
  expect((await embed('--refresh -o a.parquet')).billed).toBe(5);
  expect((await embed('--refresh -o a.parquet')).billed).toBe(20);
});

test('cache stats and cache prune', async () => {
  const { work, api, embed } = await cachedJob(texts(500));
  const env = { BUCKETLINE_CACHE_DIR: work.path('cache') };
  const cache = async (command) => (await work.ok(`cache ${command} --json`, { env })).json;
  await embed('-o a.parquet');
  await work.ok(`run embed in.parquet --text text ${modelAt(api.url, 512)} --limit 400 -o b.parquet`, { env });

  const { folder, jobs } = await cache('stats');
  const [small, large] = jobs.sort((a, b) => a.bytes - b.bytes);
  expect([folder, small.answers, large.answers, large.label]).toEqual([
    work.path('cache'),
    500,
    400,
    expect.stringContaining('3-small (512)'),
  ]);
  expect((await cache('prune')).answers).toBe(0);
  expect((await cache('prune --older-than 1h')).answers).toBe(0);
  expect(await cache(`prune --job ${large.id.slice(0, 8)}`)).toEqual({ answers: 400, bytes: large.bytes });
  expect((await embed('-o c.parquet')).billed).toBe(0);
  expect((await cache('prune --older-than 1ms')).answers).toBe(500);
  expect(work.files('cache')).toEqual([]);
});
