import { existsSync, mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Table, Utf8, vectorFromArray } from 'apache-arrow';
import { afterAll, expect, test } from 'vitest';
import { compile } from '../../dist/index.js';
import { sparkSetup } from '../helpers/spark-home.mjs';
import { column, expectVectorsOf, provider, readTable, texts, writeTable, writeTexts } from '../helpers/tables.js';
import { writeModel } from '../helpers/tiny-model.js';
import { root, workdir } from '../helpers/workdir.js';
import { descendants, eventLog, eventually, killExecutor, textUnder } from './spark.js';

// Two executors in processes of their own, which have neither Node nor the test's folder as theirs.

const spark = sparkSetup();
afterAll(spark.remove);
const CLUSTER = '--spark local-cluster[2,1,1024]';
const KEY = 'sk-only-for-the-provider';
const env = { ...spark.env, OPENAI_API_KEY: KEY };
const rowsOf = (path) => String(readTable(path).schema) + readTable(path).toArray().join();

test('every kind of job gives the table of a local run, and keys show nowhere', async () => {
  const [{ path, ok, start }, api] = [workdir(), await provider({ key: KEY })];
  const numbers = Array.from({ length: 900 }, (_, row) => row);
  const words = (make) => vectorFromArray(numbers.map(make), new Utf8());
  writeTable(
    path('in.parquet'),
    new Table({
      id: vectorFromArray(BigInt64Array.from(numbers, BigInt)),
      text: words((row) => (row % 50 === 7 ? null : `red ${row}`)),
      cat: words((row) => (row % 4 ? `c${row % 4}` : null)),
      x: vectorFromArray(Float64Array.from(numbers)),
      y: vectorFromArray(Float64Array.from(numbers, Math.sqrt)),
    }),
  );
  const examples = join(root, 'examples/functions');
  await compile({ input: ['addme.c', 'normalize.c'].map((name) => join(examples, name)), output: path('demo.wasm') });
  writeModel(path('tiny'));
  const commit = 'c'.repeat(40);
  writeModel(path('hub/models--some--tiny/snapshots', commit));
  mkdirSync(path('hub/models--some--tiny/refs'));
  writeFileSync(path('hub/models--some--tiny/refs/main'), commit);
  mkdirSync(path('code/node_modules/twice'), { recursive: true });
  const files = {
    'node_modules/twice/package.json': '{ "name": "twice" }',
    'node_modules/twice/index.js': 'module.exports = (x) => 2 * x;',
    'shift.ts': 'export const shift = (x: number): number => x + Number(process.env.SHIFT);',
    'own.ts': `import { readFileSync } from 'node:fs'; import twice from 'twice'; import { shift } from './shift';
      const unit = readFileSync(new URL('unit.txt', import.meta.url), 'utf8');
      export const own = (x: number): string => shift(twice(x)) + unit;`,
    'unit.txt': ' m',
    'where.sh': 'while read -r row; do echo "\\"$(command -v node)\\""; done',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(path('code', name), text);
  const steps = {
    remote: { run: 'embed', text: 'text', model: 'openai:m', 'base-url': `${api.url}/v1`, dimensions: 8, cache: false },
    model: { run: 'embed', text: 'text', model: 'local:./tiny', cache: false },
    hub: { run: 'embed', text: 'text', model: 'local:some/tiny', cache: false },
    compiled: { run: 'fn', module: 'demo.wasm#addme', args: 'x,y' },
    groups: { run: 'fn', module: 'demo.wasm#normalize', args: 'id,cat,y', 'group-by': 'cat', param: 'sigma=2.5' },
    script: { run: 'fn', module: 'code/own.ts', args: 'x', columns: 'text' },
    program: { run: 'exec', command: 'sh code/where.sh', args: 'x' },
  };
  const whole = Object.entries(steps).map(([name, step]) => [
    name,
    { from: 'in.parquet', 'bucket-size': 200, to: `\${OUT}/${name}.parquet`, ...step },
  ]);
  writeFileSync(path('job.yaml'), JSON.stringify({ steps: Object.fromEntries(whole) }));

  const options = { env: { ...env, SHIFT: '3', HF_HUB_CACHE: path('hub') } };
  const local = await ok('pipeline job.yaml --set OUT=local --json', options);
  mkdirSync(path('events'));
  const conf = eventLog(path('events')).map((each) => `--spark-conf ${each}`);
  const more = `--spark-include code/unit.txt --spark-env SHIFT ${conf.join(' ')}`;
  const { child, ended } = start(`pipeline job.yaml --set OUT=cluster --json ${CLUSTER} ${more}`, options);
  const commands = new Set<string>();
  const timer = setInterval(() => {
    for (const { command } of descendants(child.pid)) commands.add(command);
  }, 200);
  const cluster = await ended.finally(() => clearInterval(timer));

  expect(cluster.code, cluster.stderr).toBe(0);
  for (const name of Object.keys(steps))
    expect(rowsOf(path('cluster', `${name}.parquet`)), name).toBe(rowsOf(path('local', `${name}.parquet`)));
  expect(column(path('cluster/script.parquet'), 'own')[2]).toBe('7 m');
  expect(new Set(column(path('cluster/program.parquet'), 'result'))).toEqual(new Set(['']));
  const counts = ({ json }) =>
    json.steps.map(({ rows, enriched, skipped, tokens }) => [rows, enriched, skipped, tokens]);
  expect(counts(cluster)).toEqual(counts(local));

  const seen = [...commands].join('\n');
  const events = textUnder(path('events'));
  const logs = textUnder(join(spark.env.SPARK_HOME, 'work'), (name) => name.startsWith('std'));
  expect(seen).toMatch(/work\/app-.*\/node .*task\.js/);
  expect(events).toMatch(/bucketline: 2 shards/);
  expect(logs).toMatch(/Executor/);
  expect(seen + events + logs + cluster.stderr).not.toContain(KEY);
});

async function bucketJob(rows, options) {
  const [work, api] = [workdir(), await provider(options)];
  const inputs = writeTexts(work.path('in.parquet'), texts(rows));
  await work.ok('bucketize in.parquet --bucket-size 50 -o buckets');
  const parts = () =>
    existsSync(work.path('out')) ? work.files('out').filter((name) => name.startsWith('bucket=')) : [];
  async function expectWhole() {
    await work.ok('merge out -o out.parquet');
    expectVectorsOf(work.path('out.parquet'), inputs);
    expect(work.files('out').filter((name) => !name.startsWith('bucket='))).toEqual(['_SUCCESS', '_manifest.json']);
  }
  // No cache, as when every attempt lands on another machine.
  const command = `enrich embed buckets --text text ${api.flags} --no-cache --batch-size 5 -o out --json`;
  return { ...work, api, parts, expectWhole, command };
}

test('with an executor killed, every row is there once and finished buckets are not billed again', async () => {
  const { start, api, parts, path, expectWhole, command } = await bucketJob(1000);
  const { child, ended } = start(`${command} --rate 15/s ${CLUSTER}`, { env });
  await eventually(() => child.exitCode !== null || (parts().length >= 6 && api.report().inputs % 50 > 20));
  killExecutor(child.pid);
  const finished = parts().map((name) => [name, statSync(path('out', name)).mtimeMs]);
  const unfinished = api.report().inputs - 50 * finished.length;

  const { code, json, stderr } = await ended;
  expect(code, stderr).toBe(0);
  expect(json).toMatchObject({ rows: 1000, failed: 0, pending: 0 });
  await expectWhole();
  expect(finished.length).toBeLessThan(20);
  expect(finished.map(([name]) => [name, statSync(path('out', name)).mtimeMs])).toEqual(finished);
  expect(api.report().repeats).toBeLessThanOrEqual(unfinished + 10);
});

test('tasks take answers from the previous output, and count equal rows over all shards', async () => {
  const [{ path, ok, run }, api] = [workdir(), await provider()];
  const job = (flags) =>
    `run embed in.parquet --text text --columns text ${api.flags} --bucket-size 20 --spark local[2] --spark-shards 3 ${flags}`;
  const rows = Array.from({ length: 100 }, (_, row) => `text ${row % 30}`);
  writeTexts(path('in.parquet'), rows);
  await ok(job('--every-row -o every.parquet'), { env });
  await ok(`run embed in.parquet --text text --columns text ${api.flags} --cache-dir gone -o out.parquet`);
  expect(api.report().inputs).toBe(100 + 30);

  const next = writeTexts(path('in.parquet'), ['new', 'text 5', ...rows.reverse()]);
  rmSync(path('.every.parquet.bucketline'), { recursive: true });
  await ok(job('--every-row -o every.parquet'), { env });
  await ok(job('-o out.parquet'), { env });
  expect(api.report().inputs).toBe(130 + 2 + 1);
  for (const output of ['every.parquet', 'out.parquet']) expectVectorsOf(path(output), next);

  const refused = await run(job('--offline -o refused.parquet'), { env });
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('--offline') });
});

