// Runs on a machine that keeps nothing but the output's folder.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Binary, Field, Float64, Int64, List, Struct, TimestampNanosecond, Utf8 } from 'apache-arrow';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { bucketize, cacheStats, enrich, merge, pipeline } from '../../dist/index.js';
import { jobFolder } from '../helpers/job-folder.js';
import { scriptedServer } from '../helpers/scripted-server.js';
import { column, expectVectorsOf, provider, texts } from '../helpers/tables.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const DAY_MS = 86_400_000;
function passTime(ms) {
  const now = Date.now.getMockImplementation?.() ?? Date.now;
  vi.spyOn(Date, 'now').mockImplementation(() => now() + ms);
}

/** A job whose `night` runs with a new cache each time, and resolves to its result with the inputs that were sent. */
function nightlyJob(rows, members = {}) {
  const work = jobFolder(rows);
  const calls = [];
  const plugin = {
    ...{ name: 'upper', identity: 1, reads: ['text'], adds: [{ name: 'v', type: new Utf8() }], batch: { size: 10 } },
    input: (row) => row.text,
    values: (answer) => [answer.toUpperCase()],
    ...members,
    async call(inputs) {
      calls.push(...inputs);
      return members.call?.(inputs) ?? inputs;
    },
  };
  const counted = async (go) => {
    rmSync(work.path('cache'), { recursive: true, force: true });
    return Object.assign(await go(), { sent: calls.splice(0) });
  };
  return { ...work, plugin, counted, night: (options) => counted(() => work.go(plugin, options)) };
}

const upper = (rows) => rows.map((text) => text?.toUpperCase() ?? null);

