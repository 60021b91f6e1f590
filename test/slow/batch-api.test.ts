import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bucketize, enrich, inspect, pipeline, status } from '../../dist/index.js';
import { batchJob, outcomeOf, setUpBatchJob as setUp } from '../helpers/batch-jobs.js';
import { tokensOf } from '../helpers/provider.mjs';
import { column, texts, writeTexts } from '../helpers/tables.js';

// Jobs that take several runs, between which batches expire, queues fill and rows change.

const OPENAI = batchJob('openai');

test.each(['openai', 'anthropic', 'gemini', 'mistral'])(
  'what expires at %s goes again, and what it finished does not',
  async (name) => {
    const { server, go, finish, expectAnswers } = await setUp(batchJob(name), texts(10));
    await go();
    server.end('expired');
    // Gemini returns nothing of a batch that expired.
    expect(await go()).toMatchObject({ code: 'try-later', submitted: name === 'gemini' ? 10 : 5 });
    await finish();
    expectAnswers();
    expect(server.report()).toMatchObject({ inputs: 10, repeats: 0, leftBehind: 0 });
  },
);

test.each(['openai', 'anthropic', 'gemini', 'mistral'])(
  'at the deadline %s is cancelled, and the rest is sent directly',
  async (name) => {
    const { server, go, expectAnswers } = await setUp(batchJob(name), texts(10));
    expect(await go({ deadline: '1h' })).toMatchObject({ code: 'try-later' });
    expect(await go({ deadline: '1ms' })).toMatchObject({ enriched: 10, requests: 10 });
    expectAnswers();
    expect(server.report()).toEqual({ inputs: 10, repeats: 0, inBatches: 5, direct: 5, leftBehind: 0 });
  },
);

test('a run without --batch-api pays for nothing that is in a batch, and collects one that has ended', async () => {
  const { server, go, expectAnswers } = await setUp(OPENAI, texts(5));
  await go();
  expect(await go({ batchApi: false })).toMatchObject({
    code: 'try-later',
    message: expect.stringContaining('--deadline 0s'),
  });
  server.end();
  expect(await go({ batchApi: false })).toMatchObject({ enriched: 5 });
  expectAnswers();
  expect(server.report()).toMatchObject({ direct: 0, repeats: 0 });
});

test('rows may come and go while a batch is open', async () => {
  const { work, server, input, out, go, finish, expectAnswers } = await setUp(OPENAI, texts(6));
  await go();
  const changed = writeTexts(input, ['new', ...texts(6).slice(2).reverse()]);
  expect(await go()).toMatchObject({ submitted: 5 });
  await finish();
  expectAnswers(changed);

  // A batch whose rows have all gone is collected later, for the cache.
  const cacheDir = work.path('kept');
  writeTexts(input, [...changed, 'passing']);
  await go({ cacheDir });
  writeTexts(input, changed.slice(1));
  expect((await go({ cacheDir })).code).toBeUndefined();
  expect((await status({ input: out })).batches).toHaveLength(1);
  server.end();
  await go({ cacheDir });
  writeTexts(input, ['passing']);
  expect(await go({ cacheDir })).toMatchObject({ cached: 1 });
  expect(server.report()).toMatchObject({ inputs: 8, repeats: 0, leftBehind: 0 });
});

test('another job for the same output is warned of the open batches, which the named flags cancel', async () => {
  const { server, go, finish, messages } = await setUp(OPENAI, texts(4));
  await go();
  await finish({ prompt: 'Other: {{text}}' });
  expect(messages[0]).toMatch(/other settings .* 1 batch open .* --batch-api --deadline 0s --max-requests 0/);
  await go({ prompt: 'Third: {{text}}' });
  await go({ prompt: 'Third: {{text}}', deadline: '0s', maxRequests: 0 });
  expect([server.batches[2].state, server.report().direct]).toEqual(['cancelled', 0]);
  expect(await go()).toMatchObject({ enriched: 4 });
  expect(server.report().repeats).toBe(0);
});

test.each(['openai', 'anthropic', 'gemini', 'mistral'])(
  'a queue at %s that is a fifth of the job is fed over several runs',
  async (name) => {
    const rows = texts(400, 'some words to count');
    const queueTokens = 80 * tokensOf(rows[100]);
    const { server, finish, expectAnswers } = await setUp(batchJob(name), rows, { queueTokens });
    await finish({}, 20);
    expectAnswers();
    expect(server.report()).toMatchObject({ inputs: 400, repeats: 0, direct: 0, leftBehind: 0 });
  },
);

