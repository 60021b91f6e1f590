import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { run } from '../dist/index.js';
import { prompt } from '../dist/plugins/prompt/definition.js';
import { schemaOfFields } from '../dist/plugins/prompt/schema.js';
import { validate } from '../dist/plugins/prompt/validate.js';
import { scriptedServer } from './helpers/scripted-server.js';
import { column, columnNames, provider, readTable, texts, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

beforeEach(() => {
  for (const name of ['OPENAI_API_KEY', 'HTTP_PROXY', 'http_proxy']) vi.stubEnv(name, undefined);
});
afterEach(() => void vi.unstubAllEnvs());

/** `ask` runs the plugin over `rows`, and gives the summary, with the error's fields if there was one. */
function job(server, rows) {
  const work = workdir();
  writeTexts(work.path('in.parquet'), rows);
  const out = work.path('out.parquet');
  const paths = { input: work.path('in.parquet'), output: out, cacheDir: work.path('cache') };
  const model = { model: 'openai:gpt-4o-mini', baseUrl: `${server.url}/v1` };
  const ask = (options = {}) =>
    run('prompt', { ...paths, ...model, prompt: '{{text}}', ...options }).catch((error) => ({
      ...error.summary,
      code: error.code,
      message: `${error.message} ${error.remedy}`,
    }));
  return { work, out, ask };
}

/** The plugin alone, where a whole run would add only time. It is never called. */
async function load(options) {
  const text = { name: 'text', type: 'string' };
  const defaults = { model: 'openai:m', baseUrl: 'http://127.0.0.1:1/v1', prompt: '{{text}}', maxTokens: 1 };
  const plan = await (await prompt.load()).plan(
    { ...defaults, ...options },
    { columns: [text], stored: [], find: () => text },
    { hooks: {} },
  );
  const plugin = await plan.load({ dryRun: true });
  await plugin.close();
  return plugin;
}

const reply = (content, { finish = 'stop', refusal = null } = {}) => ({
  body: {
    choices: [{ message: { content, refusal }, finish_reason: finish }],
    usage: { prompt_tokens: 10, completion_tokens: 5 },
  },
});

const asked = (json) => json.messages.at(-1).content;

test('the command gives typed columns, and pays once for equal rows and nothing for blank ones', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), ['fine "{{id}}" 🙂', null, 'awful', 'awful', ' ']);
  const fields = 'mood:enum(good|bad|mixed) topics:list<string> stars:int32 id64:int64 who:struct<sure:bool,p:float64>';
  const { json } = await work.ok(
    `run prompt in.parquet --model openai:gpt-4o-mini --base-url ${api.url}/v1 --prompt Review:{{text}} --field ${fields.replaceAll(' ', ' --field ')} -o out.parquet --json`,
  );
  const table = readTable(work.path('out.parquet'));
  expect(table.schema.fields.slice(2).map(({ name, type }) => `${name} ${type}`)).toEqual([
    'mood Utf8',
    'topics List<Utf8>',
    'stars Int32',
    'id64 Int64',
    'who Struct<{sure:Bool, p:Float64}>',
    'answer_error Utf8',
  ]);
  expect([...table.getChild('topics')].map((list) => list?.get(0) ?? null)).toEqual([
    'Review:fine "{{id}}" 🙂',
    null,
    'Review:awful',
    'Review:awful',
    null,
  ]);
  const { billed, tokens, outputTokens } = api.report();
  expect([billed, json]).toMatchObject([2, { enriched: 2, cached: 1, skipped: 2, tokens: tokens + outputTokens }]);
  expect(json.cost).toBeCloseTo((0.15 * tokens + 0.6 * outputTokens) / 1e6, 6);
});

test('--max-cost holds by the ledger when output is most of the cost, and later runs finish the table', async () => {
  const api = await provider({ latency: 2 });
  const rows = texts(120, 'word '.repeat(60));
  const { ask, out } = job(api, rows);
  const spent = () => (api.report().tokens + 100 * api.report().outputTokens) / 1e6;
  const options = { price: '1/100', maxCost: 0.4, maxTokens: 100, system: 'Repeat it.', concurrency: 16 };
  const codes = [];
  while (codes.length < 3) {
    const before = spent();
    const { code, cost } = await ask(options);
    codes.push(code);
    expect(spent() - before).toBeLessThanOrEqual(0.4);
    expect(spent() - before).toBeGreaterThan(code ? 0.38 : 0);
    expect(cost).toBeCloseTo(spent() - before, 4);
  }
  expect([codes, api.report().repeats]).toEqual([['try-later', 'try-later', undefined], 0]);
  expect(column(out, 'answer')).toEqual(rows);
});

