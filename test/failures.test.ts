import { existsSync, readFileSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scriptedServer } from './helpers/scripted-server.js';
import { column, expectVectorsOf, modelAt, provider, texts, until, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

const embed = (api, flags = '') =>
  `run embed in.parquet --text text ${api.flags} -o out.parquet --json ${flags}`.trim();

test('no row fails under errors, cut connections and hangs', async () => {
  const [work, api] = [workdir(), await provider({ fail: 0.1, reset: 0.05, hang: 0.02 })];
  const rows = writeTexts(work.path('in.parquet'), texts(4000));
  expect((await work.ok(embed(api, '--batch-size 10 --bucket-size 300 --timeout 2s'))).json).toMatchObject({
    enriched: 4000,
    failed: 0,
  });
  expectVectorsOf(work.path('out.parquet'), rows);
  expect(api.report()).toMatchObject({ repeats: 0, faults: expect.toSatisfy((faults) => faults > 50) });
});

test('five bad rows in 10,000 give five errors, and the next run sends only those', async () => {
  const [work, api] = [workdir(), await provider()];
  const bad = [0, 1, 4321, 7000, 9999];
  const rows = writeTexts(
    work.path('in.parquet'),
    texts(10_000).map((text, row) => (bad.includes(row) ? `POISON ${row}` : text)),
  );
  const first = await work.run(embed(api, '--bucket-size 3000'));
  expect([first.code, first.json]).toMatchObject([3, { enriched: 9995, failed: 5, pending: 0 }]);
  expectVectorsOf(
    work.path('out.parquet'),
    rows.map((text, row) => (bad.includes(row) ? null : text)),
  );
  expect(
    column(work.path('out.parquet'), 'embedding_error').flatMap((error, row) => (error === null ? [] : row)),
  ).toEqual(bad);
  expect((await work.ok('status out.parquet --json')).json).toMatchObject({
    rows: { total: 10_000, done: 9995, failed: 5, pending: 0 },
    errors: [{ rows: 5, message: "HTTP 400: '$.input' is invalid." }],
  });

  // The same address now takes every row, and the cache is gone: the output alone says what is left to do.
  api.close();
  const fixed = await provider({ port: api.port, poison: 'POISON 7000' });
  rmSync(work.path('.home'), { recursive: true });
  expect((await work.ok(embed(api, '--bucket-size 3000 --batch-size 1 --max-failed 0.01%'))).json).toMatchObject({
    enriched: 4,
    cached: 9995,
    failed: 1,
  });
  expect(fixed.report()).toMatchObject({ requests: 5, inputs: 4 });

  // That was a success, so the work folder is gone too.
  fixed.close();
  const healthy = await provider({ port: api.port, poison: '\0' });
  expect((await work.ok(embed(api, '--bucket-size 3000 --no-cache'))).json).toMatchObject({ enriched: 1, failed: 0 });
  expect(healthy.report().inputs).toBe(1);
  expectVectorsOf(work.path('out.parquet'), rows);
});

test('a wrong key stops the run, spoils no earlier output, and is written nowhere', async () => {
  const [work, api] = [workdir(), await provider({ key: 'sk-right-key' })];
  writeTexts(work.path('in.parquet'), texts(50));
  await work.ok('bucketize in.parquet --bucket-size 10 -o b');
  await work.ok(`enrich embed b --text text ${api.flags} -o e`, { env: { OPENAI_API_KEY: 'sk-right-key' } });
  const before = work.files('e').map((name) => readFileSync(work.path('e', name)));

  const result = await work.run(
    `enrich embed b --text text ${modelAt(api.url, 9)} --batch-size 1 -o e --json --verbose`,
    { env: { OPENAI_API_KEY: 'sk-wrong-key' } },
  );
  expect([result.code, result.json]).toMatchObject([1, { requests: 1, failed: 0, pending: 50 }]);
  expect(result.stderr).toMatch(/^error: .*refused the key.*\nCheck OPENAI_API_KEY/);
  expect(work.files('e').map((name) => readFileSync(work.path('e', name)))).toEqual(before);
  const everything = [
    result.stdout,
    result.stderr,
    ...work.files().map((name) => readFileSync(work.path(name), 'latin1')),
  ];
  expect(everything.filter((text) => /(right|wrong)-key/.test(text))).toEqual([]);
});

test('spent credit stops the run, and with new credit it goes on where it was', async () => {
  const [work, api] = [workdir(), await provider({ credit: 50, latency: 20 })];
  const rows = writeTexts(work.path('in.parquet'), texts(1000));
  const command = embed(api, '--batch-size 10 --bucket-size 300');
  const stopped = await work.run(command);
  expect([stopped.code, stopped.json]).toMatchObject([1, { enriched: 500, failed: 0, pending: 500 }]);
  expect(stopped.stderr).toContain('no credit left');
  expect(existsSync(work.path('out.parquet'))).toBe(false);

  api.close();
  const funded = await provider({ port: api.port });
  await work.ok(command);
  expect(funded.report().inputs).toBe(500);
  expectVectorsOf(work.path('out.parquet'), rows);
});

test('a closed port stops the run with no row failed', async () => {
  const [work, api] = [workdir(), await provider()];
  api.close();
  writeTexts(work.path('in.parquet'), texts(10));
  const { code, json, stderr } = await work.run(embed(api));
  expect([code, json]).toMatchObject([1, { requests: 0, failed: 0, pending: 10 }]);
  expect(stderr).toMatch(/^error: .*the connection was refused\.\n.+\n.+ Ended with exit code 1\.\n$/m);
});

test('a request that hangs holds up only its own bucket', async () => {
  const work = workdir();
  const rows = writeTexts(work.path('in.parquet'), texts(100));
  await work.ok('bucketize in.parquet --bucket-size 10 -o b');
  const lastIsWritten = () => until(() => existsSync(work.path('e/bucket=9/part-0.parquet')));
  const server = await scriptedServer(({ input }) => (input.includes('text 15') ? lastIsWritten() : undefined));
  expect(
    (await work.ok(`enrich embed b --text text ${server.flags} --batch-size 5 --retries 0 -o e --json`)).json.requests,
  ).toBe(20);
  await work.ok('merge e -o out.parquet');
  expectVectorsOf(work.path('out.parquet'), rows);
});
