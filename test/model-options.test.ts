// What is asked of a model beyond the prompt, and what it costs.
import { rmSync, writeFileSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { run } from '../dist/index.js';
import { scriptedServer } from './helpers/scripted-server.js';
import { column, readTable, texts, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

afterEach(() => void vi.unstubAllEnvs());

const reply = (content, { finish = 'stop', usage } = {}) => ({
  body: {
    choices: [{ message: { content }, finish_reason: finish }],
    usage: { prompt_tokens: 10, completion_tokens: 5, ...usage },
  },
});
const asked = (json) => json.messages.at(-1).content;

async function setUp(rows, answer = () => reply('ok'), plugin = 'prompt') {
  const [work, server] = [workdir(), await scriptedServer(answer)];
  const [out, warnings] = [work.path('out.parquet'), []];
  writeTexts(work.path('in.parquet'), rows);
  const flags = {
    ...{
      input: work.path('in.parquet'),
      output: out,
      cacheDir: work.path('cache'),
      onWarning: (text) => warnings.push(text),
    },
    ...{
      model: 'openai:gpt-6-luna',
      baseUrl: server.url,
      ...(plugin === 'prompt' ? { prompt: '{{text}}' } : { text: 'text' }),
    },
  };
  const ask = (more = {}) =>
    run(plugin, { ...flags, ...more }).catch((error) => ({
      ...error.summary,
      code: error.code,
      message: `${error.message} ${error.remedy}`,
    }));
  const bodyOf = async (more) => JSON.parse((await ask({ ...more, dryRun: true })).firstRequest.split('\n\n')[1]);
  const schemaFile = (schema) => {
    writeFileSync(work.path('schema.json'), JSON.stringify(schema));
    return work.path('schema.json');
  };
  return { work, server, out, ask, bodyOf, schemaFile, warnings };
}

test.each([
  ['anthropic:m', 'none', { thinking: { type: 'disabled' } }],
  ['gemini:gemini-2.5-flash', 'medium', { generationConfig: { thinkingConfig: { thinkingBudget: 8192 } } }],
  ['gemini:gemini-3.5-flash', 'none', { generationConfig: { thinkingConfig: { thinkingBudget: 0 } } }],
  ['ollama:m', 'none', { think: false }],
])('%s with --effort %s', async (model, effort, body) => {
  expect(await (await setUp(['a'])).bodyOf({ model, effort })).toMatchObject(body);
});

test('--extra takes JSON or text, nests, keeps every digit, and joins what is there', async () => {
  const { ask, bodyOf } = await setUp(['a']);
  const extra = ['top_p=0.5', 'user=a=b', 'stop=["x"]', 'a.b.c=false', 'a.d="1"', '__proto__.x=1'];
  expect(await bodyOf({ extra })).toMatchObject({
    top_p: 0.5,
    user: 'a=b',
    stop: ['x'],
    a: { b: { c: false }, d: '1' },
  });
  expect({}.x).toBeUndefined();
  expect((await ask({ extra: 'seed=9007199254740993', dryRun: true })).firstRequest).toContain(
    '"seed":9007199254740993',
  );
  expect((await bodyOf({ model: 'gemini:m', extra: 'generationConfig.topK=3' })).generationConfig).toEqual({
    maxOutputTokens: 1024,
    topK: 3,
  });
  const embedding = await setUp(['a'], undefined, 'embed');
  expect((await embedding.bodyOf({ model: 'gemini:m', extra: 'title=t' })).requests[0].title).toBe('t');
});

test.each([
  [{ extra: 'top_p' }, /not key=value/],
  [{ extra: 'stop=[x]' }, /not JSON/],
  [{ extra: 'n=5' }, /cannot set n/],
  [{ extra: 'generationConfig={"maxOutputTokens":9999}' }, /generationConfig.maxOutputTokens.*--max-tokens/],
  [{ model: 'anthropic:m', effort: 'minimal' }, /no level "minimal"/],
  [{ schema: 'missing.json' }, /no file missing.json/],
  [{ schema: 'missing.json', field: 'a' }, /both give the columns/],
  [{ model: 'openai:gpt-4.1-nano-x', extra: 'service_tier=priority', maxCost: 1 }, /needs a price/],
])('%j is a usage error', async (flags, message) => {
  expect(await (await setUp(['a'])).ask(flags)).toMatchObject({
    code: 'usage',
    message: expect.stringMatching(message),
  });
});

/** As Pydantic writes one. */
const REVIEW = {
  $defs: {
    Mood: { enum: ['good', 'bad'], type: 'string' },
    Topic: {
      properties: {
        name: { type: 'string' },
        weight: { anyOf: [{ type: 'number' }, { type: 'null' }], default: null },
      },
      required: ['name'],
      type: 'object',
    },
  },
  description: 'One review',
  properties: {
    mood: { $ref: '#/$defs/Mood', description: 'How the writer feels' },
    stars: { type: 'integer', minimum: 1, maximum: 5, title: 'Stars' },
    topics: { type: 'array', items: { $ref: '#/$defs/Topic' }, maxItems: 2 },
    day: { type: ['string', 'null'], format: 'date' },
    more: { type: 'object', additionalProperties: true },
  },
  required: ['mood', 'stars', 'topics'],
  type: 'object',
};

test('--schema gives typed columns, sends a strict schema with its descriptions, and checks its rules', async () => {
  const good = { mood: 'good', stars: 5, topics: [{ name: 'a' }], day: '2024-02-29', more: '{"a":1}' };
  const answers = {
    good,
    six: { ...good, stars: 6 },
    nameless: { ...good, topics: [{ name: null }] },
    bare: { mood: 'bad', stars: 1, topics: [] },
  };
  const { server, out, ask, schemaFile } = await setUp(Object.keys(answers), (json) =>
    reply(JSON.stringify(answers[asked(json).split('\n')[0]])),
  );
  expect(await ask({ schema: schemaFile(REVIEW) })).toMatchObject({ failed: 2, nulls: { day: 1 } });
  expect(
    readTable(out)
      .schema.fields.slice(2)
      .map(({ name, type }) => `${name} ${type}`),
  ).toEqual([
    'mood Utf8',
    'stars Int64',
    'topics List<Struct<{name:Utf8, weight:Float64}>>',
    'day Date32<DAY>',
    'more Utf8',
    'answer_error Utf8',
  ]);
  expect([column(out, 'more'), column(out, 'answer_error')]).toEqual([
    ['{"a":1}', null, null, null],
    [null, expect.stringMatching(/stars: Too big.*"stars":6/), expect.stringContaining('topics.0.name'), null],
  ]);
  expect(server.requests[0].json.response_format.json_schema.schema).toMatchObject({
    ...{ description: 'One review', required: Object.keys(REVIEW.properties), additionalProperties: false },
    properties: {
      mood: { enum: ['good', 'bad'], description: 'How the writer feels' },
      stars: { description: '(minimum: 1, maximum: 5)' },
    },
  });
});

test.each([
  [{ type: 'array' }, /does not describe an object/],
  [{ properties: { a: { type: ['string', 'number'] } } }, /a has several types/],
  [{ properties: { a: { items: { $ref: '#' } } } }, /refers to itself/],
  [{ properties: { a: { $ref: 'https://example.invalid/a.json' } } }, /not in the file/],
  [{ properties: { a: { type: 'text' } } }, /JSON Schema lacks/],
  [{ properties: { a: { type: 'string', pattern: '(' } } }, /cannot be used/],
])('the schema %j is refused', async (schema, message) => {
  const { ask, schemaFile } = await setUp(['a']);
  expect(await ask({ schema: schemaFile(schema) })).toMatchObject({
    code: 'usage',
    message: expect.stringMatching(message),
  });
});

test('an answer that does not fit is asked for once more with the reason, and the mended one is cached', async () => {
  const { server, out, ask } = await setUp(['a'], (json) => reply(asked(json) === 'a' ? '{"n":"two"}' : '{"n":2}'));
  expect(await ask({ field: 'n:int32' })).toMatchObject({ enriched: 1, requests: 2, retries: 1, tokens: 30 });
  expect(asked(server.requests[1].json)).toMatch(/^a\n\n.*n is not a whole number.*\{"n":"two"\}/s);
  rmSync(out);
  expect([await ask({ field: 'n:int32' }), column(out, 'n')]).toMatchObject([{ cached: 1, requests: 0 }, [2]]);
});

test('rows that were cut off are asked for again under the same settings only after a warning', async () => {
  const { work, ask, warnings } = await setUp(['long', 'a', 'b'], (json) =>
    reply('', { finish: asked(json) === 'long' ? 'length' : 'stop' }),
  );
  await ask({ maxFailed: '100%' });
  expect(warnings).toEqual([]);
  await ask({ maxFailed: '100%', cacheDir: work.path('empty') });
  expect(warnings.splice(0)).toEqual([
    expect.stringMatching(/1 row .*cut off at 1,024 tokens.*--max-tokens.*--effort/),
  ]);
  await ask({ maxTokens: 2000 });
  await ask({ maxTokens: 2000, effort: 'low' });
  expect(warnings).toEqual([]);
});

test('a job in which most answers are cut off stops early, and warns before it pays for more', async () => {
  const answer = (_, { count }) => (count % 4 === 1 ? reply('ok') : reply('', { finish: 'length' }));
  const { server, ask, warnings } = await setUp(texts(200), answer);
  expect(await ask({ concurrency: 2 })).toMatchObject({
    code: 'failed',
    message: expect.stringMatching(/cut off.*--effort.*--max-failed/),
  });
  expect(server.requests.length).toBeLessThan(35);
  expect(await ask({ maxFailed: '100%' })).toMatchObject({ pending: 0 });
  expect(warnings).toEqual([expect.stringContaining('cut off')]);
});

test.each([
  [
    'openai:gpt-6-luna',
    {},
    { prompt_tokens_details: { cached_tokens: 600, cache_write_tokens: 300 } },
    100 * 0.1 + 600 * 0.01 + 300 * 0.125 + 50 * 0.5,
  ],
  ['openai:gpt-6-luna', {}, { prompt_tokens: 300_000 }, 300_000 * 0.2 + 50 * 0.75],
  ['openai:gpt-6-luna', { extra: 'service_tier=flex' }, {}, 1000 * 0.05 + 50 * 0.25],
  ['openai:any', { price: '1/2' }, { prompt_tokens_details: { cache_write_tokens: 1000 } }, 1000 * 1.25 + 50 * 2],
])('%s with %j and the usage %j', async (model, flags, usage, microDollars) => {
  const { ask } = await setUp(['a'], () =>
    reply('ok', { usage: { prompt_tokens: 1000, completion_tokens: 50, ...usage } }),
  );
  expect((await ask({ model, ...flags })).cost).toBeCloseTo(microDollars / 1e6, 9);
});

test('--max-cost holds when every byte is a token that is written to the cache', async () => {
  const usageOf = (json) => ({
    prompt_tokens: asked(json).length,
    prompt_tokens_details: { cache_write_tokens: asked(json).length },
  });
  const { ask } = await setUp(texts(50, 'x'.repeat(20_000)), (json) => reply('ok', { usage: usageOf(json) }));
  const { code, cost } = await ask({ maxCost: 0.05, maxTokens: 5, concurrency: 50 });
  expect([code, cost <= 0.05, cost > 0.045]).toEqual(['try-later', true, true]);
});

test('only the part of a long system message that all rows share is marked for the cache', async () => {
  const { bodyOf } = await setUp(['a']);
  const rules = 'Be brief. '.repeat(300);
  const system = `${rules}About {{text}}`;
  const parts = (mark) => [
    { type: 'text', text: `${rules}About `, ...mark },
    { type: 'text', text: 'a' },
  ];
  expect((await bodyOf({ model: 'anthropic:m', system })).system).toEqual(
    parts({ cache_control: { type: 'ephemeral' } }),
  );
  expect((await bodyOf({ model: 'anthropic:m', system: 'Be brief.' })).system).toBe('Be brief.');
  const explicit = { mode: 'explicit' };
  expect(await bodyOf({ system })).toMatchObject({
    prompt_cache_options: explicit,
    messages: [{ content: parts({ prompt_cache_breakpoint: explicit }) }, {}],
  });
  expect((await bodyOf({ model: 'openai:gpt-5.4-mini', system })).messages[0].content).toBe(`${rules}About a`);
});

test("Azure's token quota is paced by --max-tokens, which it counts", async () => {
  const { ask } = await setUp(texts(4));
  const result = await ask({ model: 'azure:m', tokenRate: '1000/s', maxTokens: 1000, maxTime: '1500ms' });
  expect([result.code, result.requests <= 2]).toEqual(['try-later', true]);
});

test('gemini-embedding-2 gets its task in the text, and shortened vectors of gemini-embedding-001 get length 1', async () => {
  const { out, ask, bodyOf } = await setUp(['a'], () => ({ body: { embeddings: [{ values: [3, 4] }] } }), 'embed');
  const [request] = (await bodyOf({ model: 'gemini:gemini-embedding-2', inputType: 'query' })).requests;
  expect([request.taskType, request.content.parts]).toEqual([undefined, [{ text: 'task: search result | query: a' }]]);
  await ask({ model: 'gemini:gemini-embedding-001', dimensions: 2 });
  expect([...column(out, 'embedding')[0]]).toEqual([0.6, 0.8].map(Math.fround));
});
