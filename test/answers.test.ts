// From an input to its key, and from an answer to the cache and back.
import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import { Float64, Int64, Utf8 } from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { bucketize, cachePrune, cacheStats, enrich } from '../dist/index.js';
import { jobFolder } from './helpers/job-folder.js';
import { server } from './helpers/server.js';
import { texts } from './helpers/tables.js';

/** A plugin whose `calls` are the inputs that it was sent. */
function own(members = {}) {
  const calls = [];
  const { call = async (inputs) => inputs.map((input) => inspect(input)) } = members;
  return {
    ...{ name: 'own', identity: 1, reads: ['id'], adds: [{ name: 'v', type: new Utf8() }], batch: { size: 100 } },
    input: (row) => row.id,
    ...members,
    calls,
    call(inputs, context) {
      calls.push(...inputs);
      return call(inputs, context);
    },
  };
}

describe('keys', () => {
  test('differ for inputs that JSON cannot tell apart', async () => {
    const inputs = [
      ...[
        0,
        -0,
        1n,
        { $bigint: '1' },
        [null],
        [undefined],
        [Number.NaN],
        [new Date(Number.NaN)],
        {},
        '\ud800',
        '\ud801',
      ],
      ...['x', 'z'].flatMap((q) => [new URLSearchParams({ q }), new Set([q]), new RegExp(q), new Headers({ q })]),
    ];
    const { go, out } = jobFolder(texts(inputs.length));
    await go(own({ input: (row) => inputs[row.id] }));
    expect(out('v')).toEqual(inputs.map((input) => inspect(input)));
  });

  class Private {
    kind = 'query';
    #id;
    constructor(id) {
      this.#id = id;
    }
    get id() {
      return this.#id;
    }
  }
  test.each([
    ['Promise', (row) => [Promise.resolve(row.id)]],
    ['Blob', (row) => ({ file: new Blob([`${row.id}`]) })],
    ['function', (row) => [() => row.id]],
    ['Private', (row) => new Private(row.id)],
  ])('cannot be made of a %s, so nothing is sent', async (type, input) => {
    const plugin = own({ input });
    const error = await jobFolder(texts(2)).go(plugin);
    expect(error).toMatchObject({ code: 'failed', message: expect.stringContaining(`type ${type}`) });
    expect(plugin.calls).toEqual([]);
  });

  test("differ for a cached function's 0 and -0", async () => {
    const { go, out, write, path } = jobFolder();
    write('in.jsonl', '{"y":0.0}\n{"y":-0.0}\n');
    write('f.mjs', '/* bucketline {"cache":true} */\nexport function f(y) { return Math.atan2(y, -1); }');
    await go('fn', { input: path('in.jsonl'), module: path('f.mjs'), args: 'y' });
    expect(out('f')).toEqual([Math.PI, -Math.PI]);
  });
});

