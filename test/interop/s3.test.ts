import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { column, expectVectorsOf, provider, texts, until, writeTexts } from '../helpers/tables.js';
import { root, workdir } from '../helpers/workdir.js';
import { gateTo } from './gate.js';
import { startMoto } from './moto.js';
import { python } from './python.js';

let moto;
beforeAll(async () => {
  moto = await startMoto();
});
afterAll(() => moto.close());

const boto = (script, ...args) =>
  python(
    `import sys, json, boto3
s3 = boto3.client('s3', endpoint_url='${moto.endpoint}', region_name='us-east-1', aws_access_key_id='dummy', aws_secret_access_key='dummy')
${script}`,
    ...args,
  );
const upload = (...pairs) =>
  boto("for path, key in zip(sys.argv[1::2], sys.argv[2::2]): s3.upload_file(path, 'lake', key)", ...pairs);
const fetchTo = (key, path) => boto("s3.download_file('lake', *sys.argv[1:])", key, path);
const keysUnder = async (prefix) =>
  JSON.parse(
    await boto(
      "print(json.dumps([each['Key'] for page in s3.get_paginator('list_objects_v2').paginate(Bucket='lake', Prefix=sys.argv[1]) for each in page.get('Contents', [])]))",
      prefix,
    ),
  );
const openUploads = async () =>
  Number(await boto("print(len(s3.list_multipart_uploads(Bucket='lake').get('Uploads', [])))"));

const gate = (decide) => gateTo(moto, decide);

const noisy = (count, length) =>
  texts(count).map((text) => text + Buffer.from(crypto.getRandomValues(new Uint8Array(length))).toString('base64'));

test('the three steps go from S3 to S3 with 1,100 buckets, and each resumes after a kill', async () => {
  const work = workdir();
  const all = writeTexts(work.path('in.parquet'), texts(2200));
  await upload(work.path('in.parquet'), 'steps/in.parquet');
  const api = await provider();
  const { env, seen } = await gate();
  async function killThenFinish(command, pattern, count) {
    seen.length = 0;
    const { child, ended } = work.start(command, { env });
    // One at a time, since on a busy machine all of them take longer than `until` waits.
    for (let next = 1; next <= count; next++)
      await until(() => seen.filter((line) => pattern.test(line)).length >= next);
    child.kill('SIGKILL');
    expect((await ended).signal).toBe('SIGKILL');
    return (await work.ok(`${command} --json`, { env })).json;
  }
  const split = await killThenFinish(
    'bucketize s3://lake/steps/in.parquet --bucket-size 2 -o s3://lake/steps/buckets',
    /^PUT .*\.tmp/,
    50,
  );
  expect(split).toMatchObject({ buckets: 1100 });
  const enrich = `enrich embed s3://lake/steps/buckets --text text ${api.flags} --no-cache --batch-size 20 --concurrency 2 -o s3://lake/steps/enriched`;
  expect((await killThenFinish(enrich, /^PUT .*bucket=/, 300)).cached).toBeGreaterThan(500);
  expect(api.report().repeats).toBeLessThanOrEqual(40);
  await killThenFinish('merge s3://lake/steps/enriched -o s3://lake/steps/out.parquet', /^PUT .*staging-/, 1);

  await fetchTo('steps/out.parquet', work.path('out.parquet'));
  expectVectorsOf(work.path('out.parquet'), all);
  const others = (await keysUnder('steps/')).filter((key) => !/bucket=\d+\/part-0.parquet$/.test(key));
  const marks = ['buckets', 'enriched'].flatMap((name) => [`${name}/_SUCCESS`, `${name}/_manifest.json`]);
  expect(others).toEqual([...marks, 'in.parquet', 'out.parquet'].map((key) => `steps/${key}`));
});

