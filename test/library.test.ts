import { Field, Int32, Int64, List, Struct, Utf8 } from 'apache-arrow';
import { expect, test } from 'vitest';
import * as library from '../dist/index.js';
import { column, expectVectorsOf, provider, texts, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

const { bucketize, enrich, merge, run, BucketlineError, FatalError } = library;

function setUp(rows) {
  const work = workdir();
  writeTexts(work.path('in.parquet'), rows);
  return {
    work,
    out: work.path('out.parquet'),
    options: { input: work.path('in.parquet'), output: work.path('out.parquet'), cacheDir: work.path('cache') },
  };
}

const counter = {
  name: 'count',
  identity: 1,
  reads: ['text'],
  adds: [{ name: 'length', type: new Int32() }],
  batch: { size: 3 },
  input: (row) => row.text,
  call: async (inputs) => inputs.map((text) => text.length),
};

test('every export is a promise, so the list is deliberate', () => {
  expect(Object.keys(library).sort().join(' ')).toBe(
    'BucketlineError FatalError InputError ThrottledError TransientError bucketize cachePrune cacheStats clusterBundle clusterCreate clusterDescribe clusterSize clusterSubmit clusterTerminate clusterWait compile defineFunction enrich inspect merge pipeline run runRows search status',
  );
});

test('the three steps are functions, with progress', async () => {
  const [{ work, out, options }, api] = [setUp(texts(25)), await provider()];
  const phases = new Set();
  const onProgress = ({ phase, done, total }) => done === total && phases.add(phase);
  expect(await bucketize({ input: options.input, output: work.path('b'), bucketSize: 10, onProgress })).toMatchObject({
    rows: 25,
    buckets: 3,
  });
  const model = { model: 'openai:m', baseUrl: `${api.url}/v1`, text: ['text'] };
  expect(
    await enrich('embed', { ...options, ...model, input: work.path('b'), output: work.path('e'), onProgress }),
  ).toMatchObject({ enriched: 25, cost: null });
  await merge({ input: work.path('e'), output: out, onProgress });
  expectVectorsOf(out, texts(25));
  expect([...phases]).toEqual(['bucketize', 'enrich', 'merge']);
});

test('a misspelt option is refused', async () => {
  const error = await run('embed', { ...setUp(['a']).options, text: 'text', batchsize: 3 }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(BucketlineError);
  expect(error).toMatchObject({ code: 'usage', remedy: expect.stringContaining('"batchSize"') });
});

test('a plain object is a plugin, with isolation and the cache', async () => {
  const { out, options } = setUp(['a', 'bb', 'bad', null, 'bb', 'wrong type', 'ccc']);
  const calls = [];
  async function call(inputs) {
    calls.push(...inputs);
    if (inputs.includes('bad')) throw new TypeError('Not that one.');
    return inputs.map((text) => (text === 'wrong type' ? '10' : text.length));
  }
  const error = await run({ ...counter, call }, options).catch((thrown) => thrown);
  expect(error).toMatchObject({
    code: 'failed-rows',
    summary: { rows: 7, enriched: 3, cached: 1, skipped: 1, failed: 2, pending: 0 },
  });
  expect(column(out, 'length')).toEqual([1, 2, null, null, 2, null, 3]);
  expect(column(out, 'length_error')).toEqual([
    null,
    null,
    'Not that one.',
    null,
    null,
    'length: "10" does not fit the type int32.',
    null,
  ]);

  calls.length = 0;
  expect(await run({ ...counter, call }, { ...options, maxFailed: 2 })).toMatchObject({
    enriched: 0,
    cached: 4,
    skipped: 1,
    failed: 2,
  });
  expect(new Set(calls)).toEqual(new Set(['bad', 'wrong type']));
  expect(column(out, 'length')).toEqual([1, 2, null, null, 2, null, 3]);
});

test('runs with a small budget finish a job that has many bad rows', async () => {
  const rows = texts(300).map((text, row) => (row % 30 === 7 ? `bad ${row}` : text));
  const { out, options } = setUp(rows);
  const call = (inputs) =>
    inputs.some((text) => text.startsWith('bad')) ? Promise.reject(new Error('No.')) : counter.call(inputs);
  const codes = [];
  while (codes.at(-1) !== 'done' && codes.length < 15) {
    const result = run({ ...counter, batch: { size: 128 }, call }, { ...options, maxRequests: 25, maxFailed: '5%' });
    codes.push(
      await result.then(
        () => 'done',
        (error) => error.code,
      ),
    );
  }
  expect(codes.join(' ')).toMatch(/^(try-later )+done$/);
  expect(column(out, 'length')).toEqual(rows.map((text) => (text.startsWith('bad') ? null : text.length)));
});

test('each shard finishes its own refresh, and until all have the dataset is not marked done', async () => {
  const { work, options } = setUp(texts(24));
  await bucketize({ input: options.input, bucketSize: 6, output: work.path('b') });
  const shard = (extra) =>
    enrich(counter, { ...options, input: work.path('b'), output: work.path('e'), ...extra }).catch(
      (error) => error.summary,
    );
  await shard({});
  expect(await shard({ shard: '0/2', refresh: true, maxRequests: 4 })).toMatchObject({ enriched: 6, pending: 6 });
  expect(await shard({ shard: '1/2', refresh: true })).toMatchObject({ enriched: 12 });
  expect([
    work.files('e').includes('_SUCCESS'),
    (await library.status({ input: work.path('e') })).pendingBuckets,
  ]).toEqual([false, ['bucket=2']]);
  expect(await shard({ shard: '0/2', refresh: true })).toMatchObject({ enriched: 6, pending: 0 });
  expect(await shard({ shard: '1/2', refresh: true })).toMatchObject({ enriched: 12 });
  expect(work.files('e').filter((name) => name.startsWith('_'))).toEqual(['_SUCCESS', '_manifest.json']);
});

test('a plugin can add several nested columns', async () => {
  const { out, options } = setUp(['a b', null]);
  const adds = [
    { name: 'words', type: new List(new Field('element', new Utf8(), true)) },
    { name: 'about', type: new Struct([new Field('size', new Int64(), true)]) },
  ];
  await run(
    { ...counter, adds, call: async (inputs) => inputs, values: (text) => [text.split(' '), { size: text.length }] },
    options,
  );
  expect(column(out, 'words').map((words) => words && [...words])).toEqual([['a', 'b'], null]);
  expect(column(out, 'about').map((about) => about?.size)).toEqual([3n, undefined]);
});

test('a plugin that keeps within buckets is told its place', async () => {
  const { options } = setUp(Array(8).fill('same'));
  const places = [];
  const call = async (inputs, { place }) =>
    places.push([place.bucket.split('=')[1], place.chunk, ...place.rows]) && inputs.map(() => 1);
  await run({ ...counter, cache: false, batch: { size: 3, withinBucket: true }, call }, { ...options, bucketSize: 5 });
  expect(places).toEqual([
    ['0', 0, 0, 3],
    ['0', 1, 3, 5],
    ['1', 0, 0, 3],
  ]);
});

test('a fatal error and an abort signal stop the run, with the summary so far', async () => {
  const { options } = setUp(texts(9));
  const fatal = { ...counter, call: () => Promise.reject(new FatalError('No licence.', { remedy: 'Get one.' })) };
  await expect(run(fatal, options)).rejects.toMatchObject({
    code: 'failed',
    remedy: 'Get one.',
    summary: { pending: 9 },
  });

  const controller = new AbortController();
  const call = (inputs) => controller.abort() ?? counter.call(inputs);
  await expect(run({ ...counter, call }, { ...options, signal: controller.signal })).rejects.toMatchObject({
    code: 'interrupted',
    summary: { enriched: 3, pending: 6 },
  });
  expect(await run(counter, options)).toMatchObject({ cached: 3, enriched: 6 });
});