describe('the previous output', () => {
  test('answers for rows that were added to, removed, changed and shuffled, and for a dry run', async () => {
    const rows = [...texts(300), null, 'text 1'];
    const { night, setRows, out, files } = nightlyJob(rows);
    await night({ bucketSize: 70 });
    const next = setRows(['front', ...rows.slice(20).reverse().with(100, 'changed'), 'text 3']);
    expect(await night({ bucketSize: 70, dryRun: true })).toMatchObject({ pending: 2, sent: [] });
    expect(await night({ bucketSize: 70 })).toMatchObject({ sent: ['front', 'changed'], enriched: 2, skipped: 1 });
    expect(out('v')).toEqual(upper(next));
    expect(files().filter((name) => !name.startsWith('cache'))).toEqual(['in.parquet', 'out.parquet']);
  });

  test('gives back cells of every type exactly', async () => {
    const point = new Struct([
      new Field('x', new Float64(), true),
      new Field('tags', new List(new Field('item', new Utf8(), true)), true),
    ]);
    const types = { n: new Int64(), at: new TimestampNanosecond('UTC'), point, bytes: new Binary() };
    const { night, setRows, path } = nightlyJob(['a', 'b'], {
      adds: Object.entries(types).map(([name, type]) => ({ name, type })),
      values: (text) =>
        text === 'a'
          ? [2n ** 62n + 1n, '2024-01-01T00:00:00.123456789Z', { x: -0, tags: [null, 'é'] }, Uint8Array.of(255, 0)]
          : [null, null, { x: Number.NaN, tags: [] }, null],
    });
    await night();
    setRows(['b', 'c', 'a']);
    expect((await night()).sent).toEqual(['c']);
    await night({ output: path('fresh.parquet') });
    const pagesOf = (name) =>
      readFileSync(path(name)).subarray(
        0,
        -8 - readFileSync(path(name)).readUInt32LE(readFileSync(path(name)).length - 8),
      );
    expect(pagesOf('out.parquet')).toEqual(pagesOf('fresh.parquet'));
  });

  test('does not answer for rows that failed', async () => {
    let isBroken = true;
    const { night, setRows, out } = nightlyJob(['a', 'bad'], {
      call: (inputs) => inputs.map((text) => (isBroken && text === 'bad' ? new Error('no') : text)),
    });
    expect((await night()).code).toBe('failed-rows');
    isBroken = false;
    setRows(['bad', 'a', 'c']);
    expect((await night()).sent).toEqual(['bad', 'c']);
    expect(out('v')).toEqual(['BAD', 'A', 'C']);
  });

  test.each([
    [{ cache: false }, {}],
    [{ refresh: true }, {}],
    [{}, { cache: false }],
  ])('does not count where the cache would not: %o %o', async (options, members) => {
    const { night, setRows } = nightlyJob(['a'], members);
    await night();
    setRows(['b', 'a']);
    expect((await night(options)).sent).toEqual(['b', 'a']);
  });

  test('never makes an answer younger', async () => {
    const { night, setRows } = nightlyJob(['a']);
    await night({ maxAge: '3d' });
    passTime(2 * DAY_MS);
    setRows(['b', 'a']);
    expect(await night({ maxAge: '3d' })).toMatchObject({
      sent: ['b'],
      oldestAnswerSeconds: expect.closeTo(2 * 86_400, -2),
    });
    passTime(2 * DAY_MS);
    expect((await night({ maxAge: '3d' })).sent).toContain('a');
  });

  test.each([
    ['another job made them', {}, { as: 'w' }],
    ['jsonl does not record', { format: 'jsonl' }, {}],
    ['it does not keep the column "text"', { columns: 'id' }, {}],
    // The old results are in the column of the inputs, and must not be taken for them.
    ['it does not keep the column "text"', { as: 'text', replace: true }, {}],
  ])('is explained once when %s', async (reason, options, change) => {
    const { night, setRows, messages } = nightlyJob(texts(2500));
    await night(options);
    expect(messages).toEqual([]);
    setRows(upper(texts(2500)));
    expect((await night({ ...options, ...change })).sent).toHaveLength(2500);
    expect(messages).toEqual([expect.stringContaining(reason)]);
  });

  test('costs a warning and only its own answers when it is damaged', async () => {
    const { night, setRows, path, messages, out } = nightlyJob(texts(30_000, 'long '.repeat(40)), {
      batch: { size: 1000 },
    });
    await night({ bucketSize: 10_000 });
    const bytes = readFileSync(path('out.parquet'));
    const end = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
    writeFileSync(path('out.parquet'), bytes.fill(0xff, end - 600, end));
    const rows = setRows(['new', ...texts(30_000, 'long '.repeat(40))]);
    expect((await night()).sent.length).toBeLessThanOrEqual(10_001);
    expect(messages).toEqual([expect.stringContaining('is damaged')]);
    expect(out('v')).toEqual(upper(rows));
  });

  test.each([1, 3])('of enrich outlasts its own replacement, under a budget and in %i shards', async (shards) => {
    const { plugin, counted, setRows, path, common, out } = nightlyJob(texts(120));
    const split = () => bucketize({ input: common.input, bucketSize: 20, output: path('buckets') });
    const shard = (index, options) =>
      counted(() =>
        enrich(plugin, {
          ...common,
          input: path('buckets'),
          output: path('enriched'),
          shard: `${index % shards}/${shards}`,
          ...options,
        }).catch((error) => error),
      );
    await split();
    for (let index = 0; index < shards; index++) await shard(index);
    const rows = setRows(
      texts(120)
        .reverse()
        .flatMap((text, row) => (row % 4 === 0 ? [text, `new ${row}`] : text)),
    );
    await split();
    const sent = [];
    for (let index = 0; index < 30 && (index === 0 || !existsSync(path('enriched/_SUCCESS'))); index++)
      sent.push(...(await shard(index, { batchSize: 4, maxRequests: shards })).sent);
    expect(sent.sort()).toEqual(rows.filter((text) => text.startsWith('new')).sort());
    await merge({ input: path('enriched'), output: common.output });
    expect(out('v')).toEqual(upper(rows));
    expect(existsSync(path('enriched/_bucketline'))).toBe(false);
  });

  test('of enrich may be in other folders, and one that cannot answer is named', async () => {
    const { plugin, counted, setRows, path, common, out, messages } = nightlyJob(texts(40));
    const into = (name, options) =>
      counted(() => enrich(plugin, { ...common, output: path(name), ...options }).catch((error) => error));
    await into('monday');
    setRows(['tuesday']);
    await into('tuesday');
    await into('other', { prefix: 'x_' });
    const rows = setRows(['new', ...texts(40).reverse(), 'tuesday']);
    const previousOutput = ['monday', 'tuesday/', 'other', 'none', 'today'].map((name) => path(name));
    expect(await into('today', { previousOutput, dryRun: true })).toMatchObject({ pending: 1, sent: [] });
    messages.length = 0;
    expect(await into('today', { previousOutput })).toMatchObject({ enriched: 1, cached: 41, sent: ['new'] });
    expect(messages).toEqual([
      expect.stringMatching(/other cannot be used again: another job/),
      expect.stringMatching(/none cannot be used again: it is not a folder that `enrich` wrote/),
    ]);
    await merge({ input: path('today'), output: common.output });
    expect(out('v')).toEqual(upper(rows));
    expect((await into('every', { previousOutput, everyRow: true })).message).toMatch(/--every-row/);
  });

  test('of a cached function keeps its inferred type', async () => {
    const { go, setRows, write, path, out, common } = jobFolder(['a']);
    write(
      'f.mjs',
      `import { appendFileSync } from 'node:fs';
      /* bucketline {"cache":true} */
      export async function f(text) { appendFileSync(${JSON.stringify(path('calls'))}, text); return { text, n: 1n }; }`,
    );
    await go('fn', { module: path('f.mjs'), args: 'text' });
    rmSync(path('cache'), { recursive: true });
    setRows(['b', 'a']);
    await go('fn', { module: path('f.mjs'), args: 'text' });
    expect(readFileSync(path('calls'), 'utf8')).toBe('ab');
    expect(out('f').map((row) => row.toJSON())).toEqual([
      { text: 'b', n: 1n },
      { text: 'a', n: 1n },
    ]);

    const job = { ...common, module: path('f.mjs'), args: 'text' };
    await enrich('fn', { ...job, output: path('first') });
    writeFileSync(path('calls'), '');
    setRows(['c', 'a', 'b']);
    await enrich('fn', { ...job, output: path('second'), previousOutput: path('first'), cacheDir: path('empty') });
    expect(readFileSync(path('calls'), 'utf8')).toBe('c');
  });
});