describe('answers', () => {
  test('may have the types of another copy of apache-arrow', async () => {
    const { Field, Int32, List, Struct, Utf8: Text } = createRequire(import.meta.url)('apache-arrow');
    expect(Text).not.toBe(Utf8);
    const type = new Struct([
      new Field('n', new Int32(), true),
      new Field('tags', new List(new Field('item', new Text(), true)), true),
    ]);
    const { go, out } = jobFolder(texts(2));
    await go(own({ adds: [{ name: 'v', type }], call: async (ids) => ids.map((n) => ({ n, tags: [`t${n}`] })) }));
    expect(JSON.parse(JSON.stringify(out('v')))).toEqual([
      { n: 0, tags: ['t0'] },
      { n: 1, tags: ['t1'] },
    ]);
  });

  test('come back from the cache as they went in', async () => {
    const answers = [
      ...[-0, Number.NaN, -Infinity, 2n ** 60n + 1n, '\ud800', new Date(5), Float32Array.of(0.5), Buffer.from('a')],
      { list: [1n, null], map: new Map([[1, new Set([-0])]]) },
    ];
    const { go, out, path } = jobFolder(texts(answers.length));
    const plugin = own({
      call: async (ids) => ids.map((id) => answers[id]),
      values: (answer) => [inspect(answer, { depth: 9 })],
    });
    for (const _ of ['fresh', 'cached']) {
      rmSync(path('out.parquet'), { force: true });
      await go(plugin);
      expect(out('v')).toEqual(answers.map((answer) => inspect(answer, { depth: 9 })));
    }
    expect(plugin.calls).toHaveLength(answers.length);
  });

  test.each([
    [new Int64(), 2n ** 60n + 1n, 2n ** 60n + 1n],
    [new Float64(), Number.NaN, Number.NaN],
    [new Utf8(), new Date(0), '1970-01-01T00:00:00.000Z'],
  ])('reach a column of %s', async (type, answer, cell) => {
    const { go, out } = jobFolder();
    await go(own({ adds: [{ name: 'v', type }], call: async () => [answer] }));
    expect(out('v')).toEqual([cell]);
  });

  test('are safe from a codec that uses its buffer again, and a call that empties its inputs', async () => {
    const { go, out } = jobFolder(texts(3));
    const buffer = new Uint8Array(1);
    const codec = { encode: (id) => buffer.fill(id), decode: ([id]) => `${id}` };
    await go(own({ codec, call: async (ids) => ids.splice(0) }));
    expect(out('v')).toEqual(['0', '1', '2']);
  });

  test('that are large are looked up a few at a time, each for its own row', async () => {
    const { go, out, path } = jobFolder(texts(40));
    const plugin = own({ call: async (ids) => ids.map((id) => `${id} `.padEnd(1e6)), values: (text) => [text.trim()] });
    await go(plugin, { orderBy: 'id desc', output: path('first.parquet') });
    expect(await go(plugin, { dryRun: true })).toMatchObject({ cached: 40, pending: 0 });
    await go(plugin);
    expect(out('v')).toEqual(texts(40).map((_, id) => `${id}`));
    expect(plugin.calls).toHaveLength(40);
  });
});

describe('a plugin that breaks its contract', () => {
  const meter = { estimate: () => 1, atMost: () => ({ input: 1 }), price: { input: 1 } };
  test.each([
    ['codec.encode', { codec: { encode: String, decode: String } }],
    ['no array of answers', { call: async () => {} }],
    ['7 answers for 8 inputs', { call: async (ids) => ids.slice(1) }],
    ['type Promise', { call: async (ids) => ids.map(async (id) => id) }],
    ['no array from values', { values: (answer) => answer }],
    ['meter.estimate', { meter: { ...meter, estimate: () => Number.NaN } }],
    ['meter.atMost', { meter: { ...meter, atMost: () => 5 } }],
    ['batch.size', { batch: { size: 0 } }],
    ['local.concurrency', { local: {} }],
    ['identity holds', { identity: { score: () => 1 } }],
  ])('is told so, and no input is sent twice: %s', async (words, members) => {
    const plugin = own(members);
    const error = await jobFolder(texts(8)).go(plugin, members.meter && { maxCost: 1 });
    expect(error.message).toContain(words);
    expect(error.remedy).not.toContain('fault in bucketline');
    expect(plugin.calls).toHaveLength(new Set(plugin.calls).size);
  });

  test('by a usage that is no number still keeps to its budget', async () => {
    const call = async (ids, { reportUsage }) => {
      reportUsage({ input: undefined });
      return ids.map(String);
    };
    const plugin = own({ meter, call, batch: { size: 1 } });
    expect(await jobFolder(texts(8)).go(plugin, { maxCost: 3.5e-6 })).toMatchObject({ code: 'try-later' });
    expect(plugin.calls).toHaveLength(3);
  });
});

