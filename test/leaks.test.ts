// Keys stay out of files and messages, text stays text, and limits hold.
import { chmodSync, statSync } from 'node:fs';
import { Int32, Table, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { bucketize, FatalError } from '../dist/index.js';
import { Secrets } from '../dist/plugins/secrets/secrets.js';
import { jobFolder } from './helpers/job-folder.js';
import { mark } from './helpers/plugins.js';
import { server } from './helpers/server.js';
import { texts, writeTable } from './helpers/tables.js';

afterEach(() => void vi.unstubAllEnvs());

const code = (character, digits) => character.charCodeAt(0).toString(16).padStart(digits, '0');
const ESCAPES = {
  nothing: (text) => text,
  JSON: (text) => JSON.stringify(text).slice(1, -1),
  "PHP's JSON": (text) => JSON.stringify(text).slice(1, -1).replaceAll('/', '\\/'),
  "Gson's JSON": (text) => text.replace(/\W/g, (each) => `\\u${code(each, 4).toUpperCase()}`),
  URL: encodeURIComponent,
  'a lower-case URL': (text) => text.replace(/[^\w/]/g, (each) => `%${code(each, 2)}`),
  form: (text) => new URLSearchParams({ v: text }).toString().slice(2),
  HTML: (text) =>
    text.replaceAll('&', '&amp;').replaceAll('"', '&quot;').replaceAll('/', '&#x2F;').replaceAll('=', '&#61;'),
};

describe('the redactor', () => {
  test('finds a secret under any two escapes, and gives a stored text back exactly', () => {
    const secret = 'MADE/UP+"key"&3 \\3==';
    const secrets = new Secrets([secret]);
    const escapes = fc.constantFrom(...Object.values(ESCAPES));
    const around = fc.string({ unit: fc.constantFrom(...'ab 1/"\uFFFFé=', '\\n', '%20', '&lt;') });
    fc.assert(
      fc.property(escapes, escapes, around, around, (inner, outer, before, after) => {
        const text = before + outer(inner(secret)) + after;
        const hidden = secrets.hide(text, 'salt');
        expect(secrets.redact(text)).toBe(`${before}***${after}`);
        expect(hidden).not.toContain('MADE');
        expect(secrets.reveal(hidden, 'salt')).toBe(text);
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  test('finds a secret that ends in a backslash, whatever follows it', () => {
    expect(new Secrets(['made/up-key\\']).redact('"made%2Fup-key\\"')).toBe('"***\\"');
  });

  test('finds it in Base64 and hex, and finds each part of a header by itself', () => {
    const secrets = new Secrets([
      'Bearer made-up-token',
      `Basic ${btoa('someone:made-up-password')}`,
      'a=1; sid=made-up-cookie',
    ]);
    const coded = ['', 'a', 'ab'].map((start) => btoa(`${start}made-up-token!`));
    for (const text of [
      'made-up-token',
      'made-up-password',
      'made-up-cookie',
      Buffer.from('made-up-token').toString('hex'),
      ...coded,
    ])
      expect(secrets.isIn(text), text).toBe(true);
    expect(secrets.redact('someone has a=1, a Bearer token')).toBe('someone has a=1, a Bearer token');
  });

  test('cannot give back what it hid without the secret', () => {
    const hidden = new Secrets(['made-up-token']).hide('is made-up-token', 'salt');
    expect(new Secrets(['another-token']).reveal(hidden, 'salt')).toBe('is ***');
  });
});

describe('a secret that is echoed', () => {
  const TOKEN = 'MADEUP3333/aa+bb==';
  const echo = ({ headers }) => ESCAPES["PHP's JSON"](headers.authorization.split(' ')[1]);

  test.each([200, 400])('with status %i is in no file, also when its variable holds the scheme', async (status) => {
    const { go, filesWith, files } = jobFolder();
    vi.stubEnv('AUTH', `Bearer ${TOKEN}`);
    const { url } = await server((request) => [status, {}, `{"v":"fine","error":"${echo(request)}"}`]);
    await go('http', {
      url: `${url}/{{text}}`,
      header: 'Authorization: {{env.AUTH}}',
      field: 'v',
      compression: 'none',
    });
    expect(files()).toContain('out.parquet');
    expect(filesWith('MADEUP')).toEqual([]);
  });

  test('by a model is not in the cache, and is in the answer', async () => {
    const { go, out, filesWith } = jobFolder();
    vi.stubEnv('HINT', TOKEN);
    const content = `see ${encodeURIComponent(TOKEN)}`;
    const { url } = await server(() => JSON.stringify({ choices: [{ message: { content }, finish_reason: 'stop' }] }));
    await go('prompt', { prompt: '{{text}} {{env.HINT}}', model: 'openai:m', baseUrl: url, compression: 'none' });
    expect(out('answer')).toEqual([content]);
    expect(filesWith('MADEUP')).toEqual(['out.parquet']);
  });

  test("by a command, a function or a caller's plugin is in no error and no log", async () => {
    const { go, out, write, path, messages } = jobFolder(['a', 'b']);
    vi.stubEnv('SERVICE_TOKEN', TOKEN);
    const say = `console.log(process.env.SERVICE_TOKEN); throw new Error(encodeURIComponent(process.env.SERVICE_TOKEN));`;
    write('f.mjs', `export function f() { ${say} }\nexport async function g() { ${say} }`);
    for (const [plugin, options, name] of [
      ['exec', { command: 'echo "bad $SERVICE_TOKEN" >&2; exit 1' }, 'result_error'],
      ['fn', { module: path('f.mjs#f') }, 'f_error'],
      ['fn', { module: path('f.mjs#g') }, 'g_error'],
      [{ ...mark, call: async () => [new Error(TOKEN)] }, {}, 'mark_error'],
    ]) {
      await go(plugin, options);
      expect(out(name)).toEqual(Array(2).fill(expect.stringMatching(/^[^M]*\*\*\*$/)));
    }
    expect(messages).toEqual(Array(4).fill('***'));
    const call = () => Promise.reject(new FatalError(`bad ${TOKEN}`));
    expect((await go({ ...mark, call })).message).toBe('bad ***');
  });
});

test('terminal codes in data reach no message', async () => {
  const { path, run, write } = jobFolder();
  const columns = { a: vectorFromArray(['\x1b[2J\x9bx']), 'c\x1b[31m': vectorFromArray([1], new Int32()) };
  writeTable(path('in.parquet'), new Table(columns));
  write('f.mjs', 'export const f = ({ a }) => console.log(a) ?? a;');
  for (const line of [
    'bucketize in.parquet --where a::int>1 -o out',
    'bucketize in.parquet --columns nothing -o out',
    'run fn in.parquet --module f.mjs -o out.parquet',
    'inspect in.parquet --json',
  ]) {
    const { stdout, stderr } = await run(line);
    expect(stdout + stderr, line).toContain('\\u001b');
    expect((stdout + stderr).replaceAll('\n', ''), line).not.toMatch(/\p{Cc}/u);
  }
});

test('a file that is replaced keeps its mode, and the work files beside it are as private', async () => {
  const { go, path, setRows, common } = jobFolder();
  const modeOf = (name) => (statSync(path(name)).mode & 0o777).toString(8);
  const split = () => bucketize({ input: common.input, output: path('buckets') });
  const files = ['out.parquet', 'buckets/bucket=0/part-0.parquet', 'buckets/_manifest.json'];
  await Promise.all([go(mark), split()]);
  for (const name of files) chmodSync(path(name), 0o600);
  setRows(['a', 'b']);
  await go(mark, { maxRequests: 0, cache: false });
  expect(modeOf('.out.parquet.bucketline')).toBe('700');
  expect(await Promise.all([go(mark), split()])).toMatchObject([{ rows: 2 }, { rows: 2 }]);
  expect(files.map(modeOf)).toEqual(['600', '600', '600']);
});

describe('a redirect', () => {
  const redirecting = () => server(({ url }) => (url.endsWith('/') ? '{}' : [302, { location: `${url}/` }, '']));

  test('counts against the budget, which still gets rows done', async () => {
    const { go } = jobFolder(texts(20));
    const { url, requests } = await redirecting();
    const { code, summary } = await go('http', { url: `${url}/{{id}}`, maxRequests: 9 });
    expect({ code, seen: requests.length }).toEqual({ code: 'try-later', seen: 9 });
    expect(summary).toMatchObject({ requests: 9, enriched: 4, failed: 0 });
  });

  test('waits for the rate limit, and that wait is no timeout', async () => {
    const { go } = jobFolder();
    const { url } = await redirecting();
    const summary = await go('http', { url: `${url}/{{id}}`, rate: '1/3s', timeout: '2s', retries: 0 });
    expect(summary).toMatchObject({ requests: 2, enriched: 1 });
    expect(summary.seconds).toBeGreaterThan(2);
  });
});
