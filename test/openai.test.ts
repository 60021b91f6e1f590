import { expect, test } from 'vitest';
import { goodAnswer, scriptedServer } from './helpers/scripted-server.js';
import { column, expectVectorsOf, provider, texts, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

async function runAgainst(answer, { rows = texts(4), flags = '', env } = {}) {
  const [work, server] = [workdir(), await scriptedServer(answer)];
  writeTexts(work.path('in.parquet'), rows);
  const result = await work.run(
    `run embed in.parquet --text text ${server.flags} -o out.parquet --json ${flags}`.trim(),
    { env },
  );
  return { ...result, server, out: work.path('out.parquet') };
}

test('the request is in the shape that OpenAI documents', async () => {
  const { server } = await runAgainst(() => {}, { env: { OPENAI_API_KEY: 'sk-test\n' } });
  expect(server.requests).toMatchObject([{ url: '/v1/embeddings', headers: { authorization: 'Bearer sk-test' } }]);
  expect(server.requests[0].json).toEqual({
    model: 'text-embedding-3-small',
    input: texts(4),
    encoding_format: 'base64',
    dimensions: 8,
  });
});

test.each([
  ['too few items', (data) => data.slice(1)],
  ['a repeated index', (data) => data.map((item) => ({ ...item, index: 0 }))],
  ['an index out of range', (data) => data.map((item) => ({ ...item, index: item.index + 1 }))],
])('an answer with %s is never assigned by guess', async (_, spoil) => {
  const { code, out } = await runAgainst((json) =>
    json.input.length > 1 ? { body: { data: spoil(goodAnswer(json).data) } } : {},
  );
  expect(code).toBe(0);
  expectVectorsOf(out, texts(4));
});

test('an unusable vector fails its own row only', async () => {
  const { code, out } = await runAgainst((json) => {
    const body = goodAnswer(json);
    body.data[1].embedding[5] = null;
    body.data[2].embedding.pop();
    return { body };
  });
  expect(code).toBe(3);
  expectVectorsOf(out, ['text 0', null, null, 'text 3']);
  expect(column(out, 'embedding_error')).toEqual([
    null,
    expect.stringContaining('finite'),
    expect.stringContaining('7 dimensions'),
    null,
  ]);
});

test.each([
  ['ignores --dimensions', (json) => ({ body: goodAnswer({ ...json, dimensions: 9 }) }), /9 dimensions where 8/],
  [
    'does not know the model',
    () => ({ status: 404, body: { error: { message: 'No such model', code: 'model_not_found' } } }),
    /No such model.*\n.*--model/,
  ],
  [
    'redirects',
    () => ({ status: 307, headers: { location: 'http://127.0.0.1:1/' }, body: '' }),
    /HTTP 307.*\n.*--base-url/,
  ],
])('a server that %s stops the run after one request', async (_, answer, message) => {
  const { code, stderr, json, server } = await runAgainst(answer, { flags: '--batch-size 1' });
  expect([code, server.requests.length]).toEqual([1, 1]);
  expect(stderr).toMatch(message);
  expect(json).toMatchObject({ failed: 0, pending: 4 });
});

test('the timeout covers a body that stalls, and a page of HTML is retried', async () => {
  const { json, out } = await runAgainst(
    (_, { response, count }) =>
      count === 1 ? void response.writeHead(200).write('{') : count === 2 ? { body: '<html>Busy</html>' } : {},
    { flags: '--timeout 1s' },
  );
  expect(json).toMatchObject({ requests: 3, retries: 2, failed: 0 });
  expectVectorsOf(out, texts(4));
});

test('a row that always gets a server error fails after --retries, and a 429 uses up none', async () => {
  const { code, json, out } = await runAgainst(
    ({ input }, { count }) =>
      count <= 3
        ? { status: 429, headers: { 'retry-after-ms': 20 }, body: '' }
        : input[0] === 'text 2'
          ? { status: 500, body: 'Oops\x1b[2J' }
          : {},
    { flags: '--batch-size 1 --retries 2' },
  );
  expect([code, json]).toMatchObject([3, { requests: 9, throttled: 3, retries: 2, failed: 1 }]);
  expect(column(out, 'embedding_error')).toEqual([null, null, 'HTTP 500: Oops [2J.', null]);
});

test('no request is sent before Retry-After has passed', async () => {
  const { server } = await runAgainst(
    (_, { count }) => (count === 1 ? { status: 429, headers: { 'retry-after': 2 }, body: '' } : {}),
    { flags: '--batch-size 1' },
  );
  expect(server.requests[1].at - server.requests[0].at).toBeGreaterThan(1990);
});

test('a text that is too long fails with the flag that fixes it', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), ['short', 'long '.repeat(10_000)]);
  const command = `run embed in.parquet --text text ${api.flags} -o out.parquet`;
  expect((await work.run(command)).code).toBe(3);
  expect(column(work.path('out.parquet'), 'embedding_error')).toEqual([null, expect.stringContaining('--max-chars')]);
  await work.ok(`${command} --max-chars 9`);
  expectVectorsOf(work.path('out.parquet'), ['short', 'long long']);
  expect(api.report().repeats).toBe(0);
});

test("a request above the minute's token quota is split, not waited for", async () => {
  const { code, out } = await runAgainst(({ input }) =>
    input.length > 2
      ? { status: 429, body: { error: { message: 'Request too large for tokens per min: Limit 100, Requested 200' } } }
      : {},
  );
  expect(code).toBe(0);
  expectVectorsOf(out, texts(4));
});

test('requests go through HTTP_PROXY', async () => {
  const [work, proxy] = [workdir(), await scriptedServer(() => {})];
  writeTexts(work.path('in.parquet'), texts(2));
  await work.ok('run embed in.parquet --text text --model openai:m --base-url http://127.0.0.1:1/v1 -o out.parquet', {
    env: { HTTP_PROXY: proxy.url },
  });
  expect(proxy.requests.map((request) => request.url)).toEqual(['http://127.0.0.1:1/v1/embeddings']);
});
