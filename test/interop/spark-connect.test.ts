import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { signatureOf } from '../helpers/provider.mjs';
import { interpreter, sparkSetup } from '../helpers/spark-home.mjs';
import { column, columnNames, expectVectorsOf, provider, texts, writeTexts } from '../helpers/tables.js';
import { root, workdir } from '../helpers/workdir.js';
import { startMoto } from './moto.js';
import { eventually, startConnect, textUnder } from './spark.js';

const spark = sparkSetup();
let server: Awaited<ReturnType<typeof startConnect>>;
beforeAll(async () => {
  server = await startConnect(spark);
});
afterAll(async () => {
  await server?.close();
  spark.remove();
});

const KEY = 'sk-only-on-the-client';

async function job(inputs, options = {}) {
  const [work, api] = [workdir(), await provider({ key: KEY, ...options })];
  writeTexts(work.path('in.parquet'), inputs);
  // The client needs no Java.
  const env = { ...spark.env, JAVA_HOME: '/none', OPENAI_API_KEY: KEY };
  const flags = `--text text ${api.flags} --no-cache --json --spark ${server.url}`;
  const embed = (more, given = {}) =>
    work.start(`run embed in.parquet --bucket-size 100 ${flags} ${more}`, { env: { ...env, ...given } });
  return { ...work, api, env, flags, embed };
}

async function pythonIn(cwd, ...args) {
  const env = { ...spark.env, HOME: cwd };
  const over = new AbortController();
  onTestFinished(() => over.abort());
  return (await promisify(execFile)(interpreter, args, { cwd, env, maxBuffer: 2 ** 26, signal: over.signal })).stdout
    .trim()
    .split('\n')
    .at(-1);
}

test('failed rows exit 3, the next run asks only for those, and a finished job starts no Spark', async () => {
  const inputs = texts(500).with(3, 'POISON').with(444, 'POISON too');
  const { embed, api, path } = await job(inputs);
  const first = await embed('-o out.parquet').ended;
  expect(first.code, first.stderr).toBe(3);
  expect(first.json).toMatchObject({
    rows: 500,
    enriched: 498,
    failed: 2,
    pending: 0,
    requests: api.report().requests,
  });
  expectVectorsOf(path('out.parquet'), inputs.with(3, null).with(444, null));
  expect(columnNames(path('out.parquet'))).toEqual(['id', 'text', 'embedding', 'embedding_error']);

  const second = await embed('-o out.parquet --max-failed 2').ended;
  expect(second.code, second.stderr).toBe(0);
  expect(second.json).toMatchObject({ cached: 498, failed: 2 });
  expect(api.report()).toMatchObject({ inputs: 498, repeats: 0 });

  writeTexts(path('in.parquet'), texts(300, 'other'));
  expect((await embed('-o out.parquet').ended).code).toBe(0);
  expect((await embed('-o out.parquet --spark sc://127.0.0.1:1').ended).json).toMatchObject({
    cached: 300,
    requests: 0,
  });
  const events = textUnder(server.events);
  expect(events).toContain('SparkListenerConnectOperationStarted');
  expect(events).not.toContain(KEY);
});

test('Ctrl-C keeps every answer, for other shards and for a run without Spark', async () => {
  const inputs = texts(600);
  const { embed, api, path, ok, env, files } = await job(inputs);
  const { child, ended } = embed('-o out.parquet --batch-size 3 --rate 20/s');
  await eventually(() => child.exitCode !== null || api.report().inputs > 60);
  child.kill('SIGINT');
  const stopped = await ended;
  expect(stopped.code, stopped.stderr).toBe(130);
  expect(stopped.json.enriched).toBe(api.report().inputs);

  const limited = await embed('-o out.parquet --batch-size 3 --max-requests 50 --spark-shards 3').ended;
  expect(limited.code, limited.stderr).toBe(75);
  expect(limited.stderr).toContain('Stopped by the budget of 50 requests.');
  expect(limited.json.requests).toBe(50);

  await ok(`run embed in.parquet --bucket-size 100 --text text ${api.flags} --no-cache -o out.parquet`, { env });
  expectVectorsOf(path('out.parquet'), inputs);
  expect(api.report()).toMatchObject({ inputs: 600, repeats: 0 });
  expect(files().filter((name) => name.includes('.bucketline'))).toEqual([]);
});