test('a queue that others have filled is tried again later with whole batches', async () => {
  const { server, go } = await setUp(batchJob('gemini'), texts(100), { queueTokens: 0 });
  expect(await go()).toMatchObject({
    code: 'try-later',
    submitted: 0,
    message: expect.stringContaining("provider's queue"),
  });
  server.options.queueTokens = Infinity;
  await go();
  expect(server.batches.map(({ size }) => size)).toEqual([100]);
});

test('a server that takes smaller batches gets them', async () => {
  const { server, go } = await setUp(OPENAI, texts(100), { maxLines: 30 });
  expect(await go()).toMatchObject({ submitted: 100 });
  expect(server.batches.length).toBeLessThan(7);
});

test('a bad request fails its row, a server error goes again, and an answer that does not fit is asked for once more', async () => {
  let hasFailed = false;
  function reply(text) {
    if (text === 'bad') return { status: 400, message: 'Not this.' };
    if (text === 'down' || (text === 'flaky' && !hasFailed)) return { status: 500 };
    hasFailed ||= text === 'good';
    return text.startsWith('never') || text === 'learns' ? '{"n":"many"}' : '{"n":1}';
  }
  const { server, out, go, finish } = await setUp(OPENAI, ['bad', 'flaky', 'good', 'down', 'learns', 'never'], {
    reply,
  });
  expect(await finish({ field: 'n:int32' })).toMatchObject({ code: 'failed-rows', failed: 3 });
  expect(column(out, 'n')).toEqual([null, 1, 1, null, 1, null]);
  expect(column(out, 'answer_error').filter(Boolean)).toEqual([
    'HTTP 400: Not this.',
    'HTTP 500: No.',
    expect.stringMatching(/n is not a whole number.*The answer was: \{"n":"many"\}/),
  ]);
  expect(server.batches.map(({ size }) => size)).toEqual([6, 4, 1]);
  expect(await go({ field: 'n:int32' })).toMatchObject({ submitted: 3 });
});

test.each([
  [
    'every line names an unknown model',
    { reply: () => ({ status: 404, code: 'model_not_found' }) },
    /does not serve this model/,
  ],
  [
    'the whole batch fails',
    { failure: { code: 'model_mismatch', message: 'Wrong model.' } },
    /failed at .*Wrong model/,
  ],
])('when %s, the run stops and no row is marked', async (_, options, message) => {
  const { server, out, finish } = await setUp(OPENAI, texts(3), options);
  expect(await finish()).toMatchObject({ code: 'failed', failed: 0, message: expect.stringMatching(message) });
  expect([existsSync(out), server.report().leftBehind]).toEqual([false, 0]);
});

test('a batch that the key does not know is not sent again until its record is removed', async () => {
  const { server, go } = await setUp(OPENAI, texts(3));
  await go();
  server.batches[0].isDeleted = true;
  const { code, message } = await go();
  expect([code, server.batches.length]).toEqual(['failed', 1]);
  rmSync(/remove (\S+\.json)/.exec(message)[1]);
  expect(await go()).toMatchObject({ submitted: 3 });
});

test('when most answers are cut off no more is submitted, and a higher --max-tokens asks for those again', async () => {
  const rows = texts(100);
  const { server, go, finish, expectAnswers } = await setUp(OPENAI, rows, { reply: () => ({ isCutOff: true }) });
  await go({ maxRequests: 30 });
  server.end();
  for (const _ of [1, 2])
    expect(await go()).toMatchObject({ code: 'failed', message: expect.stringContaining('Raise --max-tokens') });
  expect(server.batches).toHaveLength(1);
  server.options.reply = (text) => `re: ${text}`;
  await finish({ maxTokens: 2000 });
  expectAnswers();
});

