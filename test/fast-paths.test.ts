import { readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { Table, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bucketize, merge } from '../dist/index.js';
import { parseWithVectors } from '../dist/plugins/embed/base64-answer.js';
import { column, writeTable } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

test('a table that several threads split comes back whole, and the same rows give the same buckets', async () => {
  const { path } = workdir();
  const texts = Array.from({ length: 50_003 }, (_, row) => (row % 9 ? String(row).padEnd(1200, '.') : null));
  const table = new Table({
    id: vectorFromArray(Int32Array.from(texts.keys())),
    text: vectorFromArray(texts, new Utf8()),
  });
  writeTable(path('in.parquet'), table, { rowGroupSize: 17_000 });
  const split = async (output, limit) => {
    await bucketize({
      input: path('in.parquet'),
      bucketSize: 700,
      output: path(output),
      limit,
      onProgress: limit ? undefined : letThreadStart,
    });
    return JSON.parse(readFileSync(path(output, '_manifest.json'), 'utf8')).buckets;
  };
  vi.stubEnv('BUCKETLINE_CORES', '2');
  const post = vi.spyOn(Worker.prototype, 'postMessage');
  onTestFinished(() => {
    post.mockRestore();
    vi.unstubAllEnvs();
  });
  const stagedOnThreads = () => post.mock.calls.filter(([{ method }]) => method === 'stage').length;
  // On a busy machine this thread could do all the work before the other is ready.
  const letThreadStart = () => stagedOnThreads() || Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
  const buckets = await split('all');
  expect(stagedOnThreads()).toBeGreaterThan(0);
  post.mockClear();
  expect(buckets.map(({ path }) => path)).toEqual(Array.from({ length: 72 }, (_, index) => `bucket=${index}`));
  // So few rows take one thread.
  expect(await split('some', 14_000)).toEqual(buckets.slice(0, 20));
  expect(stagedOnThreads()).toBe(0);
  await merge({ input: path('all'), output: path('out.parquet') });
  expect(column(path('out.parquet'), 'text').findIndex((text, row) => text !== texts[row])).toBe(-1);
  expect(column(path('out.parquet'), 'bucket').findIndex((bucket, row) => bucket !== Math.floor(row / 700))).toBe(-1);
});

test('vectors are taken from the bytes of an answer only where JSON would give the same', () => {
  const base64 = (...floats) => Buffer.from(Float32Array.from(floats).buffer).toString('base64');
  const parse = (text) => parseWithVectors(Buffer.from(text));
  const escaped = base64(1.9999999).replaceAll('/', '\\/');
  const { data } = parse(
    `{"é":1,"data":[{"object":"embedding","embedding" : "${base64(1, 2)}"},{"embedding":"${escaped}"},{"embedding":"AA!A"}]}`,
  );
  expect(data.map(({ embedding }) => embedding)).toEqual([Float32Array.of(1, 2), base64(1.9999999), 'AA!A']);
  const elsewhere = `{"embedding":"${base64(1)}","note":"\\"embedding\\":\\"AAAAAA==\\""}`;
  expect(parse(elsewhere)).toEqual(JSON.parse(elsewhere));
});
