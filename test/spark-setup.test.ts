import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { writeArchive } from '../dist/cluster/bundle/archive.js';
import { checkCommand } from '../dist/cluster/bundle/job.js';
import { JobFiles } from '../dist/cluster/bundle/job-files.js';
import { bucketize, clusterBundle, enrich, run } from '../dist/index.js';
import { provider, texts, writeTexts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

// All that happens before Spark does any work. test/interop has the rest.

const home = process.cwd();
afterEach(() => {
  vi.unstubAllEnvs();
  process.chdir(home);
});

function folderWith(files) {
  const work = workdir();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(work.path(name)), { recursive: true });
    writeFileSync(work.path(name), text);
  }
  process.chdir(work.dir);
  return work;
}

const told = (promise) =>
  promise.then(
    () => 'no error',
    ({ code, message, remedy }) => `${code}: ${message} ${remedy}`,
  );

test('a job that cannot start on Spark says why, and sends nothing', async () => {
  const { path } = folderWith({
    'home/bin/spark-submit':
      '#!/bin/sh\necho "Invalid maximum heap size: -Xmxbananas\\nError: A fatal exception has occurred." >&2; exit 1',
    'java/bin/java': '',
    'csv/day=1/rows.csv': 'text\nred\n',
  });
  chmodSync('home/bin/spark-submit', 0o755);
  writeTexts('in.parquet', texts(5));
  const api = await provider();
  const common = { text: 'text', model: 'openai:m', baseUrl: `${api.url}/v1`, cache: false, spark: 'local[2]' };
  const embed = (more) => run('embed', { ...common, input: 'in.parquet', output: 'out.parquet', ...more });
  const setting = { PATH: path('none'), SPARK_HOME: '', JAVA_HOME: '', PYSPARK_PYTHON: '', XDG_CACHE_HOME: path('c') };
  for (const [name, value] of Object.entries(setting)) vi.stubEnv(name, value);

  expect(await told(embed())).toMatch(/^failed: There is no spark-submit.*pip install pyspark/);
  expect(await told(embed({ spark: 'sc://127.0.0.1:1' }))).toMatch(/needs PySpark.*pyspark\[connect\]/);
  expect(await embed({ dryRun: true })).toMatchObject({ dryRun: true, pending: 5 });
  vi.stubEnv('SPARK_HOME', path('home'));
  expect(await told(embed())).toMatch(/^failed: Spark needs Java.*JAVA_HOME/);
  vi.stubEnv('JAVA_HOME', path('java'));

  const cases = [
    [{ spark: 'locale' }, /^usage: --spark cannot be "locale".*local\[N\], yarn/],
    [{ spark: undefined, sparkShards: 2 }, /^usage: --spark-shards has no use without --spark/],
    [{ sparkConf: 'spark.executor.cores' }, /^usage: --spark-conf cannot be.*a key and a value/],
    [{ sparkConf: 'spark.submit.deployMode=cluster' }, /^usage: .*not in cluster mode.*bundle/],
    [{ sparkEnv: 'NOT_SET' }, /^usage: --spark-env: the variable NOT_SET is not set/],
    [{ sparkEnv: 'sk-a-key' }, /^usage: --spark-env: that is no name of a variable\. Export/],
    [{ sparkInclude: 'rates.csv' }, /^usage: --spark-include: there is no file or folder rates.csv/],
    [{ sparkRuntime: 'in.parquet' }, /^usage: --spark-runtime: in.parquet is not a bundle/],
    [{ sparkRuntime: 'job.tar.gz' }, /^usage: --spark-runtime: there is no bundle/],
  ];
  for (const [options, message] of cases) expect(await told(embed(options))).toMatch(message);

  writeFileSync('job.tar.gz', '');
  const packed = { sparkRuntime: 'job.tar.gz' };
  expect(await told(embed({ ...packed, spark: 'spark://127.0.0.1:1' }))).toMatch(/Nothing listens at 127.0.0.1:1\./);
  const stopped = await told(embed(packed));
  expect(stopped).toMatch(/^failed: Spark stopped: Invalid maximum heap size: -Xmxbananas.*Its log is /);
  const log = /Its log is (.*)\.$/.exec(stopped)[1];
  expect(readFileSync(log, 'utf8')).toContain('bananas');
  rmSync(log);

  await bucketize({ input: 'in.parquet', output: 'buckets' });
  const into = { ...common, output: 'enriched' };
  expect(await told(enrich('embed', { ...into, input: 'buckets', shard: '0/2' }))).toMatch(/--shard has no use/);
  expect(await told(enrich('embed', { ...into, input: 'csv' }))).toMatch(/cannot read csv as it is.*bucketize/);
  expect(await told(run({ name: 'own' }, { spark: 'yarn' }))).toMatch(/plugin object .* cannot be sent/);
  expect(await told(clusterBundle({ output: 'job.zip' }))).toMatch(/^usage: .*ends in \.tar\.gz/);
  expect(await told(clusterBundle({ output: 'b.tgz', node: 'in.parquet' }))).toMatch(/not a program for Linux/);
  expect(api.report().requests).toBe(0);
  expect(['out.parquet', 'enriched'].filter(existsSync)).toEqual([]);
});