describe('a row that failed', () => {
  test.each(['out.parquet', 'out.jsonl'])('because its answer did not fit is asked again, for %s', async (name) => {
    const { go, path, messages } = jobFolder(['a', 'b']);
    let lat = 'pending';
    const { url, requests } = await server((request) => JSON.stringify({ lat: request.url === '/b' ? lat : 1.5 }));
    const job = { url: `${url}/{{text}}`, field: 'lat:float64', output: path(name) };
    expect(await go('http', job)).toMatchObject({ code: 'failed-rows' });
    expect(await go('http', { ...job, dryRun: true })).toMatchObject({ pending: 1 });
    expect(await go('http', { ...job, field: 'lat', output: path('text.parquet') })).toMatchObject({ requests: 0 });
    lat = 2.5;
    expect(await go('http', job)).toMatchObject({ enriched: 1, cached: 1, failed: 0 });
    expect(requests.map((request) => request.url).sort()).toEqual(['/a', '/b', '/b']);
    expect(messages).toEqual([]);
  });

  test('or was null by a status that no longer means that, is asked again', async () => {
    const { go, out } = jobFolder();
    let status = 401;
    const { url } = await server(() => [status, {}, '{"v":"here"}']);
    await go('http', { url: `${url}/{{text}}`, field: 'v', nullOn: 401 });
    status = 200;
    await go('http', { url: `${url}/{{text}}`, field: 'v' });
    expect(out('v')).toEqual(['here']);
  });

  test('by a wrong type does not have the whole cache paid for again', async () => {
    const { go } = jobFolder(texts(200));
    const { url, requests } = await server((request) => JSON.stringify({ v: request.url }));
    const job = { url: `${url}/{{text}}`, concurrency: 1 };
    await go('http', { ...job, field: 'v' });
    expect(await go('http', { ...job, field: 'v:int64' })).toMatchObject({ code: 'failed' });
    expect(requests).toHaveLength(220);
  });

  test('is the only one sent again, also with no cache and an output that has no stamp', async () => {
    const { go, path } = jobFolder(texts(5));
    const plugin = own({ call: async (ids) => ids.map((id) => (id === 2 ? new Error('No.') : 'yes')) });
    for (const _ of [1, 2]) await go(plugin, { cache: false, output: path('out.jsonl') });
    expect(plugin.calls).toEqual([0, 1, 2, 3, 4, 2]);
  });

  test('on JSON that is nested too deeply is told the limit', async () => {
    const { go, out } = jobFolder();
    const { url } = await server(() => `{"v":${'['.repeat(100_000)}${']'.repeat(100_000)}}`);
    await go('http', { url: `${url}/{{text}}`, field: 'v:json' });
    expect(out('response_error')).toEqual([expect.stringContaining('limit of 1000')]);
  });
});

describe('damage', () => {
  const overwrite = (path, at, length) => writeFileSync(path, readFileSync(path).fill(0x5a, at, at + length));

  /** A cache of 2,000 answers of a kilobyte, which arrived 20 at a time. */
  async function fillCache() {
    const work = jobFolder(texts(2000));
    const plugin = own({ batch: { size: 20 }, call: async (ids) => ids.map((id) => `${id}`.padEnd(1000)) });
    await work.go(plugin, { concurrency: 1, output: work.path('first.parquet') });
    plugin.calls.length = 0;
    return {
      ...work,
      plugin,
      file: work.path(
        'cache',
        work.files('cache').find((name) => name.endsWith('.seg')),
      ),
    };
  }

  test.each([
    ['its end', (path) => truncateSync(path, Math.floor(0.9 * readFileSync(path).length)), 260],
    ['its header', (path) => overwrite(path, 0, 4096), 20],
    ['its first pages', (path) => overwrite(path, 8192, 6 * 8192), 60],
  ])('to a cache at %s costs only the answers there', async (_, damage, atMost) => {
    const { go, out, plugin, file, messages } = await fillCache();
    damage(file);
    await go(plugin);
    expect(plugin.calls.length).toBeLessThanOrEqual(atMost);
    expect(out('v').map(Number)).toEqual(texts(2000).map((_, id) => id));
    expect(messages).toEqual([expect.stringContaining('was damaged')]);
  });

  test('does not make pruning remove young answers', async () => {
    const { file, common } = await fillCache();
    overwrite(file, 0, 100);
    await cachePrune({ cacheDir: common.cacheDir, olderThan: '1d' });
    expect((await cacheStats({ cacheDir: common.cacheDir })).jobs).toMatchObject([
      { answers: expect.closeTo(1990, -1.5) },
    ]);
  });

  test('to a manifest costs no bucket', async () => {
    const { common, path, write } = jobFolder(texts(6));
    const plugin = own();
    await bucketize({ input: common.input, bucketSize: 2, output: path('buckets') });
    const job = { input: path('buckets'), output: path('enriched'), cache: false };
    await enrich(plugin, job);
    write('enriched/_manifest.json', '{ "format": 1, "crea');
    await enrich(plugin, { ...job, overwrite: true });
    expect(await enrich(plugin, job)).toMatchObject({ cached: 6 });
    expect(plugin.calls).toHaveLength(6);
  });
});