test('what a row reserves covers the system text, the schema and --max-tokens', async () => {
  const long = 'é'.repeat(2000);
  for (const options of [{ system: long }, { field: [`${long}:bool`] }, { prompt: `${long}{{text}}` }])
    expect((await load(options)).meter.atMost({ texts: ['a'], attachments: [] }).input).toBeGreaterThan(4000);
  expect((await load({ maxTokens: 77 })).meter.atMost({ texts: ['a'], attachments: [] }).output).toBe(77);
});

test('a cut-off answer fails and is billed, and a higher --max-tokens asks again only for those', async () => {
  const api = await provider();
  const rows = ['short', 'long '.repeat(20), 'brief'];
  const { ask, out } = job(api, rows);
  const first = await ask({ maxTokens: 5 });
  expect(first).toMatchObject({ code: 'failed-rows', tokens: api.report().tokens + api.report().outputTokens });
  expect(column(out, 'answer_error')).toEqual([
    null,
    expect.stringMatching(/^The answer was cut off at 5 tokens. Raise --max-tokens/),
    null,
  ]);
  // Without the output, only the cache can know the good answers.
  rmSync(out);
  expect(await ask({ maxTokens: 50 })).toMatchObject({ requests: 1, cached: 2, failed: 0 });
  expect([columnNames(out), column(out, 'answer')]).toEqual([['id', 'text', 'answer', 'answer_error'], rows]);
});

test('a bad answer fails its row, is billed and is not cached; a good one keeps every digit', async () => {
  const good = '{"n":9007199254740993,"day":"2024-02-29","at":"2024-01-01T10:00:00+02:00","any":"[1.0]"}';
  const replies = {
    fenced: reply(`\`\`\`json\n${good}\n\`\`\``),
    refusal: reply(null, { refusal: 'I cannot\nhelp' }),
    filter: reply(null, { finish: 'content_filter' }),
    empty: reply(''),
    prose: reply('Sure!'),
    range: reply(good.replace('9007199254740993', '9223372036854775808')),
    date: reply(good.replace('2024-02', '2023-02')),
    none: { body: { error: { message: 'Upstream failed' }, usage: reply('').body.usage } },
  };
  let isMended = false;
  const server = await scriptedServer((json) => (isMended ? reply(good) : replies[asked(json).split('\n')[0]]));
  const { ask, out } = job(server, Object.keys(replies));
  const field = ['n:int64', 'day:date', 'at:timestamp', 'any:json'];
  expect(await ask({ field })).toMatchObject({ failed: 7, requests: 11, retries: 3, tokens: 11 * 15 });
  expect(column(out, 'answer_error')).toEqual([
    null,
    'The model refused: I cannot help.',
    'The model refused: content_filter.',
    'The answer is empty.',
    expect.stringContaining('not a JSON object'),
    expect.stringContaining('n is not a whole number that fits int64'),
    expect.stringContaining('day is not a date'),
    'The model gave no whole answer: Upstream failed.',
  ]);
  isMended = true;
  expect(await ask({ field })).toMatchObject({ failed: 0, requests: 7 });
  expect(['n', 'day', 'at', 'any'].map((name) => column(out, name)[0])).toEqual([
    9007199254740993n,
    Date.parse('2024-02-29'),
    Date.parse('2024-01-01T08:00Z'),
    '[1.0]',
  ]);
});

test.each([
  ['a:int32', '{"a":3.0,"extra":1}', undefined],
  ['a:int32?', '{"a":null}', undefined],
  ['a', 'Here:\n```json\n{"a":"```"}\n```\nDone.', undefined],
  ['a', '<think>```no```</think>\n{"a":""}', undefined],
  ['a', '```{"a":"1"}``` or ```{"a":"2"}```', 'not a JSON object'],
  ['a', '["a"]', 'not a JSON object'],
  ['a:int32?', '{}', 'a is missing'],
  ['constructor', '{}', 'constructor is missing'],
  ['a', '{"a":null}', 'a is null, not text'],
  ['a', '{"a":5}', 'a is not text'],
  ['a', '{"a":"\\ud800"}', 'a is not text'],
  ['a:int32', '{"a":"5"}', 'not a whole number'],
  ['a:int32', '{"a":1.5}', 'not a whole number'],
  ['a:int32', '{"a":2147483648}', 'fits int32'],
  ['a:float32', '{"a":1e39}', 'fits float32'],
  ['a:float64', '{"a":NaN}', 'not a number'],
  ['a:bool', '{"a":"true"}', 'not true or false'],
  ['a:enum(x|y)', '{"a":"z"}', 'not one of x, y'],
  ['a:enum(xy|XY)', '{"a":"Xy"}', 'not one of xy, XY'],
  ['a:timestamp', '{"a":"2024-01-01T00:00:00.0000001Z"}', 'not a timestamp'],
  ['a:json', '{"a":"{"}', 'not JSON'],
  ['a:list<struct<b:bool>>', '{"a":[{"b":true},{}]}', 'a.b is missing'],
])('--field %s with the answer %j', (spec, text, problem) => {
  const check = () => validate(schemaOfFields([spec]), text);
  if (problem) expect(check).toThrow(problem);
  else expect(Object.keys(check())).toEqual(['a']);
});