test('a packed module finds its imports where they were, also behind links as pnpm makes them', async () => {
  const store = 'node_modules/.pnpm';
  const { path } = folderWith({
    'package.json': '{ "type": "module" }',
    'common/unit.js': 'export default " m";',
    'common/unrelated.js': '',
    "job's folder/main.js": 'import unit from "../common/unit.js"; import a from "@s/a"; console.log(a + unit);',
    [`${store}/a@1/node_modules/@s/a/package.json`]: '{ "dependencies": { "b": "1" } }',
    [`${store}/a@1/node_modules/@s/a/index.js`]: 'module.exports = 2 * require("b");',
    [`${store}/b@1/node_modules/b/package.json`]: '{}',
    [`${store}/b@1/node_modules/b/index.js`]: 'module.exports = 21;',
    'node_modules/unused/package.json': '{}',
  });
  mkdirSync('node_modules/@s');
  symlinkSync(path(store, 'a@1/node_modules/@s/a'), 'node_modules/@s/a');
  symlinkSync('../../b@1/node_modules/b', `${store}/a@1/node_modules/b`);
  process.chdir("job's folder");
  const jobFiles = new JobFiles();
  jobFiles.add('main.js', '--module');
  const there = workdir();
  await writeArchive(jobFiles.entries, there.path('job.tar.gz'));
  process.chdir(there.dir);
  rmSync(path('node_modules'), { recursive: true });

  const names = execFileSync('tar', ['-xvzf', 'job.tar.gz'], { encoding: 'utf8' });
  expect(names).not.toMatch(/unrelated|unused/);
  const { cwd } = JSON.parse(readFileSync('bundle.json', 'utf8'));
  expect(execFileSync(process.execPath, ['main.js'], { cwd, encoding: 'utf8' })).toBe('42 m\n');
});

test('a command for a cluster keeps its values, finds its files, and takes only the variables that it reads', async () => {
  const { path } = folderWith({ 'body.json': '{"token":"{{env.BODY_KEY}}"}' });
  for (const name of ['BODY_KEY', 'HEAD_KEY', 'OPENAI_API_KEY', 'AWS_SECRET_ACCESS_KEY'])
    vi.stubEnv(name, `of ${name}`);
  const headers = ['A: {{ env.HEAD_KEY }}', 'B: 1,2'];
  const start = ['run', 'http', 's3://lake/in', '--url', 'https://geo.example/?q={{a}}'];
  const flags = [...headers.flatMap((each) => ['-H', each]), `--body=@${path('body.json')}`, '--no-cache', '-q'];
  expect(await checkCommand([...start, ...flags, '-o', 's3://lake/out'], {}, {})).toEqual({
    argv: [
      ...start,
      ...headers.flatMap((each) => ['--header', each]),
      ...'--body @./body.json --no-cache --output s3://lake/out -q'.split(' '),
    ],
    env: { HEAD_KEY: 'of HEAD_KEY', BODY_KEY: 'of BODY_KEY' },
  });
  expect(await told(checkCommand([...start, '-o', 'out.parquet'], {}, {}))).toMatch(/out.parquet is on this machine/);
  expect(await told(checkCommand([...start, '--rat', '1/s'], {}, {}))).toMatch(/no flag --rat\. Did you mean "--rate"/);
});
