import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { run } from '../dist/index.js';
import { remoteBackend } from '../dist/plugins/embed/remote.js';
import { connect } from '../dist/plugins/providers/connect.js';
import { endpointOf } from '../dist/plugins/providers/endpoint.js';
import { chooseModel } from '../dist/plugins/providers/registry.js';
import { scriptedServer } from './helpers/scripted-server.js';
import { column, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

// Requests and good answers are compared with those of each provider's SDK in interop/sdk.test.ts.

const KEYS = ['OPENAI', 'AZURE_OPENAI', 'ANTHROPIC', 'GEMINI', 'OLLAMA', 'VOYAGE', 'CO', 'MISTRAL'];

beforeEach(() => {
  for (const name of Object.keys(process.env))
    if (/_API_(KEY|VERSION)$|_BASE_URL$|_ENDPOINT$|^(OLLAMA|AWS|GOOGLE)_|_proxy$/i.test(name))
      vi.stubEnv(name, undefined);
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  vi.stubEnv('METADATA_SERVER_DETECTION', 'none');
  for (const name of KEYS) vi.stubEnv(`${name}_API_KEY`, `key-of-${name}`);
});
afterEach(() => void vi.unstubAllEnvs());

function embed(rows, options) {
  const work = workdir();
  const [input, output] = [work.path('in.parquet'), work.path('out.parquet')];
  writeTexts(input, rows);
  return run('embed', { input, output, cacheDir: work.path('cache'), text: 'text', ...options }).then(
    (summary) => ({ ...summary, output }),
    ({ summary, code, message, remedy }) => ({ ...summary, output, code, message: `${message} ${remedy}` }),
  );
}

/** The lines of what a dry run would show. Nothing is sent. */
async function preview(model, task, options = {}) {
  const client = await connect(await endpointOf(chooseModel(model, task), options), { dryRun: true });
  await client.close();
  return client.preview({}).split('\n');
}

/** What a provider's client makes of an error from the server. */
async function errorFor(name, task, status, body) {
  const { url } = await scriptedServer(() => ({ status, body }));
  const client = await connect(await endpointOf(chooseModel(`${name}:m`, task), { baseUrl: url }), { dryRun: false });
  const context = { signal: new AbortController().signal, reportQuotas() {} };
  const error = await client.post({}, context).catch((thrown) => thrown);
  await client.close();
  return error;
}

const BEARER = 'authorization: Bearer ***';
const [VERTEX, GOOGLE_MODEL] = ['googleapis.com/v1beta1', 'publishers/google/models/m:generateContent'];
const GEMINI = 'https://generativelanguage.googleapis.com/v1beta/models/m';

test.each([
  ['openai', 'embeddings', 'https://api.openai.com/v1/embeddings', BEARER],
  ['openai', 'chat', 'https://api.openai.com/v1/chat/completions', BEARER],
  ['anthropic', 'chat', 'https://api.anthropic.com/v1/messages', BEARER],
  ['gemini', 'embeddings', `${GEMINI}:batchEmbedContents`, 'x-goog-api-key: ***'],
  ['gemini', 'chat', `${GEMINI}:generateContent`, 'x-goog-api-key: ***'],
  ['ollama', 'chat', 'http://127.0.0.1:11434/api/chat', undefined],
  ['voyage', 'embeddings', 'https://api.voyageai.com/v1/embeddings', BEARER],
  ['cohere', 'embeddings', 'https://api.cohere.com/v2/embed', BEARER],
  ['mistral', 'embeddings', 'https://api.mistral.ai/v1/embeddings', BEARER],
])('the default endpoint of %s for %s', async (name, task, url, keyLine) => {
  const lines = await preview(`${name}:m`, task);
  expect([lines[0], lines.find((line) => line.includes('***'))]).toEqual([`POST ${url}`, keyLine]);
});

test.each([
  ['anthropic', { ANTHROPIC_BASE_URL: 'http://h/v1/' }, 'http://h/v1/messages'],
  ['openai', { OPENAI_BASE_URL: 'http://h/v1/chat/completions?key=hush' }, 'http://h/v1/chat/completions?key=***'],
  ['bedrock', { AWS_REGION: 'eu-west-1' }, 'https://bedrock-runtime.eu-west-1.amazonaws.com/model/m/converse'],
  ['vertex', { GOOGLE_CLOUD_PROJECT: 'p' }, `https://aiplatform.${VERTEX}/projects/p/locations/global/${GOOGLE_MODEL}`],
  [
    'vertex',
    { GOOGLE_CLOUD_PROJECT: 'p', GOOGLE_CLOUD_LOCATION: 'eu' },
    `https://aiplatform.eu.rep.${VERTEX}/projects/p/locations/eu/${GOOGLE_MODEL}`,
  ],
  [
    'vertex',
    { GOOGLE_CLOUD_PROJECT: 'p', GOOGLE_CLOUD_LOCATION: 'us-east5' },
    `https://us-east5-aiplatform.${VERTEX}/projects/p/locations/us-east5/${GOOGLE_MODEL}`,
  ],
  ['vertex', { GOOGLE_API_KEY: 'key' }, `https://aiplatform.${VERTEX}/${GOOGLE_MODEL}`],
  ['ollama', { OLLAMA_HOST: '0.0.0.0' }, 'http://127.0.0.1:11434/api/chat'],
  ['ollama', { OLLAMA_HOST: 'box:99' }, 'http://box:99/api/chat'],
  ['ollama', { OLLAMA_HOST: 'https://box/v1' }, 'https://box/api/chat'],
  ['azure', { AZURE_OPENAI_ENDPOINT: 'https://h/' }, 'https://h/openai/v1/chat/completions'],
  [
    'azure',
    { AZURE_OPENAI_ENDPOINT: 'https://h/openai/deployments/old/chat/completions?api-version=2024-10-21' },
    'https://h/openai/deployments/m/chat/completions?api-version=2024-10-21',
  ],
])('%s with %j', async (name, env, url) => {
  for (const [variable, value] of Object.entries(env)) vi.stubEnv(variable, value);
  expect((await preview(`${name}:m`, 'chat'))[0]).toBe(`POST ${url}`);
});

test("a provider's key goes to another host only when --key-env names it", async () => {
  for (const baseUrl of ['https://api.mistral.ai/v1', 'https://api.openai.com.example/v1'])
    expect(await preview('openai:m', 'chat', { baseUrl })).not.toContain(BEARER);
  expect(await preview('openai:m', 'chat', { baseUrl: 'https://eu.api.openai.com/v1' })).toContain(BEARER);
  expect(await preview('ollama:m', 'chat', { baseUrl: 'https://ollama.com' })).toContain(BEARER);

  const server = await scriptedServer(() => {});
  vi.stubEnv('VOYAGE_API_KEY', undefined);
  await embed(['a'], { model: 'voyage:m', baseUrl: server.url });
  await embed(['a'], { model: 'openai:m', baseUrl: server.url, keyEnv: 'MISTRAL_API_KEY' });
  expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, 'Bearer key-of-MISTRAL']);
});

