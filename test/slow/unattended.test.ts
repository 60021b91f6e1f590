import { existsSync, mkdirSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cacheHome } from '../../src/common/cache-home.js';
import { thisProcess } from '../../src/common/process-identity.js';
import { scriptedServer } from '../helpers/scripted-server.js';
import { expectVectorsOf, modelAt, provider, texts, until, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

const embed = (api, flags = '') => `run embed in.parquet --text text ${api.flags} -o out.parquet ${flags}`.trim();

test.each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('%s ends the run with %i, and the answers on their way are kept', async (signal, expected) => {
  const [work, api] = [workdir(), await provider({ latency: 100 })];
  const rows = writeTexts(work.path('in.parquet'), texts(600));
  const { child, ended } = work.start(embed(api, '--batch-size 2 --concurrency 4 --json'));
  await until(() => api.report().billed > 10);
  child.kill(signal);
  const { code, json } = await ended;
  expect([code, json]).toMatchObject([expected, { enriched: api.report().inputs, pending: 600 - api.report().inputs }]);
  await work.ok(embed(api));
  expect(api.report().repeats).toBe(0);
  expectVectorsOf(work.path('out.parquet'), rows);
});

test('of two runs started together on one output, one works and the other exits 75', async () => {
  const work = workdir();
  const rows = writeTexts(work.path('in.parquet'), texts(20));
  let firstToEnd;
  const server = await scriptedServer(() => firstToEnd.then(() => {}));
  const runs = [work.run(embed(server)), work.run(embed(server))];
  firstToEnd = Promise.race(runs);
  expect(await firstToEnd).toMatchObject({
    code: 75,
    stderr: expect.stringMatching(/Another run \(process \d+ on .*\) is writing out\.parquet/),
  });
  expect((await Promise.all(runs)).map((run) => run.code).sort()).toEqual([0, 75]);
  expect(server.requests.length).toBe(1);
  expectVectorsOf(work.path('out.parquet'), rows);
});

test.each([
  ['a live process', {}, 0, 75],
  ['a process whose id has been reused', { started: '1' }, 0, process.platform === 'linux' ? 0 : 75],
  ['another host', { host: 'elsewhere', pid: 2 ** 22 + 1 }, 30, 75],
  ['another host that has gone silent', { host: 'elsewhere' }, 90, 0],
])('the lease of %s', async (_, holder, age, code) => {
  const work = workdir();
  writeTexts(work.path('in.parquet'), texts(3));
  mkdirSync(work.path('b/_bucketline/staging-1'), { recursive: true });
  const lease = work.path('b/_bucketline/lease-1.json');
  writeFileSync(
    lease,
    JSON.stringify({ job: 'bucketize', shard: { index: 0, count: 1 }, ...thisProcess(), ...holder }),
  );
  utimesSync(lease, new Date(), new Date(Date.now() - 1000 * age));
  expect((await work.run('bucketize in.parquet -o b')).code).toBe(code);
  expect(existsSync(work.path('b/_bucketline'))).toBe(code === 75);
});

test('four shards at once bill each bucket once and together keep to the rate', async () => {
  const [work, api] = [workdir(), await provider({ rps: 40 })];
  const rows = writeTexts(work.path('in.parquet'), texts(130));
  await work.ok('bucketize in.parquet --bucket-size 10 -o b');
  const shard = (index) =>
    work.ok(
      `enrich embed b --text text ${api.flags} --batch-size 1 --rate 40/s --no-cache --shard ${index}/4 -o e --json`,
    );
  const results = await Promise.all([0, 1, 2, 3].map(shard));
  expect(results.map(({ json }) => json.enriched)).toEqual([40, 30, 30, 30]);
  expect(api.report()).toMatchObject({ inputs: 130, repeats: 0, throttled: 0 });
  expect(
    readdirSync(work.path('e'))
      .filter((name) => name.startsWith('_'))
      .sort(),
  ).toEqual(['_SUCCESS', '_manifest.json']);
  await work.ok('merge e -o out.parquet');
  expectVectorsOf(work.path('out.parquet'), rows);
});

test('the last shard writes _SUCCESS, and until then merge names what is missing', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), texts(40));
  await work.ok('bucketize in.parquet --bucket-size 10 -o b');
  const shard = (which, flags = api.flags) =>
    `enrich embed b --text text ${flags} --batch-size 5 --shard ${which} -o e`;
  await work.ok(shard('0/2'));
  expect(existsSync(work.path('e/_SUCCESS'))).toBe(false);
  expect(await work.run('merge e -o out.parquet')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/2 of 4 buckets \(20 rows\).*: bucket=1, bucket=3\./),
  });
  expect((await work.ok('status e --json')).json).toMatchObject({
    finished: false,
    buckets: { done: 2, pending: 2 },
    pendingBuckets: ['bucket=1', 'bucket=3'],
  });

  // A shard has its part of the budget.
  expect((await work.run(`${shard('1/2')} --max-requests 7 --json`)).json).toMatchObject({ requests: 3, pending: 5 });
  await work.ok(shard('1/2'));
  expect(existsSync(work.path('e/_SUCCESS'))).toBe(true);

  // One shard of another job leaves a mixed folder, which must not look finished.
  await work.ok(shard('0/2', modelAt(api.url, 9)));
  expect(existsSync(work.path('e/_SUCCESS'))).toBe(false);
});

test('a shard of another job or another count is refused while one runs', async () => {
  const [work, api] = [workdir(), await provider({ hang: 1 })];
  writeTexts(work.path('in.parquet'), texts(40));
  await work.ok('bucketize in.parquet --bucket-size 10 -o b');
  work.start(`enrich embed b --text text ${api.flags} --shard 0/2 -o e`);
  await until(() => api.report().requests > 0);
  for (const other of ['--shard 1/3', '--shard 1/2 --dimensions 9']) {
    expect((await work.run(`enrich embed b --text text ${api.flags} ${other} -o e`)).code).toBe(75);
  }
});

test('closed pipes and an empty environment do not stop a run', async () => {
  const [work, api] = [workdir(), await provider()];
  const rows = writeTexts(work.path('in.parquet'), texts(20));
  const { child, ended } = work.start(embed(api, '--json --no-cache'), { env: { HOME: undefined, PATH: undefined } });
  child.stdout.destroy();
  child.stderr.destroy();
  expect((await ended).code).toBe(0);
  expectVectorsOf(work.path('out.parquet'), rows);
});

test.each([undefined, ''])('the cache is found with HOME set to %j', (home) => {
  vi.stubEnv('HOME', home).stubEnv('XDG_CACHE_HOME', undefined);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(cacheHome()).toBe(join(userInfo().homedir, '.cache'));
});
