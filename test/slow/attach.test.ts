import { execFileSync } from 'node:child_process';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { Binary, Field, List, Struct, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { bucketize, enrich, pipeline } from '../../dist/index.js';
import { batchJob, setUpBatchJob } from '../helpers/batch-jobs.js';
import { jobFolder } from '../helpers/job-folder.js';
import { mp3, pdf, png, wav } from '../helpers/media.mjs';
import { scriptedServer } from '../helpers/scripted-server.js';
import { server } from '../helpers/server.js';
import { column, writeTable } from '../helpers/tables.js';

const base64 = (bytes) => bytes.toString('base64');

/** The model answers with the base64 of each file that it was sent. */
async function setUp(rows = ['a.png'], { beforeAnswer, usage } = {}) {
  const job = jobFolder(rows);
  const api = await scriptedServer(async ({ messages }, { count }) => {
    await beforeAnswer?.(count);
    const content = [...JSON.stringify(messages).matchAll(/(?:base64,|"data":")([^"]*)/g)].map(([, data]) => data);
    return { body: { choices: [{ message: { content: content.join(' ') || 'none' }, finish_reason: 'stop' }], usage } };
  });
  const flags = { prompt: 'What is it?', attach: 'text', model: 'openai:gpt-4.1', baseUrl: api.url, maxFailed: '100%' };
  job.write('files/a.png', png(1));
  const ask = (more) => job.go('prompt', { ...flags, attachFrom: job.path('files'), ...more });
  const setCells = (cells, type) =>
    writeTable(job.path('in.parquet'), new Table({ text: vectorFromArray(cells, type) }));
  return { ...job, api, flags, ask, setCells };
}

test('a changed file is asked again, and a copy or a renamed file is not, on a machine with no cache too', async () => {
  const job = await setUp(['a.png', 'copy of a.jpg', 'sub/b.png', null]);
  job.write('files/copy of a.jpg', png(1));
  job.write('files/sub/b.png', png(2));
  expect(await job.ask()).toMatchObject({ enriched: 2, cached: 1, skipped: 1, requests: 2 });
  expect(job.out('answer')).toEqual([...[1, 1, 2].map((seed) => base64(png(seed))), null]);
  // Another output gets its answers from the cache, and must keep them too.
  const output = job.path('other.parquet');
  expect(await job.ask({ output })).toMatchObject({ cached: 3, requests: 0 });

  for (const seed of [3, 4]) {
    job.write('files/a.png', png(seed));
    if (seed === 4) rmSync(job.path('cache'), { recursive: true });
    expect(await job.ask({ output, dryRun: true })).toMatchObject({ requests: 1 });
    expect(await job.ask({ output })).toMatchObject({ enriched: 1, cached: 2, requests: 1 });
    expect(column(output, 'answer').slice(0, 3)).toEqual([seed, 1, 2].map((each) => base64(png(each))));
  }
});

test('enrich and a pipeline see a changed file too', async () => {
  const job = await setUp();
  const { input, cacheDir } = job.common;
  await bucketize({ input, output: job.path('buckets') });
  const step = { from: input, to: 'out.parquet', run: 'prompt', prompt: 'What?', attach: 'text' };
  const { model, baseUrl } = job.flags;
  job.write(
    'job.yaml',
    JSON.stringify({ steps: { a: { ...step, model, 'base-url': baseUrl, 'attach-from': 'files' } } }),
  );
  for (const seed of [1, 2]) {
    job.write('files/a.png', png(seed));
    const paths = { input: job.path('buckets'), output: job.path('enriched'), attachFrom: job.path('files') };
    await enrich('prompt', { ...job.flags, ...paths, cacheDir });
    await pipeline({ input: job.path('job.yaml'), cacheDir });
    const [part] = job.files('enriched').filter((name) => name.endsWith('.parquet'));
    expect([column(job.path('enriched', part), 'answer'), job.out('answer')].flat()).toEqual(
      Array(2).fill(base64(png(seed))),
    );
  }
  expect(job.api.requests.length).toBe(4);
});

test('bytes, lists, data URLs and the structs of Hugging Face are one file to the cache', async () => {
  const job = await setUp();
  const struct = new Struct([new Field('bytes', new Binary(), true), new Field('path', new Utf8(), true)]);
  const forms = [
    [[png(1)], new Binary()],
    [[`data:image/gif;base64,${base64(png(1))}`], new Utf8()],
    [[{ bytes: png(1), path: 'not-read.png' }], struct],
    [[[png(1), null]], new List(new Field('item', new Binary(), true))],
  ];
  for (const [cells, type] of forms) {
    job.setCells(cells, type);
    await job.ask({ attachFrom: undefined });
    expect(job.out('answer')).toEqual([base64(png(1))]);
  }
  job.setCells([{ bytes: null, path: job.path('files/a.png') }], struct);
  await job.ask();
  expect([job.out('answer'), job.api.requests.length]).toEqual([[base64(png(1))], 1]);
  await job.ask({ attachFrom: undefined });
  expect(job.out('answer_error')[0]).toMatch(/no --attach-from/);
});