test('run reads folders, patterns and CSV, keeps odd keys whole, and then has nothing to do', async () => {
  const { path, ok } = workdir();
  const { env } = moto;
  writeTexts(path('a.parquet'), ['a']);
  writeFileSync(path('b.csv'), 'id,text\n1,b\n');
  await upload(
    path('a.parquet'),
    'odd/k=é +%2F/0.parquet',
    path('a.parquet'),
    'odd/k=z/_temporary/0.parquet',
    path('a.parquet'),
    'odd/k=z/000',
    path('b.csv'),
    'text/b.csv',
  );
  expect((await ok('inspect s3://lake/odd/ --json', { env })).json.head.map(({ k }) => k)).toEqual(['z', 'é +/']);
  expect((await ok('inspect s3://lake/odd/*/*.parquet --json', { env })).json.rows).toBe(1);
  expect((await ok('inspect s3://lake/text/b.csv --json', { env })).json.head).toEqual([{ id: 1, text: 'b' }]);
  await ok('bucketize s3://lake/odd --partition-by k -o s3://lake/again', { env });
  expect((await ok('merge s3://lake/again -o -', { env })).stdout).toContain('"k":"é +/"');
  await ok('bucketize s3://lake/odd -o s3://lake/again', { env });
  expect(await keysUnder('again/')).toEqual([
    'again/_SUCCESS',
    'again/_manifest.json',
    'again/bucket=0/part-0.parquet',
  ]);

  const command = `run embed s3://lake/odd --text text ${(await provider()).flags} --no-cache --json -o s3://lake/made/out.parquet`;
  expect((await ok(command, { env })).json).toMatchObject({ rows: 2, requests: 1 });
  expect((await ok(command, { env })).json).toMatchObject({ cached: 2, requests: 0 });
  expect((await ok('status s3://lake/made/out.parquet --json', { env })).json.finished).toBe(true);
  expect(await keysUnder('made/')).toEqual(['made/out.parquet']);
});

test('a second run is turned away while the first holds the output, and shards share it', async () => {
  const work = workdir();
  const { env } = moto;
  const all = writeTexts(work.path('in.parquet'), texts(40));
  await work.ok('bucketize in.parquet --bucket-size 10 -o buckets');
  const api = await provider({ latency: 500 });
  const command = (shard) =>
    `enrich embed buckets --text text ${api.flags} --batch-size 1 --concurrency 1 --shard ${shard} -o s3://lake/shared`;
  const first = work.start(command('0/2'), { env });
  await until(() => api.report().requests > 0);
  const codes = await Promise.all([work.run(command('0/2'), { env }), work.run(command('1/2'), { env }), first.ended]);
  expect(codes.map(({ code }) => code)).toEqual([75, 0, 0]);
  await work.ok('merge s3://lake/shared -o out.parquet', { env });
  expectVectorsOf(work.path('out.parquet'), all);
  expect(await keysUnder('shared/_SUCCESS')).toHaveLength(1);
});

test('trouble names the object, and leaves neither half of one nor an open upload', async () => {
  const work = workdir();
  const all = writeTexts(work.path('in.parquet'), noisy(5000, 3000));
  await work.ok('bucketize in.parquet -o buckets');
  const merge = 'merge buckets -o s3://lake/trouble/out.parquet';
  async function expectFailure(command, decide, message) {
    const { code, stderr } = await work.run(command, { env: { ...(await gate(decide)).env, AWS_MAX_ATTEMPTS: '2' } });
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  }
  await expectFailure(
    'inspect s3://nowhere/a.parquet',
    undefined,
    /s3:\/\/nowhere\/a.parquet: there is no bucket "nowhere"/,
  );
  await expectFailure(
    'inspect s3://lake/none.parquet',
    undefined,
    /s3:\/\/lake\/none.parquet: there is no such object/,
  );
  await expectFailure('inspect s3://lake/a.parquet', () => 'deny', /s3:\/\/lake\/a.parquet: access is denied/);
  await expectFailure(merge, (line) => /partNumber=2/.test(line) && 'deny', /out.parquet: access is denied/);
  await expectFailure(merge, (line) => /partNumber=2/.test(line) && 'drop', /out.parquet: the connection failed/);
  expect([await keysUnder('trouble/'), await openUploads()]).toEqual([[], 0]);

  const stalled = await gate((line) => /partNumber=2/.test(line) && 'stall');
  const { child, ended } = work.start(merge, { env: stalled.env });
  await until(() => stalled.seen.some((line) => /partNumber=2/.test(line)));
  child.kill('SIGKILL');
  await ended;
  expect(await openUploads()).toBe(1);
  await work.ok(merge, { env: moto.env });
  expect([await keysUnder('trouble/'), await openUploads()]).toEqual([['trouble/out.parquet'], 0]);

  let requests = 0;
  const flaky = await gate((line) => [undefined, line.startsWith('GET') && 'cut', undefined, 'drop'][requests++ % 4]);
  await work.ok('run exec s3://lake/trouble/out.parquet --command cat --args id -o back.parquet', { env: flaky.env });
  expect(column(work.path('back.parquet'), 'text').findIndex((text, row) => text !== all[row])).toBe(-1);
});