test('a job runs from S3 to S3 with the credentials of the client', async () => {
  const [{ ok, env, flags, path, api }, moto] = [await job(texts(400)), await startMoto()];
  onTestFinished(moto.close);
  const options = { env: { ...env, ...moto.env } };
  await ok('bucketize in.parquet --bucket-size 100 -o s3://lake/buckets', options);
  await ok(`enrich embed s3://lake/buckets ${flags} --max-cost 1 -o s3://lake/enriched`, options);
  await ok('merge s3://lake/enriched -o out.parquet', options);
  expectVectorsOf(path('out.parquet'), texts(400));
  expect(api.report().inputs).toBe(400);

  const module = 'export default (text) => text.length;';
  await fetch(`${moto.endpoint}/lake/size.mjs`, {
    method: 'PUT',
    body: module,
    headers: { 'x-amz-acl': 'public-read' },
  });
  await ok(`run fn in.parquet --module s3://lake/size.mjs --args text -o sizes.parquet --spark ${server.url}`, options);
  expect(column(path('sizes.parquet'), 'size')).toEqual(texts(400).map((text) => text.length));
  expect(await (await fetch(`${moto.endpoint}/lake?list-type=2`)).text()).not.toContain('_bucketline');
});

test('what is wrong on the executors stops the job with its cause and remedy', async () => {
  const { embed, api, path, ok, run, env, flags } = await job(texts(400));
  const wrongKey = await embed('-o out.parquet', { OPENAI_API_KEY: 'sk-wrong' }).ended;
  expect([wrongKey.code, wrongKey.json.failed]).toEqual([1, 0]);
  expect(wrongKey.stderr).toMatch(/error: .*key.*\n.*OPENAI_API_KEY/);

  // To each process this is another folder.
  await ok('bucketize in.parquet --bucket-size 100 -o buckets');
  const unshared = await run(`enrich embed buckets ${flags} -o /proc/self/cwd/out`, { env });
  expect(unshared.code).toBe(1);
  expect(unshared.stderr).toMatch(/On the executor .*cannot see .*\/out\.\n.*every machine mounts/);

  writeFileSync(
    path('f.mjs'),
    `import { readFileSync } from 'node:fs'; readFileSync('rates.csv'); export default () => 1;`,
  );
  writeFileSync(path('rates.csv'), '');
  const missing = await run(`enrich fn buckets --module f.mjs -o numbers --spark ${server.url}`, { env });
  expect(missing.code).toBe(1);
  expect(missing.stderr).toMatch(/On the executor .*rates\.csv.*\n.*--spark-include/);

  writeFileSync(path('foreign-node'), '\x7fELF'.padEnd(64, '\0'), { mode: 0o755 });
  await ok('cluster bundle --node foreign-node -o foreign.tar.gz');
  const foreign = await embed('-o out.parquet --spark-runtime foreign.tar.gz').ended;
  expect(foreign.code).toBe(1);
  expect(foreign.stderr).toMatch(/Node does not start.*\n.*cluster bundle/);
  expect(api.report().inputs).toBe(0);
});