test('a budget below one bucket gets there, although the input changes every night', async () => {
  const { night, setRows, out, filesWith } = nightlyJob([]);
  const [sent, codes] = [[], []];
  let rows;
  for (let count = 1; count <= 3; count++) {
    rows = setRows([...texts(count, 'front'), ...texts(80, 'private')]);
    const result = await night({ maxRequests: 3 });
    sent.push(...result.sent);
    codes.push(result.code);
  }
  expect(codes).toEqual(['try-later', 'try-later', undefined]);
  expect(sent.sort()).toEqual(rows.toSorted());
  expect(out('v')).toEqual(upper(rows));
  expect(filesWith('private').filter((name) => name.startsWith('.out'))).toEqual([]);
});

describe('--every-row', () => {
  /** The table is CSV, so that a test can give it any columns. */
  function sender(options = {}) {
    const job = nightlyJob([]);
    const send = async (csv, more) => {
      job.write('in.csv', `${csv.replaceAll(' ', '\n')}\n`);
      const result = await job.night({ input: job.path('in.csv'), everyRow: true, bucketSize: 2, ...options, ...more });
      return result.code === 'usage' ? result.message : result.sent.sort().join('');
    };
    return { ...job, send };
  }

  test.each([{}, { format: 'jsonl' }, { columns: 'n' }])(
    'sends a row once, whatever becomes of the others: %o',
    async (options) => {
      const { send } = sender(options);
      expect(await send('n,text 1,a 2,b 2,b')).toBe('abb');
      expect(await send('n,text 3,c 2,b 1,a 2,b 2,b')).toBe('bc');
      // A row that goes and comes back, and another row with the same input.
      expect(await send('n,text 2,b 4,a')).toBe('a');
      expect(await send('n,text 1,a 2,b 2,b 2,b')).toBe('');
      // A new row makes text of the numbers.
      expect(await send('n,text x,d 1,a')).toBe('d');
      expect(await send('n,text x,d 1,a', { refresh: true })).toBe('ad');
    },
  );

  test('needs only the output, is not misled by a new column, and refuses to guess without an old one', async () => {
    const { send, path } = sender();
    await send('n,text 1,a 2,b 2,b');
    rmSync(path('.out.parquet.bucketline'), { recursive: true });
    expect(await send('n,text,more 2,b,x 2,b,y 2,b,z 1,a,x')).toBe('b');
    expect(await send('text,more b,x')).toMatch(/the column "n" is gone/);
    expect(await send('text,more b,x', { refresh: true })).toBe('b');
  });

  test('goes on from a stop, and starts over once the output is removed', async () => {
    const { send, path } = sender({ batchSize: 1, concurrency: 1 });
    expect(await send('n,text 1,a 2,b 3,c 3,c', { maxRequests: 3 })).toBe('abc');
    expect(await send('n,text 0,z 3,c 3,c 1,a 2,b')).toBe('cz');
    rmSync(path('out.parquet'));
    expect(await send('n,text 1,a')).toBe('a');
  });

  test('outlasts a token and the default age of answers', async () => {
    const { go, setRows } = jobFolder(['a']);
    const server = await scriptedServer(() => ({ body: {} }));
    const post = (token, header) => {
      vi.stubEnv('TOKEN', token);
      return go('http', { url: server.url, body: '{"q":"{{text}}"}', header, everyRow: true });
    };
    await post('made-up-token-1', ['Authorization: Bearer {{env.TOKEN}}', 'X-Api-Key: made-up-key-1']);
    setRows(['a', 'b']);
    passTime(400 * DAY_MS);
    await post('made-up-token-2', ['Authorization: Bearer {{env.TOKEN}}', 'X-Api-Key: made-up-key-2']);
    expect(server.requests.map(({ json }) => json.q)).toEqual(['a', 'b']);
  });
});