test('with bytes in the table, the previous output has the answers', async () => {
  const job = await setUp();
  job.setCells([png(1), png(2)], new Binary());
  await job.ask({ attachFrom: undefined });
  rmSync(job.path('cache'), { recursive: true });
  job.setCells([png(3), png(2), png(1)], new Binary());
  expect(await job.ask({ attachFrom: undefined })).toMatchObject({ requests: 1, cached: 2 });
  expect(job.out('answer')).toEqual([3, 2, 1].map((seed) => base64(png(seed))));
});

test('a file that cannot be sent fails its row with the reason', async () => {
  const files = {
    'empty.png': ['', /empty.png is empty/],
    'text.png': ['Not Found', /is not an image, a PDF or audio, and anthropic:claude-haiku-4-5 takes image\/png/],
    'sound.png': [wav(), /is audio\/wav, and/],
    'cut.pdf': [pdf().subarray(0, 40), /is a damaged application\/pdf/],
    'long.pdf': [pdf(601), /has 601 pages, and the limit is 600/],
    'wide.png': [png(0, { width: 8001, height: 1 }), /8001×1 pixels, and the limit is 8,000 on a side/],
    'large.png': [Buffer.concat([png(), Buffer.alloc(8e6)]), /is 8.0 MB, and .* takes 7.9 MB/],
    'huge.png': [Buffer.alloc(25e6), /larger than the 24.0 MB/],
  };
  const job = await setUp([...Object.keys(files), 'gone.png', '.', 'pipe', 'a\0b']);
  for (const [name, [bytes]] of Object.entries(files)) job.write(`files/${name}`, bytes);
  execFileSync('mkfifo', [job.path('files/pipe')]);
  expect(await job.ask({ model: 'anthropic:claude-haiku-4-5' })).toMatchObject({ failed: 12, requests: 0 });
  const reasons = [
    ...Object.values(files).map(([, reason]) => reason),
    /no such file/,
    /a folder/,
    /not a regular/,
    /read/,
  ];
  expect(job.out('answer_error')).toEqual(reasons.map((reason) => expect.stringMatching(reason)));
});

test('nothing outside the folder is read, through links either', async () => {
  const job = await setUp();
  job.write('private.png', png(9));
  job.write('files-2/private.png', png(9));
  symlinkSync('../private.png', job.path('files/link.png'));
  symlinkSync('..', job.path('files/up'));
  symlinkSync('a.png', job.path('files/inner.png'));
  const other = await server(() => png(9));
  const outside = ['../private.png', job.path('private.png'), `file://${job.path('private.png')}`, 'link.png'];
  outside.push('up/private.png', '../files-2/private.png', '../missing.png', `${other.url}/a.png`, 's3://bucket/a.png');
  job.setRows([...outside, 'inner.png', job.path('files/a.png')]);
  await job.ask();
  expect(job.out('answer_error')).toEqual([...outside.map(() => expect.stringContaining('is outside')), null, null]);
  expect([other.requests, job.api.requests.length]).toEqual([[], 1]);
});

test('nothing outside the URL is asked for, through redirects either', async () => {
  const other = await server(() => png(9));
  const redirects = { '/img/in': '/img/a.png', '/img/up': '/private.png', '/img/away': `${other.url}/img/a.png` };
  const site = await server(({ url }) => {
    if (redirects[url]) return [302, { location: redirects[url] }, ''];
    return url.includes('gone') ? [404, {}, ''] : png(1);
  });
  const paths = [
    '/private.png',
    '/img/../private.png',
    '/img/%2e%2e/private.png',
    '/img/..%2fprivate.png',
    '/img2/a.png',
  ];
  const outside = [...paths.map((path) => site.url + path), `${other.url}/img/a.png`, '../private.png', 'up', 'away'];
  const job = await setUp([...outside, `${site.url}/img/gone?signature=secret`, `${site.url}/img/in`, 'a #1?.png']);
  await job.ask({ attachFrom: `${site.url}/img` });
  expect(job.out('answer_error')).toEqual([
    ...outside.map(() => expect.stringContaining('is outside')),
    ...[expect.stringMatching(/img\/gone: the server answered HTTP 404/), null, null],
  ]);
  const asked = new Set(site.requests.map(({ url }) => url.replace('/img/', '')));
  expect([other.requests, [...asked].sort()]).toEqual([
    [],
    ['a%20%231%3F.png', 'a.png', 'away', 'gone?signature=secret', 'in', 'up'],
  ]);
});