test('a lost answer leaves no upload open, and a bucket with Object Lock gets checksums', async () => {
  const work = workdir();
  writeTexts(work.path('in.parquet'), noisy(3000, 3000));
  await work.ok('bucketize in.parquet -o buckets');
  let creations = 0;
  const { env } = await gate((line, headers) => {
    if (/^POST .*\?uploads/.test(line) && creations++ === 0) return 'lose';
    return line.startsWith('PUT') && !headers['content-md5'] && 'ask-md5';
  });
  await work.ok('merge buckets -o s3://lake/locked/out.parquet', { env });
  expect([creations, await keysUnder('locked/'), await openUploads()]).toEqual([2, ['locked/out.parquet'], 0]);
});

test('a pattern lists only the keys that begin as it does', async () => {
  const work = workdir();
  writeTexts(work.path('in.parquet'), ['a']);
  await upload(...['small.parquet', 'smaller/b.csv', 'other.parquet'].flatMap((key) => [work.path('in.parquet'), key]));
  const { env, seen } = await gate();
  expect((await work.ok('inspect s3://lake/smal*.parquet --json', { env })).json).toMatchObject({ files: 1, rows: 1 });
  expect(seen.filter((line) => /list-type/.test(line) && !/max-keys=1\b|prefix=[^&]/.test(line))).toEqual([]);
});

test('gs:// goes to its own endpoint with its own key', async () => {
  const { path, ok, run } = workdir();
  writeTexts(path('in.parquet'), ['a', 'b']);
  const keys = new Set();
  const { endpoint } = await gate((_, { authorization }) => void keys.add(/Credential=(\w+)/.exec(authorization)?.[1]));
  const env = { ...moto.env, GS_ENDPOINT_URL: endpoint, GS_ACCESS_KEY_ID: 'GOOGdummy', GS_SECRET_ACCESS_KEY: 'dummy' };
  await ok('bucketize in.parquet -o gs://lake/google', { env });
  expect((await ok('inspect gs://lake/google --json', { env })).json.rows).toBe(2);
  expect([...keys]).toEqual(['GOOGdummy']);
  expect((await run('inspect gs://lake/google', { env: { ...env, GS_ACCESS_KEY_ID: undefined } })).stderr).toContain(
    'HMAC',
  );
});

test('code and pipelines are read from S3, a module is written there, and a quiet run prints nothing', async () => {
  const work = workdir();
  const ok = (command) => work.ok(command, { env: moto.env });
  const files = {
    'in.csv': 'x,y\n1,2\n',
    'twice.ts': 'export const twice = (sum: number): number => 2 * sum;',
    'job.yaml': `steps:
  add: { from: in.csv, run: fn, module: add.wasm, args: [x, y], as: sum }
  twice: { from: add, run: fn, module: 'twice.ts#twice', args: [sum], to: out.jsonl }`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(work.path(name), text);
  const pairs = Object.keys(files).flatMap((name) => [work.path(name), `code/${name}`]);
  await upload(...pairs, join(root, 'examples/functions/addme.c'), 'code/addme.c');
  await ok('compile s3://lake/code/addme.c -o s3://lake/code/add.wasm');
  expect((await ok('inspect s3://lake/code/add.wasm --json')).json.functions).toMatchObject([{ name: 'addme' }]);
  expect((await ok('pipeline s3://lake/code/job.yaml --quiet')).stderr).toBe('');
  expect((await ok('inspect s3://lake/code/out.jsonl --json')).json.head).toMatchObject([{ sum: 3, twice: 6 }]);
  const again = await ok('pipeline s3://lake/code/job.yaml --json');
  expect(again.json.steps.map(({ status }) => status)).toEqual(['up-to-date', 'up-to-date']);
});

test.each([
  ['cache stats --cache-dir http://127.0.0.1:1/cache', 'cannot be kept at http://127.0.0.1:1/cache'],
  ['pipeline job.yaml --work-dir az://lake/work', 'az:// paths cannot be used'],
  ['pipeline job.yaml --work-dir http://127.0.0.1:1/work', 'can only be read'],
  ['bucketize in.csv -o s3:/lake/folded', 'lacks a slash'],
])('%s is refused, and nothing is written in its place', async (command, message) => {
  const work = workdir();
  writeFileSync(work.path('in.csv'), 'id\n1\n');
  writeFileSync(work.path('job.yaml'), 'steps: { a: { from: in.csv } }');
  const { env, seen } = await gate();
  const { code, stderr } = await work.run(command, { env });
  expect([code, stderr, seen, work.files()]).toEqual([2, expect.stringContaining(message), [], ['in.csv', 'job.yaml']]);
});
