// Refusals and answers as real services give them.
import { readFileSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { jobFolder } from './helpers/job-folder.js';
import { server } from './helpers/server.js';
import { texts } from './helpers/tables.js';

afterEach(() => void vi.unstubAllEnvs());

const json = (body, status = 200, headers = {}) => [status, headers, JSON.stringify(body)];
const chat = (content) => json({ choices: [{ message: { content }, finish_reason: 'stop' }] });
const vectors = (input) => json({ data: input.map((text, index) => ({ index, embedding: [text.length, 1] })) });
const modelAt = ({ url }) => ({ model: 'openai:m', baseUrl: `${url}/v1` });
const askedIn = ({ body }) => JSON.parse(body).messages.at(-1).content;
const textIn = ({ url }) => decodeURIComponent(url.slice(1));
const failedRows = (job, column) => job.out(column).flatMap((error, row) => (error === null ? [] : row));

/** True for the 3rd, 4th and 5th time that it is asked. */
function briefly() {
  let count = 0;
  return () => ++count >= 3 && count <= 5;
}

test.each([
  [{ error: { code: 429, message: 'Too many requests' } }],
  [{ error: { message: 'Rate limit reached' } }],
  [{ choices: [{ error: { code: 429 }, finish_reason: 'error' }] }],
])('a gateway that says %j in a 200 is waited for', async (refusal) => {
  const [job, isOver] = [jobFolder(texts(10)), briefly()];
  const api = await server(() => (isOver() ? json(refusal) : chat('fine')));
  expect(await job.go('prompt', { prompt: '{{text}}', ...modelAt(api) })).toMatchObject({ failed: 0, throttled: 3 });
  expect(job.out('answer')).toEqual(Array(10).fill('fine'));
});

test('--throttled-if waits, --expect fails a row, and neither answer is stored', async () => {
  const [job, isOver] = [jobFolder(texts(10)), briefly()];
  let isDenied = true;
  const api = await server((request) =>
    json(
      isOver()
        ? { status: 'SLOW_DOWN' }
        : isDenied && textIn(request) === 'text 7'
          ? { status: 'DENIED' }
          : { status: 'OK', lat: 1.5 },
    ),
  );
  const flags = {
    url: `${api.url}/{{text}}`,
    field: 'lat:float64',
    expect: 'status=OK|NONE',
    throttledIf: 'status=SLOW_DOWN',
  };
  expect(await job.go('http', flags)).toMatchObject({ code: 'failed-rows', summary: { throttled: 3, failed: 1 } });
  expect(job.out('response_error')[7]).toBe('The answer is not what --expect asks for: status is "DENIED".');
  isDenied = false;
  expect(await job.go('http', { ...flags, output: job.path('other.parquet') })).toMatchObject({
    requests: 1,
    failed: 0,
  });
});

test('a well-known refusal in a 200 needs no flag, unless --expect says that it is an answer', async () => {
  const [job, isOver] = [jobFolder(texts(6)), briefly()];
  const api = await server(({ url }) =>
    json(url.startsWith('/always') || isOver() ? { status: 'OVER_QUERY_LIMIT' } : { lat: 1 }),
  );
  expect(await job.go('http', { url: `${api.url}/{{text}}`, field: 'lat:int32' })).toMatchObject({ throttled: 3 });
  expect(job.out('lat')).toEqual(Array(6).fill(1));
  const flags = { url: `${api.url}/always/{{text}}`, field: 'status', expect: 'status' };
  expect(await job.go('http', flags)).toMatchObject({ throttled: 0, enriched: 6 });
});

test('a field that turns null is warned of and counted, and --expect then asks again for just those rows', async () => {
  const job = jobFolder(texts(100));
  let left = 40;
  const api = await server(() => json(left-- > 0 ? { ok: true, lat: 1 } : { ok: false }));
  const flags = { url: `${api.url}/{{text}}`, field: ['lat:int32', 'ok:bool'], concurrency: 1 };
  expect(await job.go('http', flags)).toMatchObject({ failed: 0, nulls: { lat: 60, ok: 0 } });
  expect(job.messages).toEqual([expect.stringMatching(/^lat had values, and is now null in 30 answers.*--expect/)]);
  expect(await job.go('http', flags)).toMatchObject({ requests: 0, nulls: { lat: 60, ok: 0 } });
  left = 100;
  expect(await job.go('http', { ...flags, expect: 'ok=true' })).toMatchObject({ requests: 60, nulls: { lat: 0 } });
});

test('a field that is often null is no reason to warn', async () => {
  const job = jobFolder(texts(300));
  const api = await server((request) => json({ rare: Number(textIn(request).slice(5)) % 60 === 10 ? 1 : null }));
  await job.go('http', { url: `${api.url}/{{text}}`, field: 'rare:int32', concurrency: 1 });
  expect(job.messages).toEqual([]);
});

test('in a batch, --expect looks in each result and then in the whole answer', async () => {
  const job = jobFolder(['a', 'b']);
  const api = await server(({ body }) => json({ ok: true, all: JSON.parse(body).map((q) => ({ found: q === 'a' })) }));
  const flags = { url: api.url, item: '{{text}}', results: 'all', field: 'found:bool', maxFailed: '100%' };
  await job.go('http', { ...flags, expect: ['found=true', 'ok=true'] });
  expect(failedRows(job, 'response_error')).toEqual([1]);
  await job.go('http', { ...flags, expect: 'ok=false', refresh: true });
  expect(failedRows(job, 'response_error')).toEqual([0, 1]);
});

test.each([
  ['says why', 'This input was flagged by moderation', 1],
  ['gives no reason', 'No', 5],
])('a 403 for one row that %s fails that row, even the first', async (_, message, tries) => {
  const job = jobFolder(texts(20));
  const api = await server((request) =>
    askedIn(request) === 'text 0' ? json({ error: { message } }, 403) : chat('fine'),
  );
  const error = await job.go('prompt', { prompt: '{{text}}', ...modelAt(api) });
  expect(error).toMatchObject({
    code: 'failed-rows',
    remedy: expect.stringContaining('likely to fail in the same way'),
  });
  expect([failedRows(job, 'answer_error'), api.requests.length]).toEqual([[0], 19 + tries]);
});

test('a 403 for every row stops the run, and --fail-on goes past it', async () => {
  const job = jobFolder(texts(10));
  const api = await server(() => json({}, 403));
  const error = await job.go('http', { url: `${api.url}/{{text}}` });
  expect([error.code, error.remedy, error.summary.failed]).toEqual([
    'failed',
    expect.stringContaining('--fail-on 403'),
    0,
  ]);
  expect(api.requests.length).toBeLessThanOrEqual(4);
  expect(await job.go('http', { url: `${api.url}/{{text}}`, failOn: 403 })).toMatchObject({
    summary: { failed: 10, requests: 10 },
  });
});

test('a text that is too long for llama.cpp fails with no retry', async () => {
  const job = jobFolder([...texts(31), 'long '.repeat(900)]);
  const message = 'input is too large to process. increase the physical batch size';
  const api = await server(({ body }) => {
    const { input } = JSON.parse(body);
    return input.some((text) => text.length > 99) ? json({ error: { code: 500, message } }, 500) : vectors(input);
  });
  expect(await job.go('embed', { text: 'text', ...modelAt(api) })).toMatchObject({
    summary: { failed: 1, retries: 0 },
  });
  expect(job.out('embedding_error')[31]).toContain('--max-chars');
});

test('a limit on the size of batches is learned once, and kept for the next run', async () => {
  const job = jobFolder(texts(3000));
  const api = await server(({ body }) =>
    JSON.parse(body).input.length > 32 ? json({}, 422) : vectors(JSON.parse(body).input),
  );
  const refused = () => api.requests.splice(0).filter(({ body }) => JSON.parse(body).input.length > 32).length;
  expect(await job.go('embed', { text: 'text', ...modelAt(api) })).toMatchObject({ enriched: 3000 });
  expect(refused()).toBeLessThan(10);
  expect(await job.go('embed', { text: 'text,id', ...modelAt(api) })).toMatchObject({ enriched: 3000 });
  expect(refused()).toBe(0);
});

test('a server that does not embed stops the run with its own words', async () => {
  const [job, api] = [jobFolder(), await server(() => json({ error: { message: 'Start it with --embeddings' } }, 501))];
  expect(await job.go('embed', { text: 'text', ...modelAt(api) })).toMatchObject({
    code: 'failed',
    message: expect.stringContaining('Start it with --embeddings'),
    summary: { requests: 1 },
  });
});

/** A command that prints a new token each time, and a server at which each is good for 25 requests. */
async function expiring(job, answer) {
  job.write('login', '#!/bin/sh\ncd "$(dirname "$0")"\necho x >> logins\necho token-number-$(wc -l < logins)\n');
  const uses = [];
  const api = await server((request) => {
    const token = request.headers.authorization;
    if (uses.filter((each) => each === token).length >= 25) return json({ error: `${token} has expired` }, 401);
    uses.push(token);
    return answer(request);
  });
  const logins = () => readFileSync(job.path('logins'), 'utf8').length / 2;
  return { api, uses, logins, keyCommand: job.path('login') };
}

test('a token that expires is renewed once for all who wait, names no account and is stored nowhere', async () => {
  const job = jobFolder(texts(60));
  const { api, uses, logins, keyCommand } = await expiring(job, ({ headers }) => json({ you: headers.authorization }));
  const flags = {
    url: `${api.url}/{{text}}`,
    header: 'Authorization: Bearer {{auth.key}}',
    keyCommand,
    concurrency: 40,
  };
  expect(await job.go('http', { ...flags, dryRun: true })).toMatchObject({
    firstRequest: expect.stringContaining('Bearer ***'),
  });
  expect(await job.go('http', flags)).toMatchObject({ enriched: 60 });
  expect([uses.length, logins()]).toEqual([60, 3]);
  expect(job.filesWith('token-number').filter((name) => name.startsWith('cache'))).toEqual([]);
  expect(await job.go('http', { ...flags, output: job.path('other.parquet') })).toMatchObject({ requests: 0 });
  expect(await job.go('http', { ...flags, output: job.path('third.parquet'), offline: true })).toMatchObject({
    cached: 60,
  });
  expect(logins()).toBe(4);
});

test("--key-command gives a provider's key too", async () => {
  const job = jobFolder(texts(30));
  const { api, uses, keyCommand } = await expiring(job, () => chat('fine'));
  expect(await job.go('prompt', { prompt: '{{text}}', ...modelAt(api), keyCommand })).toMatchObject({ enriched: 30 });
  expect([...new Set(uses)]).toEqual(['Bearer token-number-1', 'Bearer token-number-2']);
});

test.each([
  ['echo same-every-time', 'failed', /printed the same key again/, 1],
  ['echo key-$(date +%N)', 'failed', /Check --key-command/, 2],
  ['echo oops >&2; exit 4', 'usage', /exited with 4: oops/, 0],
  ['echo \'{"token":"x"}\'', 'usage', /printed JSON/, 0],
  ['true', 'usage', /printed nothing/, 0],
])('--key-command %s stops the run', async (keyCommand, code, words, requests) => {
  const [job, api] = [jobFolder(texts(30)), await server(() => json({}, 401))];
  const error = await job.go('prompt', { prompt: '{{text}}', ...modelAt(api), keyCommand });
  expect([error.code, `${error.message} ${error.remedy}`, api.requests.length]).toEqual([
    code,
    expect.stringMatching(words),
    requests,
  ]);
});

test('when only a credential differs from a stopped run, a warning gives the scope that goes on with it', async () => {
  const [job, api] = [jobFolder(texts(20)), await server(() => json({}))];
  const flags = { url: `${api.url}/{{text}}`, header: 'Authorization: Bearer {{env.TOKEN}}' };
  vi.stubEnv('TOKEN', 'the-first-token');
  await job.go('http', { ...flags, maxRequests: 12 });
  expect(job.messages).toEqual([]);
  vi.stubEnv('TOKEN', 'the-second-token');
  await job.go('http', { ...flags, maxRequests: 1 });
  const [, cacheScope] = /other credentials.*--cache-scope (\S+)\./.exec(job.messages.join());
  expect(await job.go('http', { ...flags, cacheScope })).toMatchObject({ cached: 12, enriched: 8 });
  expect(api.requests.at(-1).headers.authorization).toBe('Bearer the-second-token');
  // For another request, it is a name like any other.
  expect(await job.go('http', { ...flags, cacheScope, url: `${api.url}/v2/{{text}}` })).toMatchObject({ enriched: 20 });
});

test("curl's -u, -X and -d", async () => {
  const [job, api] = [jobFolder(['a&b']), await server()];
  const args = [
    'run',
    'http',
    'in.parquet',
    '--url',
    api.url,
    '-X',
    'put',
    '-d',
    'q={{text}}',
    '-d',
    'n=1',
    '-u',
    'me:{{env.PW}}',
    '-o',
    'out.parquet',
  ];
  const env = { PW: 'pässword:1' };
  const login = Buffer.from('me:pässword:1').toString('base64');
  expect((await job.ok([...args, '--dry-run'], { env })).stdout).toContain('authorization: Basic ***');
  await job.ok(args, { env });
  expect(api.requests).toMatchObject([
    { method: 'PUT', body: 'q=a%26b&n=1', headers: { authorization: `Basic ${login}` } },
  ]);
  expect(job.filesWith(login)).toEqual([]);
});

test.each([
  [{ header: 'A: {{auth.key}}' }, /needs --key-command/],
  [{ keyCommand: 'echo a' }, /no place for what --key-command prints/],
  [{ user: 'me' }, /--user has no password/],
  [{ user: 'a:b', header: 'Authorization: x' }, /contradict/],
  [{ body: '{}', data: 'a=1' }, /both give the body/],
  [{ nullOn: 404, failOn: 404 }, /both have 404/],
  [{ expect: 'status!=BAD' }, /is not a condition/],
])('http refuses %j', async (flags, message) => {
  const [job, api] = [jobFolder(), await server()];
  expect(await job.go('http', { url: `${api.url}/{{text}}`, ...flags })).toMatchObject({
    code: 'usage',
    message: expect.stringMatching(message),
  });
});

test.each([['It sounds cheerful.\n</think>\n\n{"mood":"good"}'], ['{"mood":"Good"}']])(
  'a model that answers %j fills the field',
  async (reply) => {
    const [job, api] = [jobFolder(), await server(() => chat(reply))];
    await job.go('prompt', { prompt: '{{text}}', ...modelAt(api), field: 'mood:enum(good|bad)' });
    expect(job.out('mood')).toEqual(['good']);
  },
);

test('a Content-Encoding that names no compression is passed over', async () => {
  const job = jobFolder(['UTF-8', 'none']);
  const api = await server((request) => json({ n: 1 }, 200, { 'content-encoding': textIn(request) }));
  await job.go('http', { url: `${api.url}/{{text}}`, field: 'n:int32' });
  expect(job.out('n')).toEqual([1, 1]);
});

test('while it retries, progress has the last error, and a run again is advised for such rows alone', async () => {
  const job = jobFolder(texts(4));
  const statuses = { 'text 1': 500, 'text 2': 400 };
  const api = await server((request) => json({ message: 'Oops' }, statuses[textIn(request)] ?? 200));
  const errors = new Set();
  const onProgress = ({ lastError }) => errors.add(lastError);
  const error = await job.go('http', { url: `${api.url}/{{text}}`, retries: 3, onProgress });
  expect(errors).toEqual(new Set([undefined, 'HTTP 500: Oops.']));
  expect(error).toMatchObject({
    remedy: expect.stringContaining('1 of them may work'),
    summary: { failed: 2, retryable: 1 },
  });
});