test.each([0.02, '0.02/day'])(
  '--max-cost %s holds the worst case of all open batches, at the batch price',
  async (maxCost) => {
    const { work, server, go, finish, expectAnswers } = await setUp(OPENAI, texts(30));
    const flags = { maxCost, cacheDir: work.path('cache') };
    const first = await go(flags);
    // Each reserves 1,024 tokens of output at $2.25 a million, and a little input.
    expect(first).toMatchObject({ submitted: 8, message: expect.stringContaining('room in the budget') });
    expect(first.costAtMost).toBeLessThanOrEqual(0.02);
    expect(await go(flags)).toMatchObject({ submitted: 8 });
    if (maxCost !== 0.02)
      expect(await go({ ...flags, prompt: 'Other: {{text}}', batchApi: false })).toMatchObject({ requests: 0 });
    await finish(flags);
    expectAnswers();
    expect(server.report().repeats).toBe(0);
  },
);

test('answers do not expire while the job waits for its last batch', async () => {
  const { server, go, finish, expectAnswers } = await setUp(OPENAI, texts(4));
  await go({ maxRequests: 2, maxAge: '1ms' });
  await finish({ maxAge: '1ms' }, 2);
  expectAnswers();
  expect(server.report().repeats).toBe(0);
});

test('shards of enrich each have their batches', async () => {
  const { work, server, flags } = await setUp(OPENAI, texts(8));
  await bucketize({ input: flags.input, bucketSize: 2, output: work.path('buckets') });
  const job = { ...flags, input: work.path('buckets'), output: work.path('enriched'), cacheDir: work.path('cache') };
  const both = async () => [
    await outcomeOf(enrich('prompt', { ...job, shard: '0/2' })),
    await outcomeOf(enrich('prompt', { ...job, shard: '1/2' })),
  ];
  expect(await both()).toMatchObject([{ submitted: 4 }, { submitted: 4 }]);
  expect(await outcomeOf(enrich('prompt', job))).toMatchObject({
    code: 'usage',
    message: expect.stringContaining('--shard i/2'),
  });
  expect((await status({ input: job.output })).batches).toHaveLength(2);
  server.end();
  await both();
  expect([(await status({ input: job.output })).finished, server.report()]).toMatchObject([
    true,
    { inputs: 8, repeats: 0 },
  ]);
});

test('an append whose input grows meanwhile keeps its batch', async () => {
  const { work, server, input, go, finish } = await setUp(OPENAI, texts(3));
  const table = { output: work.path('table'), format: 'delta', append: true };
  await go(table);
  writeTexts(input, texts(5));
  expect(await finish(table)).toMatchObject({ rows: 5, pending: 0 });
  expect(server.report()).toMatchObject({ inputs: 5, repeats: 0, leftBehind: 0 });
});

test('steps of a pipeline submit side by side, and the step after them waits', async () => {
  const { work, server } = await setUp(OPENAI, texts(3));
  const model = { model: 'openai:gpt-5.4-mini', 'base-url': `${server.url}/v1`, 'batch-api': true };
  const step = (from, prompt, as) => ({ from, run: 'prompt', ...model, prompt, as });
  const steps = {
    a: step('in.parquet', 'A {{text}}', 'a'),
    b: { ...step('in.parquet', 'B {{text}}', 'b'), to: 'b.parquet' },
    c: { ...step('a', 'C {{a}}', 'c'), to: 'out.parquet' },
  };
  writeFileSync(work.path('job.yaml'), JSON.stringify({ steps }));
  const go = () => outcomeOf(pipeline({ input: work.path('job.yaml'), cacheDir: work.path('cache') }));
  expect(await go()).toMatchObject({ code: 'try-later', submitted: 6 });
  for (const _ of [1, 2]) await Promise.resolve(server.end()).then(go);
  expect((await inspect({ input: work.path('out.parquet') })).head[0].c).toBe('re: C re: A text 0');
});

test.each([
  [{ batchApi: false, wait: true }, /--wait has no use without --batch-api/],
  [{ model: 'ollama:m' }, /cannot be used with ollama.*openai, azure, anthropic, gemini, mistral/],
  [{ output: '-' }, /cannot write to stdout/],
])('%j is a usage error', async (flags, message) => {
  const { go } = await setUp(OPENAI, texts(1));
  expect(await go(flags)).toMatchObject({ code: 'usage', message: expect.stringMatching(message) });
});

test('a server with no batch API is named as one', async () => {
  const { server, go } = await setUp(OPENAI, texts(1));
  expect(await go({ baseUrl: `${server.url}/other` })).toMatchObject({
    code: 'failed',
    message: expect.stringContaining('no batch API'),
  });
});