test('Spark reads an enriched folder as one table, and enrich takes a folder that Spark partitioned', async () => {
  const { ok, env, flags, path, dir } = await job(texts(250));
  await ok('bucketize in.parquet --bucket-size 100 -o buckets');
  await ok(`enrich embed buckets ${flags} -o enriched`, { env });
  const start = `import json; from pyspark.sql import SparkSession; spark = SparkSession.builder.remote("${server.url}").getOrCreate()`;
  const read = (folder) =>
    `table = spark.read.parquet("${path(folder)}"); print(json.dumps([dict(table.dtypes), table.orderBy("id").collect()]))`;
  const write = `spark.read.parquet("${path('in.parquet')}").selectExpr("*", "if(id % 3 = 0, null, concat('a/b ', id % 2)) as kind").repartition(2).write.partitionBy("kind").parquet("${path('theirs')}")`;
  const [types, rows] = JSON.parse(await pythonIn(dir, '-c', [start, write, read('enriched')].join('\n')));
  expect(types).toEqual({
    id: 'int',
    text: 'string',
    embedding: 'array<float>',
    embedding_error: 'string',
    bucket: 'int',
  });
  expect(rows.map((row) => [row[1], row[2].slice(0, 3), row[4]])).toEqual(
    texts(250).map((text, row) => [text, [...signatureOf(text)], Math.floor(row / 100)]),
  );

  await ok(`enrich embed theirs ${flags} -o ours`, { env });
  const [, again] = JSON.parse(await pythonIn(dir, '-c', [start, read('ours')].join('\n')));
  expect(again.map((row) => [row[2].slice(0, 3), row[4]])).toEqual(
    texts(250).map((text, row) => [[...signatureOf(text)], row % 3 ? `a/b ${row % 2}` : null]),
  );
});

test.each(['a classic session', 'Spark Connect'])(
  'a notebook goes from catalog table to catalog table on %s',
  async (kind) => {
    const [{ ok, path }, api] = [workdir(), await provider({ key: 'sk-of-the-notebook' })];
    mkdirSync(path('project'));
    writeFileSync(
      path('total.ts'),
      `export default (table, { params }) => [{ cat: table.get(0).cat, total: [...table.getChild('x')].reduce((a, b) => a + b, params.plus) }];`,
    );
    writeFileSync(
      path('job.yaml'),
      `steps:
        sums: { from: "\${DIR:-.}/numbers", run: fn, module: total.ts, group-by: cat, param: plus=2, to: "\${DIR:-.}/sums.parquet" }`,
    );
    await ok('cluster bundle --include job.yaml -o volume/job.tar.gz');
    const where = kind === 'Spark Connect' ? server.url : 'local[2]';
    const script = join(root, 'test/interop/spark_notebook.py');
    const seen = JSON.parse(await pythonIn(path('project'), script, where, `${api.url}/v1`, path('volume/job.tar.gz')));

    expect(seen.stopped).toMatchObject([75, expect.stringMatching(/^Stopped by the budget/), { requests: 25 }]);
    expect(seen.finished).toMatchObject({ rows: 600, skipped: 1, pending: 0 });
    expect(api.report()).toMatchObject({ inputs: 599 + 303, repeats: 0 });
    expect(seen.nights).toEqual([
      [300, 0, 300],
      [3, 299, 302],
    ]);
    expect(seen.kept).toBe(true);
    expect(seen.types.slice(2).map(String)).toEqual([
      'price,decimal(9,2)',
      'at,timestamp',
      'tags,map<string,int>',
      'bucket,int',
      'embedding,array<float>',
      'embedding_error,string',
    ]);
    expect(seen.vectors).toEqual(texts(600).map((text, row) => (row === 7 ? null : [...signatureOf(text)])));
    expect(seen.exists).toEqual([2, expect.stringContaining('overwrite=True'), null]);
    expect(seen.misspelt).toEqual([2, expect.stringMatching(/txet.*\nDid you mean "text"/), null]);
    expect(seen.totals).toEqual([
      { cat: 0, total: 89_700.5 },
      { cat: 1, total: 90_000.5 },
    ]);
    expect(seen.empty).toEqual([0, true]);
    expect(column(path('project/near.parquet'), 'total')).toEqual([2, 2, 2]);
    expect(column(path('project/sums.parquet'), 'total')).toEqual([3, 3, 3]);
    expect(seen.noWorkDir).toEqual([2, expect.stringContaining('Give --work-dir')]);
    expect(seen.intoBundle).toEqual([2, expect.stringContaining('sums would write sums.parquet in the bundle')]);
  },
);