test('a server that ignores the schema stops the run before the table is paid for', async () => {
  const server = await scriptedServer((_, { count }) => reply(`Well${', hm'.repeat(count)}`));
  const result = await job(server, texts(500)).ask({ field: 'a:bool', concurrency: 2 });
  expect(result.message).toMatch(/20 rows failed alike/);
  expect(server.requests.length).toBeLessThan(2 * 25);
});

test('the value of a variable reaches the model and the output, but no cache, message or preview', async () => {
  const secret = 'hunter2 "quoted"';
  vi.stubEnv('HOUSE_RULE', secret);
  const server = await scriptedServer((json) => {
    const said = asked(json);
    if (said.startsWith('rejected')) return { status: 400, body: { error: { message: said } } };
    return said.startsWith('refused') ? reply(null, { refusal: said }) : reply(JSON.stringify({ a: said }));
  });
  const { ask, out, work } = job(server, ['echoed', 'rejected', 'refused']);
  const options = { prompt: '{{text}} {{env.HOUSE_RULE}}', field: 'a' };
  const plugin = await load({ prompt: options.prompt });
  expect(plugin.preview([{ texts: ['echoed'], attachments: [] }])).toContain('"content":"echoed ***"');
  await ask(options);
  expect(column(out, 'a')[0]).toBe(`echoed ${secret}`);
  expect(column(out, 'answer_error')).toEqual([null, 'HTTP 400: rejected ***.', 'The model refused: refused ***.']);
  const cache = work.files('cache').map((name) => readFileSync(work.path('cache', name), 'latin1'));
  expect(['echoed', 'hunter2'].map((word) => cache.join().includes(word))).toEqual([true, false]);
  vi.stubEnv('HOUSE_RULE', 'another');
  expect((await load({ prompt: options.prompt })).identity).not.toEqual(plugin.identity);
});

test('whatever changes the question is asked anew', async () => {
  async function keyOf(change) {
    const plugin = await load({ field: ['a:int64'], ...change });
    return JSON.stringify([plugin.identity, plugin.input({ text: 'abcdef' })]);
  }
  const file = workdir().path('ask.txt');
  writeFileSync(file, '{{text}}\n');
  expect(await keyOf({ prompt: `@${file}`, maxTokens: 9 })).toBe(await keyOf({}));
  const wordings = [{}, { prompt: '{{text}}?' }, { system: 'Be brief.' }, { maxChars: 3 }];
  const changes = [...wordings, { temperature: 0 }, { field: ['a:int32'] }, { model: 'openai:n' }];
  expect(new Set(await Promise.all(changes.map(keyOf))).size).toBe(changes.length);
});

test.each([
  [{ model: undefined }, /--model is missing/],
  [{ model: 'gpt-4o-mini' }, /Write it as openai:gpt-4o-mini/],
  [{ model: 'voyage:m' }, /no provider "voyage" for chat/],
  [{ model: 'anthropic:m', temperature: 0 }, /has no temperature/],
  [{ model: 'anthropic:m', field: texts(17).map((name) => `${name}?`) }, /at most 16/],
  [{ temperature: 'hot' }, /from 0 to 2/],
  [{ prompt: '{{txet}}' }, /Did you mean "text"/],
  [{ prompt: 'ask.txt' }, /names no column/],
  [{ system: '{{env.NO_SUCH_VARIABLE}}' }, /--system.*not set/],
  [{ field: 'a:int33' }, /no type "int33"/],
  [{ field: 'a:int32=b' }, /no paths/],
  [{ field: ['a', 'a:bool'] }, /given twice/],
])('%j is a usage error before any request', async (options, message) => {
  const api = await provider();
  expect(await job(api, ['a']).ask(options)).toEqual({ code: 'usage', message: expect.stringMatching(message) });
  expect(api.report().requests).toBe(0);
});