test('a file that changes after it was hashed is not stored under the old hash', async () => {
  const job = await setUp(['a.png', 'b.png'], { beforeAnswer: () => job.write('files/b.png', png(3)) });
  job.write('files/b.png', png(2));
  expect(await job.ask({ concurrency: 1 })).toMatchObject({ enriched: 1, failed: 1 });
  expect([job.out('answer_error')[1], job.api.requests.length]).toEqual([
    expect.stringContaining('changed between'),
    1,
  ]);
  await job.ask();
  expect(job.out('answer')[1]).toBe(base64(png(3)));
});

test.each(['openai', 'anthropic', 'gemini'])(
  'files go into the batches of %s, and a changed one again',
  async (name) => {
    const { work, server, go, finish } = await setUpBatchJob(batchJob(name), ['a.png', 'b.png', 'gone.png']);
    const flags = { attach: 'text', attachFrom: work.dir, maxFailed: 1 };
    for (const seed of [1, 2]) {
      writeFileSync(work.path('a.png'), png(seed));
      writeFileSync(work.path('b.png'), png(3));
      expect(await go(flags)).toMatchObject({ code: 'try-later', submitted: 3 - seed });
      expect(await finish(flags)).toMatchObject({ failed: 1, pending: 0 });
    }
    expect(column(work.path('out.parquet'), 'answer')).toEqual(
      [2, 3].map((seed) => expect.stringContaining(base64(png(seed)))).concat(null),
    );
    expect(server.report()).toMatchObject({ direct: 0 });
  },
);

// The figures are the examples in the providers' own documentation, or follow from their rules.
test.each([
  ['openai:gpt-4o', png(0, { width: 1024, height: 1024 }), 765],
  ['openai:gpt-4o', png(0, { width: 2048, height: 4096 }), 1105],
  ['openai:gpt-4o-mini', png(), 8500],
  ['openai:gpt-4.1-mini', png(0, { width: 1024, height: 1024 }), Math.ceil(1024 * 1.62)],
  ['openai:gpt-audio', mp3(3), 30],
  ['anthropic:claude-haiku-4-5', png(0, { width: 1000, height: 1000 }), 36 * 36],
  ['anthropic:claude-haiku-4-5', png(0, { width: 3000, height: 3000 }), 1568],
  ['anthropic:claude-opus-4-7', png(0, { width: 3000, height: 3000 }), 4784],
  ['anthropic:claude-haiku-4-5', pdf(2), 2 * (3000 + 1568)],
  ['gemini:gemini-2.5-flash', png(0, { width: 960, height: 540 }), 6 * 258],
  ['gemini:gemini-3.5-flash', png(), 1120],
  ['gemini:gemini-3.5-flash', pdf(3), 3 * 560],
  ['gemini:gemini-3.5-flash', wav(2), 64],
])('a dry run counts the file for %s (%#)', async (model, file, tokens) => {
  const job = await setUp();
  job.setCells([file], new Binary());
  const { firstRequest, ...withFile } = await job.ask({ model, price: 1, dryRun: true });
  job.setRows(['What is it?']);
  const without = await job.ask({
    model,
    price: 1,
    dryRun: true,
    prompt: '{{text}}',
    attach: undefined,
    attachFrom: undefined,
  });
  expect([withFile.tokens - without.tokens, firstRequest]).toEqual([tokens, expect.stringMatching(/<[\d.]+ k?B>"/)]);
});

test('audio has a price of its own, in a dry run, a budget and the summary', async () => {
  const usage = { prompt_tokens: 1010, completion_tokens: 0, prompt_tokens_details: { audio_tokens: 1000 } };
  const job = await setUp([], { usage });
  job.setCells([wav(100)], new Binary());
  const flags = { model: 'openai:gpt-audio', maxTokens: 1 };
  expect((await job.ask({ ...flags, dryRun: true })).cost).toBeCloseTo(0.032, 3);
  expect(await job.ask({ ...flags, maxCost: 0.02 })).toHaveProperty('remedy');
  expect(job.api.requests).toEqual([]);
  expect((await job.ask({ ...flags, maxCost: 0.04 })).cost).toBeCloseTo(0.032, 3);
});

test.each([
  ['embed', { model: undefined, baseUrl: undefined }, /cannot be used with local:.*takes only text/],
  ['embed', { model: 'openai:text-embedding-3-small' }, /takes only text/],
  ['embed', { model: 'cohere:embed-english-v3.0', text: 'text' }, /not both/],
  ['prompt', { attach: 'id' }, /"id" holds int32/],
  ['prompt', { attach: undefined, prompt: '{{text}}', attachFrom: '.' }, /no use without --attach/],
  ['prompt', { attachFrom: 'no-such-folder' }, /there is no folder/],
  ['prompt', { attachFrom: 'http://127.0.0.1:1/?key=a' }, /not the URL of a folder/],
])('%s with %j is wrong usage', async (plugin, flags, message) => {
  const job = await setUp();
  const { prompt, ...common } = job.flags;
  const result = await job.go(plugin, { ...common, ...(plugin === 'prompt' && { prompt }), ...flags });
  expect(result).toMatchObject({ code: 'usage', message: expect.stringMatching(message) });
});