test('a dry run of embed shows the first request and the list price', async () => {
  const { firstRequest, cost } = await embed(['a'.repeat(800)], {
    model: 'cohere:embed-v4.0',
    dryRun: true,
  });
  expect(firstRequest).toMatch(/Bearer \*\*\*\n\n.*"input_type":"search_document".*"truncate":"NONE"/);
  expect(cost).toBeCloseTo((100 * 0.12) / 1e6, 7);
});

test('the cache knows an embedding job by its server, model, dimensions and any input type', async () => {
  async function identityOf(model, inputType) {
    const choice = chooseModel(model, 'embeddings');
    const backend = await remoteBackend(
      { api: choice.api, endpoint: await endpointOf(choice, {}), options: {}, inputType },
      { dryRun: true },
    );
    await backend.close();
    return backend.identity;
  }
  // Caches that exist are found by this.
  expect(await identityOf('openai:m')).toEqual({
    provider: 'openai',
    url: 'https://api.openai.com/v1/embeddings',
    model: 'm',
  });
  expect(await identityOf('voyage:m', 'query')).toMatchObject({ inputType: 'query' });
});

test.each([
  [{ model: 'anthropic:m' }, /no provider "anthropic" for embeddings/],
  [{ model: 'openai:m', inputType: 'query' }, /no use with openai/],
  [{ model: 'voyage:m', inputType: 'clustering' }, /one of document, query/],
  [{ keyEnv: 'MY_KEY', baseUrl: undefined }, /no use with the local model/],
  [{ model: 'azure:m', baseUrl: undefined }, /Set AZURE_OPENAI_ENDPOINT/],
  [{ model: 'openai:m', keyEnv: 'NO_SUCH_API_KEY' }, /NO_SUCH_API_KEY is not set/],
  [{ model: 'openai:m', keyEnv: 'sk-pasted' }, /^--key-env names no variable/],
])('%j is a usage error', async (options, message) => {
  const result = await embed(['a'], { baseUrl: 'http://127.0.0.1:1', ...options });
  expect(result).toMatchObject({ code: 'usage', message: expect.stringMatching(message) });
});

const candidate = (finishReason, parts) => ({ candidates: [{ finishReason, content: { parts } }] });