describe('--offline', () => {
  test('gives stored answers with no key, and otherwise the count and price of the missing ones', async () => {
    const { go, setRows, path } = jobFolder(texts(50));
    const api = await provider({ key: 'made-up-key' });
    const job = {
      text: 'text',
      model: 'openai:text-embedding-3-small',
      baseUrl: `${api.url}/v1`,
      keyEnv: 'NIGHTLY_KEY',
    };
    vi.stubEnv('NIGHTLY_KEY', 'made-up-key');
    await go('embed', job);
    vi.stubEnv('NIGHTLY_KEY', '');
    const rows = setRows(texts(40).reverse());
    expect(await go('embed', { ...job, offline: true, output: path('fork.parquet') })).toMatchObject({ cached: 40 });
    expectVectorsOf(path('fork.parquet'), rows);

    rmSync(path('cache'), { recursive: true });
    setRows([...rows, 'x', 'y', 'x']);
    expect(await go('embed', { ...job, offline: true, price: 1e6 })).toMatchObject({
      code: 'try-later',
      message: expect.stringMatching(/for 2 inputs, which would take 1 request and cost \$2\b/),
      summary: { pending: 2, cached: 41, requests: 0 },
    });
    expect(api.report().requests).toBe(1);
  });

  test('of http needs no token under --cache-scope, in a pipeline too', async () => {
    const { path, write } = jobFolder(['a', 'b']);
    const api = await provider();
    const go = (scope, options) => {
      write(
        'job.yaml',
        `cache-dir: cache\nsteps:\n  a: { from: in.parquet, run: http, url: '${api.url}/lookup?q={{text}}', header: 'Authorization: Bearer {{env.TOKEN}}', ${scope} to: out.parquet }`,
      );
      rmSync(path('out.parquet'), { force: true });
      return pipeline({ input: path('job.yaml'), ...options }).catch((error) => error);
    };
    vi.stubEnv('TOKEN', 'made-up-token');
    await go('cache-scope: ci,');
    vi.stubEnv('TOKEN', '');
    expect(await go('', { offline: true })).toMatchObject({
      code: 'usage',
      remedy: expect.stringContaining('--cache-scope'),
    });
    await go('cache-scope: ci,', { offline: true });
    expect(column(path('out.parquet'), 'response').map((text) => JSON.parse(text).q)).toEqual(['a', 'b']);
    expect(api.report().requests).toBe(2);
  });
});

