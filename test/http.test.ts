import { readFileSync, writeFileSync } from 'node:fs';
import { brotliCompressSync, deflateRawSync, gzipSync } from 'node:zlib';
import { Float32, Int64, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { afterEach, expect, test, vi } from 'vitest';
import { enrich, inspect, run } from '../dist/index.js';
import { server } from './helpers/server.js';
import { provider, texts, writeTable, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

afterEach(() => void vi.unstubAllEnvs());

function setUp(rows) {
  const work = workdir();
  if (Array.isArray(rows)) writeTexts(work.path('in.parquet'), rows);
  else writeTable(work.path('in.parquet'), new Table(rows));
  const warnings = [];
  async function http(options) {
    const paths = { input: work.path('in.parquet'), output: work.path('out.parquet'), cacheDir: work.path('cache') };
    const summary = await run('http', {
      ...paths,
      maxFailed: '100%',
      concurrency: 1,
      onWarning: (text) => warnings.push(text),
      ...options,
    });
    return { ...summary, ...(!options.dryRun && { out: (await inspect({ input: paths.output, limit: 1000 })).head }) };
  }
  const everything = () =>
    work
      .files()
      .map((name) => readFileSync(work.path(name), 'latin1'))
      .join();
  return { work, http, warnings, everything };
}

test('the previous output still answers once --null-on has one more status, but not one less', async () => {
  const { work, http } = setUp(['a', 'b', '404', '410']);
  const asked = [];
  const api = await server(({ url }) => {
    asked.push(url.slice(1));
    return [Number(url.slice(1)) || 200, {}, '{"v":1}'];
  });
  const job = { url: `${api.url}/{{text}}`, field: 'v', maxFailed: '100%', concurrency: 1 };
  const folders = { input: work.path('in.parquet'), output: work.path('enriched') };
  let runs = 0;
  for (const go of [http, (options) => enrich('http', { ...folders, ...options })]) {
    const night = async (nullOn) => {
      const { failed } = await go({ ...job, nullOn, cacheDir: work.path(`cache-${runs++}`) });
      return [failed, ...asked.splice(0)];
    };
    expect(await night(undefined)).toEqual([2, 'a', 'b', '404', '410']);
    expect(await night(404)).toEqual([1, '404', '410']);
    expect(await night([410, 404])).toEqual([0, '410']);
    const { head } = await inspect({ input: go === http ? work.path('out.parquet') : folders.output });
    expect(head.map(({ v }) => v)).toEqual(['1', '1', null, null]);
    expect(await night(410)).toEqual([1, 'a', 'b', '404', '410']);
  }
});

test('the previous output answers after --expect is added for a field, except where that is null', async () => {
  const { work, http } = setUp(['a', 'none']);
  const api = await server(({ url }) => (url === '/a' ? '{"p":{"v":1},"ok":true}' : '{}'));
  let runs = 0;
  const night = async (expect) => {
    const cacheDir = work.path(`cache-${runs++}`);
    const { out } = await http({ url: `${api.url}/{{text}}`, field: 'v:int32=p.v', expect, cacheDir });
    return [out.map(({ v, response_error }) => v ?? !!response_error), ...api.requests.splice(0).map(({ url }) => url)];
  };
  expect(await night(undefined)).toEqual([[1, false], '/a', '/none']);
  expect(await night('p.v')).toEqual([[1, true], '/none']);
  expect(await night(['p.v', 'ok'])).toEqual([[1, true], '/a', '/none']);
});

test('rows that fail when nothing else works are said to be perhaps an outage', async () => {
  const { work, http } = setUp(['a']);
  const api = await server(({ url }) => (url === '/a' ? '{}' : [503, {}, '']));
  const job = { url: `${api.url}/{{text}}`, retries: 1, maxFailed: 0 };
  await http(job);
  writeTexts(work.path('in.parquet'), ['a', 'b']);
  await expect(http(job)).rejects.toMatchObject({ remedy: expect.stringContaining('the service may be down') });
});

const AWKWARD = [
  'a&b=c',
  'x#y',
  'a/b',
  '1+1 2',
  'say "hi"',
  'back\\slash',
  'two\r\nlines',
  '{{text}}',
  '{{env.HOME}}',
  '😀é',
  '%41',
  "it's?",
  '../up',
  '$&',
  ' padded ',
];

test('values reach the server exactly as they stand, in path, query and a JSON or form body', async () => {
  const [{ http }, api] = [setUp(AWKWARD), await server()];
  await http({
    url: `${api.url}/p/{{text}}/end?like=%{{ text }}&z=1`,
    body: '{"quoted":"<{{text}}>","bare":{{text}}}',
  });
  await http({ url: `${api.url}/form`, method: 'put', body: 'a={{text}}&b=2' });

  const [json, form] = [api.requests.slice(0, AWKWARD.length), api.requests.slice(AWKWARD.length)];
  expect(json.map(({ url }) => url.split('?')[0].split('/').map(decodeURIComponent))).toEqual(
    AWKWARD.map((text) => ['', 'p', text, 'end']),
  );
  expect(json.map(({ url }) => [...new URLSearchParams(url.split('?')[1])])).toEqual(
    AWKWARD.map((text) => [
      ['like', `%${text}`],
      ['z', '1'],
    ]),
  );
  expect(json.map(({ body }) => JSON.parse(body))).toEqual(
    AWKWARD.map((text) => ({ quoted: `<${text}>`, bare: text })),
  );
  expect(form.map(({ body }) => Object.fromEntries(new URLSearchParams(body)))).toEqual(
    AWKWARD.map((a) => ({ a, b: '2' })),
  );
  expect([json[0], form[0]]).toMatchObject([
    { method: 'POST', headers: { 'content-type': 'application/json' } },
    { method: 'PUT', headers: { 'content-type': 'application/x-www-form-urlencoded' } },
  ]);
});

test('a value that cannot be sent fails its row, and a null skips it', async () => {
  const [{ http }, api] = [setUp(['..', '.', null, '', 'a\r\nX-Evil: 1', 'fine']), await server()];
  const { out } = await http({ url: `${api.url}/a/{{text}}/{{id}}?q=1`, header: 'X-Name: <{{text}}>' });
  const path = expect.stringContaining('part of a path');
  expect(out.map((row) => row.response_error)).toEqual([
    path,
    path,
    null,
    path,
    expect.stringContaining('header'),
    null,
  ]);
  expect(api.requests).toMatchObject([{ url: '/a/fine/5?q=1', headers: { 'x-name': '<fine>' } }]);
  // In a query, two dots are only text.
  expect((await http({ url: `${api.url}/?q={{text}}`, limit: 1 })).failed).toBe(0);
  expect(api.requests[1].url).toBe('/?q=..');
});

test('a bare placeholder is the JSON value of its column, and an id above 2^53 goes and comes whole', async () => {
  const columns = {
    id: vectorFromArray([9007199254740993n], new Int64()),
    x: vectorFromArray([0.1], new Float32()),
    none: vectorFromArray([null], new Utf8()),
    tags: vectorFromArray([[1, 2]]),
  };
  const [{ work, http }, api] = [setUp(columns), await server(({ body }) => body)];
  writeFileSync(work.path('body.json'), '{"id":{{id}},"x":{{x}},"none":{{none}},"text":"{{none}}","tags":{{tags}}}\n');
  const { out } = await http({
    url: `${api.url}/{{id}}`,
    body: `@${work.path('body.json')}`,
    field: ['back:int64=id', 'digits:string=id', 'all:json=$'],
  });
  const body = '{"id":9007199254740993,"x":0.1,"none":null,"text":"","tags":[1,2]}';
  expect(api.requests).toMatchObject([{ url: '/9007199254740993', body }]);
  expect(out).toMatchObject([{ back: 9007199254740993n, digits: '9007199254740993', all: body }]);
});

test('fields are typed and found by path; another one later costs no request', async () => {
  const answers = {
    '/good':
      '{"a":{"b":[{"c":"52.5"}]},"items":[{"name":"x"},{}],"odd.key":true,"at":"2024-01-01T02:00:00+02:00","day":"2024-02-29","n":7.0}',
    '/misfit': '{"n":1.5}',
    '/large': '{"n":3000000000}',
    '/empty': [204, {}, ''],
    '/html': '<html><title>Down for repairs</title></html>',
    '/gone': [404, {}, 'No such thing'],
  };
  const [{ http, warnings }, api] = [
    setUp(Object.keys(answers).map((path) => path.slice(1))),
    await server(({ url }) => answers[url]),
  ];
  const options = { url: `${api.url}/{{text}}`, field: ['c:float64=a.b[0].c', 'n:int32'] };
  const first = await http(options);
  expect(first.out.map(({ c, n, response_error }) => [c, n, response_error])).toEqual([
    [52.5, 7, null],
    [null, null, 'n: 1.5 does not fit the type int32.'],
    [null, null, 'n: 3000000000 does not fit the type int32.'],
    [null, null, null],
    [null, null, 'The answer is not JSON. HTTP 200: Down for repairs.'],
    [null, null, expect.stringMatching(/^HTTP 404: No such thing\. --null-on 404/)],
  ]);

  const field = [
    'names:list<string>=items[*].name',
    'odd:bool=["odd.key"]',
    'at:timestamp',
    'day:date',
    'first:struct<name:enum(x|y)>=items[0]',
    'typo=a.bb',
  ];
  const second = await http({ ...options, field, nullOn: 404, as: 'geo' });
  expect(second.out[0]).toMatchObject({
    names: ['x', null],
    odd: true,
    at: '2024-01-01T00:00:00Z',
    day: '2024-02-29',
    first: { name: 'x' },
    typo: null,
    geo_error: null,
  });
  expect(second).toMatchObject({ failed: 1 });
  // Only the two that had no answer worth keeping were asked for again.
  expect(api.requests.slice(6).map(({ url }) => url)).toEqual(['/html', '/gone']);
  expect(warnings).toEqual(['No answer had anything at a.bb, so typo is null. Check the path.']);
});

test('compression, charsets and byte-order marks are undone, and a body over the cap fails its row', async () => {
  const text = '{"word":"café €"}';
  const answers = {
    gzip: [200, { 'content-encoding': 'gzip' }, gzipSync(text)],
    brotli: [200, { 'content-encoding': 'br' }, brotliCompressSync(text)],
    deflate: [200, { 'content-encoding': 'deflate' }, deflateRawSync(text)],
    latin: [
      200,
      { 'content-type': 'application/json; charset=ISO-8859-1' },
      Buffer.from(text.replace('€', '\x80'), 'latin1'),
    ],
    bom: `\uFEFF${text}`,
    utf16: Buffer.from(`\uFEFF${text}`, 'utf16le'),
    bomb: [200, { 'content-encoding': 'gzip' }, gzipSync(Buffer.alloc(33e6, ' '))],
    binary: Buffer.of(0x89, 0x50, 0xff),
  };
  function endless(response) {
    const pour = () => response.write(Buffer.alloc(2 ** 20, ' '), (error) => error || pour());
    response.writeHead(200);
    pour();
  }
  const [{ http }, api] = [
    setUp([...Object.keys(answers), 'endless']),
    await server(({ url }, response) => answers[url.slice(1)] ?? endless(response)),
  ];
  const { out } = await http({ url: `${api.url}/{{text}}`, field: 'word' });
  const tooLarge = 'The answer is larger than 32.0 MB.';
  expect(out.map((row) => row.word ?? row.response_error)).toEqual([
    ...Array(6).fill('café €'),
    tooLarge,
    expect.stringContaining('not UTF-8'),
    tooLarge,
  ]);
});

test('a redirect keeps the credentials on its own origin, and takes none to another', async () => {
  vi.stubEnv('GEO_KEY', 'secret-key-123');
  const other = await server(({ url }) => (url === '/locked' ? [401, {}, ''] : 'arrived'));
  const routes = {
    '/here': [302, { location: '/next' }],
    '/away': [307, { location: `${other.url}/x` }],
    '/loop': [302, { location: '/loop' }],
    '/locked': [302, { location: `${other.url}/locked` }],
  };
  const [{ http }, api] = [
    setUp(['here', 'away', 'loop', 'locked']),
    await server(({ url }) => routes[url] ?? 'arrived'),
  ];
  const header = [
    'Authorization: Bearer {{env.GEO_KEY}}',
    'X-Custom: {{env.GEO_KEY}}',
    'X-Typed: abc',
    'Accept: text/plain',
  ];
  const { out } = await http({ url: `${api.url}/{{text}}`, header });
  expect(out.map((row) => row.response ?? row.response_error)).toEqual([
    'arrived',
    'arrived',
    'There were more than 10 redirects.',
    'HTTP 401.',
  ]);
  expect(api.requests[1]).toMatchObject({ url: '/next', headers: { 'x-custom': 'secret-key-123' } });
  expect(Object.keys(other.requests[0].headers).sort()).toEqual([
    'accept',
    'accept-encoding',
    'connection',
    'host',
    'user-agent',
  ]);

  expect((await http({ url: `${api.url}/away`, body: '{"key":"{{env.GEO_KEY}}"}' })).out[0].response_error).toContain(
    'would carry credentials',
  );
  expect(other.requests.length).toBe(2);
});

test('two accounts never share answers, unless --cache-scope says that they are one; no key is stored', async () => {
  const [{ http, work }, api] = [setUp(['a', 'b']), await server(({ headers }) => `you are ${headers.authorization}`)];
  const as = (key, more) =>
    vi.stubEnv('TOKEN', key) &&
    http({ url: `${api.url}/{{text}}`, header: ['Authorization: {{env.TOKEN}}', 'Accept-Language: en'], ...more });
  expect((await as('first-secret')).out[0].response).toBe('you are first-secret');
  const requests = [];
  for (const step of [
    ['first-secret'],
    ['second-secret'],
    ['third-secret', { cacheScope: 'team' }],
    ['fourth-secret', { cacheScope: 'team' }],
  ])
    requests.push((await as(...step)).requests);
  requests.push(
    (await as('fourth-secret', { cacheScope: 'team', header: ['Authorization: {{env.TOKEN}}', 'Accept-Language: fr'] }))
      .requests,
  );
  expect(requests).toEqual([0, 2, 2, 0, 2]);
  expect(
    work.files('cache').filter((name) => readFileSync(work.path('cache', name), 'latin1').includes('-secret')),
  ).toEqual([]);
});

test('--cache-scope stands in for credentials only', async () => {
  const [{ http }, api] = [setUp(['a']), await server(({ url }) => url)];
  for (const [tenant, author, geo] of [
    ['one', 'tolkien', 'k1'],
    ['one', 'austen', 'k1'],
    ['two', 'austen', 'k1'],
    ['two', 'austen', 'k2'],
  ]) {
    vi.stubEnv('TENANT', tenant).stubEnv('GEO', geo);
    await http({ url: `${api.url}/{{env.TENANT}}?author=${author}&api_key={{env.GEO}}`, cacheScope: 'me' });
  }
  expect(api.requests.map(({ url }) => url.split('&')[0])).toEqual([
    '/one?author=tolkien',
    '/one?author=austen',
    '/two?author=austen',
  ]);
});

test.each([
  [{ url: 'API/?api_key={{env.GEO}}' }],
  [{ url: '{{env.BASE}}&q={{text}}' }],
  [{ url: 'API/', body: 'password={{env.GEO}}' }],
  [{ url: 'API/', body: '{"apiKey": "SECRET-typed"}' }],
  [{ url: 'API/', body: '<token>{{env.GEO}}</token>', header: 'Content-Type: text/xml' }],
])('the key in %j is not shown, cached, put in an error or sent elsewhere', async (given) => {
  const other = await server();
  let answer = ({ url, body }) => JSON.stringify({ said: url + body });
  const [{ http, everything }, api] = [setUp(['a']), await server((request) => answer(request))];
  vi.stubEnv('GEO', 'a&b/c+d e~SECRET').stubEnv('BASE', `${api.url}/?key=SECRET-in-url`);
  const options = { ...given, url: given.url.replace('API', api.url), field: 'said:bool', compression: 'none' };
  const shown = [(await http({ ...options, dryRun: true })).firstRequest, (await http(options)).out[0].response_error];
  answer = ({ url }) => [307, { location: `${other.url}/?${new URL(url, api.url).searchParams}` }];
  shown.push((await http({ ...options, refresh: true })).out[0].response_error);
  expect(shown).toEqual([
    expect.stringContaining('***'),
    expect.stringContaining('keys'),
    expect.stringContaining('would carry credentials'),
  ]);
  expect([[...shown, everything()].join().includes('SECRET'), other.requests]).toEqual([false, []]);
});

test('a refused key stops the run and is shown nowhere, and a dry run masks it', async () => {
  vi.stubEnv('GEO_KEY', 'wrong/key+1');
  const [{ http, everything }, api] = [
    setUp(['a b', 'c']),
    await server(({ url, headers }) => [401, {}, `Bad: ${url} ${headers['x-api-key']}`]),
  ];
  const options = { url: `${api.url}/?q={{text}}&k={{env.GEO_KEY}}`, header: 'X-Api-Key: typed-in-key' };
  const { firstRequest, pending } = await http({ ...options, dryRun: true });
  expect([firstRequest, pending, api.requests.length]).toEqual([
    `GET ${api.url}/?q=a%20b&k=***\nuser-agent: bucketline\naccept-encoding: gzip, br\nx-api-key: ***`,
    2,
    0,
  ]);
  await expect(http(options)).rejects.toMatchObject({
    code: 'failed',
    message: expect.stringContaining('HTTP 401: Bad: /?q=a%20b&k=*** ***'),
    summary: { failed: 0, requests: 1 },
  });
  expect(everything()).not.toMatch(/wrong|typed-in/);
});

test('when a column is the whole URL, what goes wrong there belongs to the row', async () => {
  const [api, closed] = [await server(({ url }) => (url === '/locked' ? [403, {}, ''] : url)), await provider()];
  closed.close();
  const { http } = setUp([`${api.url}/a?b=c&d`, `${api.url}/locked`, closed.url, 'file:///etc/hostname', null]);
  const { out } = await http({ url: '{{text}}', retries: 0 });
  expect(out.map((row) => row.response ?? row.response_error)).toEqual([
    '/a?b=c&d',
    'HTTP 403.',
    expect.stringContaining('refused'),
    expect.stringContaining('is not an http'),
    null,
  ]);
});

test('the batch form puts each result on its own row', async () => {
  const rows = [...texts(250), 'text 3', 'POISON', null];
  const [{ http }, api] = [setUp(rows), await provider()];
  const { out } = await http({
    url: `${api.url}/lookup`,
    method: 'POST',
    item: '{"q":"{{text}}"}',
    body: '{"items":{{items}}}',
    results: 'results',
    field: ['q', 'big:int64=id'],
  });
  expect(out.map(({ q }) => q)).toEqual(rows.map((text) => (text === 'POISON' ? null : text)));
  expect(out[0].big).toBeGreaterThan(2n ** 53n);
  expect(api.report()).toMatchObject({ inputs: 250, repeats: 0 });
  expect(api.report().requests).toBeLessThan(20);
});

test('a batch answer of the wrong length is never assigned by guess', async () => {
  const rows = ['a', 'unknown', 'b', 'c', 'twice', 'd'];
  const answer = ({ body }) =>
    JSON.stringify(JSON.parse(body).flatMap((q) => (q === 'unknown' ? [] : q === 'twice' ? [q, q] : q)));
  const [{ http }, api] = [setUp(rows), await server(answer)];
  const { out } = await http({ url: api.url, item: '{{text}}', field: 'echo=$', batchSize: 4 });
  expect(out.map((row) => row.echo ?? row.response_error)).toEqual([
    'a',
    'The answer has 0 results for 1 item.',
    'b',
    'c',
    'The answer has 2 results for 1 item.',
    'd',
  ]);
});

test.each([
  [{ url: 'API/{{txet}}' }, /no column "txet"/],
  [{ url: 'API/{{env.NOT_SET_ANYWHERE}}' }, /NOT_SET_ANYWHERE is not set/],
  [{ url: 'API/{{text}' }, /not a whole placeholder/],
  [{ url: 'API{{text}}/x' }, /would choose the host/],
  [{ url: 'http://{{text}}.localhost/' }, /would choose the host/],
  [{ url: '{{text}}/more' }, /would choose the host/],
  [{ url: 'API/', header: 'Host: {{text}}' }, /may not choose host/],
  [{ url: '{{text}}', header: 'X-Who: {{env.PATH}}' }, /could be sent PATH/],
  [{ url: 'API/#{{text}}' }, /never sent/],
  [{ url: 'API/', body: '{"q":"\\{{text}}"}' }, /not valid JSON/],
  [{ url: 'API/', body: '@nowhere.json' }, /no file nowhere/],
  [{ url: 'API/', field: 'x:flaot64' }, /no type "flaot64"/],
  [{ url: 'API/', field: 'x:list<string' }, /> is missing/],
  [{ url: 'API/', field: 'x=a..b' }, /is not a path/],
  [{ url: 'API/', field: 'x:string=a[*].b' }, /gives a list/],
  [{ url: 'API/', field: 'text' }, /already has a column "text"/],
  [{ url: 'API/{{text}}', item: '{{text}}' }, /only in --item/],
  [{ url: 'API/', body: '{"items":{{items}}}' }, /there is no --item/],
  [{ url: 'API/', maxCost: 1 }, /has no price/],
])('%j is a usage error before any request', async (options, message) => {
  const [{ http }, api] = [setUp(['a']), await server()];
  await expect(http({ ...options, url: options.url.replace('API', api.url) })).rejects.toMatchObject({
    code: 'usage',
    message: expect.stringMatching(message),
  });
  expect(api.requests).toEqual([]);
});

test('the command: --limit and -o - try a job', async () => {
  const [{ work }, api] = [setUp(['Oslo', 'MISSING', 'Bergen']), await provider({ key: 'geo-key' })];
  const flags =
    '--field lat:float64=place.lat --field tags:list<string>=place.tags --null-on 404 --rate 10/s --limit 2 -o -'.split(
      ' ',
    );
  const command = [
    'run',
    'http',
    'in.parquet',
    '--url',
    `${api.url}/lookup?q={{text}}`,
    '-H',
    'Authorization: Bearer {{env.GEO_KEY}}',
    '-H',
    'Accept: a, b',
    ...flags,
  ];
  const { stdout } = await work.ok(command, { env: { GEO_KEY: 'geo-key' } });
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([
    { id: 0, text: 'Oslo', lat: expect.any(Number), tags: ['a', 'b'], response_error: null },
    { id: 1, text: 'MISSING', lat: null, tags: null, response_error: null },
  ]);
});