test('six shards on two cores keep to the rate and the budget, through a kill and speculative copies', async () => {
  const { start, ok, api, expectWhole, command } = await bucketJob(2400, { rps: 20 });
  const speculation = ['speculation=true', 'speculation.quantile=0.1', 'speculation.multiplier=0.1'];
  const conf = speculation.map((each) => `--spark-conf spark.${each}`).join(' ');
  // A token costs a thousandth of a dollar, and the whole job $6.2.
  const limited = `${command} --rate 20/s --price 1000 ${CLUSTER} --spark-shards 6`;
  const { child, ended } = start(`${limited} --max-cost 3 ${conf}`, { env });
  await eventually(() => child.exitCode !== null || api.report().tokens > 700);
  killExecutor(child.pid);

  const first = await ended;
  expect(first.code, first.stderr).toBe(75);
  expect(first.stderr).toContain('Stopped by the budget of $3.00.');
  const stopped = api.report();
  expect(stopped.tokens).toBeLessThanOrEqual(3000);
  expect(stopped.tokens).toBeGreaterThan(2000);

  const second = await ok(`${limited} --max-cost 5`, { env });
  await expectWhole();
  const { repeats, tokens, throttledShare } = api.report();
  // The killed attempt had at most two buckets under way.
  expect(repeats).toBeLessThanOrEqual(100);
  expect(second.json.tokens).toBe(tokens - stopped.tokens);
  expect(throttledShare).toBeLessThanOrEqual(0.02);
});