describe('a budget over a period', () => {
  const counter = (rows) => {
    const job = nightlyJob(rows, {
      batch: { size: 1 },
      meter: { estimate: () => 1, atMost: () => ({ input: 1 }), price: { input: 1e6 } },
    });
    const calls = vi.spyOn(job.plugin, 'call');
    async function spend(options) {
      calls.mockClear();
      const result = await job.go(job.plugin, options);
      return Object.assign(result, { calls: calls.mock.calls.length });
    }
    return { ...job, spend };
  };

  test.each([
    [{ maxRequests: '10/day' }, 'Stopped by the budget of 10 requests per day.'],
    [{ maxCost: '10/24h' }, 'Stopped by the budget of $10.00 in 24h.'],
  ])('%o counts earlier runs on the output, and comes back as they age', async (budget, message) => {
    const { spend, setRows, path, messages } = counter(texts(4));
    expect((await spend(budget)).calls).toBe(4);
    passTime(DAY_MS / 2);
    setRows(texts(13));
    await spend({ ...budget, dryRun: true });
    expect(messages).toContainEqual(expect.stringContaining('larger than the budget'));
    expect(await spend(budget)).toMatchObject({
      calls: 6,
      code: 'try-later',
      message,
      remedy: expect.stringMatching(/12h|11h 59m/),
    });
    expect((await spend(budget)).calls).toBe(0);
    setRows(texts(30));
    expect((await spend({ ...budget, output: path('other.parquet'), limit: 12 })).calls).toBe(2);
    passTime(DAY_MS / 2 + 1000);
    expect((await spend(budget)).calls).toBe(4);
  });

  test('is shared by the outputs of one quota', async () => {
    const { spend, path } = counter(texts(8));
    const options = { maxRequests: '10/day', quota: 'maps', cache: false };
    expect((await spend(options)).calls).toBe(8);
    expect((await spend({ ...options, output: path('other.parquet') })).calls).toBe(2);
  });

  test('of a pipeline counts all its steps, beside the budget of one step', async () => {
    const { path, write } = jobFolder(texts(4));
    const api = await provider();
    const step = (name) => `  ${name}: { from: in.parquet, run: http, url: '${api.url}/lookup?q=${name}{{text}}'`;
    write(
      'job.yaml',
      `cache-dir: cache\nmax-requests: 6/day\nsteps:\n${step('a')}, max-requests: 3/day }\n${step('b')} }`,
    );
    for (const _ of [1, 2])
      await expect(pipeline({ input: path('job.yaml') })).rejects.toMatchObject({ code: 'try-later' });
    expect(api.report().requests).toBe(6);
  });
});

test('a pause that the service asks of one run holds for all of its quota', async () => {
  const { go, path } = jobFolder(texts(12));
  const server = await scriptedServer((_, { count }) =>
    count === 6 ? { status: 429, headers: { 'retry-after': '2' }, body: {} } : { body: {} },
  );
  const job = (name) =>
    go('http', {
      url: `${server.url}/${name}`,
      body: '{"q":"{{text}}"}',
      rate: '10/s',
      quota: 'api',
      output: path(`${name}.parquet`),
    });
  expect(await Promise.all(['a', 'b'].map(job))).toMatchObject([{ enriched: 12 }, { enriched: 12 }]);
  const since = server.requests.map(({ at }) => at - server.requests[5].at);
  expect(since.filter((ms) => ms > 1000 && ms < 1900)).toEqual([]);
});

test('cache stats tells prompts apart, and shows no key', async () => {
  const { go, common, ok } = jobFolder(['a']);
  const api = await provider();
  const opening = 'You are a careful reader of reviews, with the token abcdef1234567890. Read this one: {{text}}.';
  for (const end of ['Is it kind?', 'Is it long?'])
    await go('prompt', { prompt: `${opening} ${end}`, model: 'openai:m', baseUrl: `${api.url}/v1` });
  const { stdout } = await ok(['cache', 'stats', '--cache-dir', common.cacheDir]);
  expect(stdout.match(/Is it \w+/g).sort()).toEqual(['Is it kind', 'Is it long']);
  expect(JSON.stringify(await cacheStats({ cacheDir: common.cacheDir }))).not.toContain('abcdef');
});

test('cache stats shows the path of a URL, and no value that may be a key', async () => {
  const { go, common } = jobFolder(['a']);
  const server = await scriptedServer(() => ({ body: {} }));
  await go('http', {
    url: `${server.url}/v2/hooks/Swordfish/send?q={{text}}&k=opensesame&hunter`,
    body: '{"pin":"letmein"}',
  });
  expect((await cacheStats({ cacheDir: common.cacheDir })).jobs).toMatchObject([
    { details: '/v2/hooks/…/send?q={{text}}&k=…&…' },
  ]);
});