test.each([
  [
    'openai',
    {
      choices: [{ message: {}, finish_reason: 'length' }],
      usage: { prompt_tokens: 3, completion_tokens: 0, total_tokens: 12 },
    },
    { finishReason: 'out-of-tokens', usage: { input: 3, output: 9 } },
  ],
  [
    'openai',
    { choices: [{ message: { content: 'a' } }], usage: { prompt_tokens: 3 } },
    { text: 'a', usage: undefined },
  ],
  [
    'anthropic',
    {
      stop_reason: 'refusal',
      stop_details: { explanation: 'No.' },
      usage: { input_tokens: 1, cache_creation_input_tokens: 20, cache_read_input_tokens: 300, output_tokens: 4 },
    },
    { finishReason: 'refused', reason: 'No.', usage: { input: 321, output: 4 } },
  ],
  [
    'anthropic',
    { stop_reason: 'max_tokens', content: [{ type: 'thinking' }] },
    { finishReason: 'out-of-tokens', text: '' },
  ],
  ['anthropic', { stop_reason: 'model_context_window_exceeded' }, { finishReason: 'out-of-context' }],
  [
    'gemini',
    {
      ...candidate('MAX_TOKENS'),
      usageMetadata: { promptTokenCount: 3, candidatesTokenCount: 1, thoughtsTokenCount: 50 },
    },
    { finishReason: 'out-of-tokens', usage: { input: 3, output: 51 } },
  ],
  ['gemini', candidate('STOP', [{ text: 'hm', thought: true }, { text: 'a' }, { text: 'b' }]), { text: 'ab' }],
  ['gemini', candidate('RECITATION'), { finishReason: 'refused', reason: 'RECITATION' }],
  [
    'gemini',
    { promptFeedback: { blockReason: 'OTHER' }, usageMetadata: { promptTokenCount: 3 } },
    { finishReason: 'refused', usage: { input: 3, output: 0 } },
  ],
  [
    'ollama',
    { done: true, done_reason: 'length', prompt_eval_count: 3, eval_count: 8 },
    { finishReason: 'out-of-tokens', usage: { input: 3, output: 8 } },
  ],
  ...['openai', 'anthropic', 'gemini', 'ollama'].map((name) => [
    name,
    {},
    { finishReason: 'aborted', usage: undefined },
  ]),
])('%s answers %j', (name, answer, reply) => {
  expect(chooseModel(`${name}:m`, 'chat').api.parseResponse(answer)).toMatchObject(reply);
});

const geminiQuota = (violation) => ({ details: [{ violations: [violation] }, { retryDelay: '1s' }] });

test.each([
  [
    'gemini',
    400,
    { message: 'key-of-GEMINI', details: [{ reason: 'API_KEY_INVALID' }] },
    'failed',
    /\*\*\*.*GEMINI_API/,
  ],
  ['gemini', 429, geminiQuota({ quotaId: 'RequestsPerDayPerProject' }), 'try-later', /tomorrow/],
  ['gemini', 429, geminiQuota({ quotaValue: '0' }), 'failed', /no credit/],
  ['gemini', 429, { message: 'Your prepayment credits are depleted.' }, 'failed', /no credit/],
  ['anthropic', 400, { details: { error_code: 'organization_on_hold' } }, 'failed', /disabled this account/],
  ['mistral', 422, { detail: [{ type: 'extra_forbidden' }] }, 'failed', /these options/],
  ['anthropic', 429, { details: { error_code: 'contract_spend_limit_reached' } }, 'failed', /no credit/],
  ['openai', 400, { code: 'unsupported_value', message: 'Only 1' }, 'failed', /these options.*Only 1/],
  ['ollama', 404, "model 'm' not found", 'failed', /not found.*--model/],
])('%s stops the run at HTTP %i with %j', async (name, status, error, code, message) => {
  const stop = await errorFor(name, 'chat', status, { error });
  expect([stop.code, `${stop.message} ${stop.remedy}`]).toEqual([code, expect.stringMatching(message)]);
});

test.each([
  ['embeddings', 'ollama', { error: 'the input length exceeds the context length' }],
  ['embeddings', 'mistral', { message: 'Input id 0 has 9000 tokens, exceeding max 8192 tokens.' }],
  ['chat', 'anthropic', { error: { message: 'prompt is too long: 300000 tokens > 200000 maximum' } }],
])('%s with %s names --max-chars for a text that is too long', async (task, name, body) => {
  const error = await errorFor(name, task, 400, body);
  expect(error).toMatchObject({ name: 'InputError', message: expect.stringMatching(/--max-chars\.$/) });
});

test('gemini gets at most 100 texts, a short answer is not assigned by guess, and it may cut what is long', async () => {
  const server = await scriptedServer(({ requests }) => ({
    body: { embeddings: requests.slice(0, 50).map(({ content }) => ({ values: [content.parts[0].text.length] })) },
  }));
  const lengths = Array.from({ length: 101 }, (_, index) => (index < 99 ? index + 1 : 100 * index));
  const onWarning = vi.fn();
  const options = { model: 'gemini:m', baseUrl: server.url, batchSize: 500, onWarning };
  const { output, tokens } = await embed(
    lengths.map((length) => 'a'.repeat(length)),
    options,
  );
  expect(Math.max(...server.requests.map(({ json }) => json.requests.length))).toBe(100);
  expect(column(output, 'embedding').map((vector) => vector.get(0))).toEqual(lengths);
  // The answer that was of no use has no usage either, but it was paid for.
  expect(tokens).toBeGreaterThan(lengths.slice(0, 100).reduce((sum, length) => sum + length));
  expect(onWarning.mock.calls).toEqual([[expect.stringMatching(/2,048 tokens.*--chunk/)]]);
});
