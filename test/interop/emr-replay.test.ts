import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sparkSetup } from '../helpers/spark-home.mjs';
import { column, expectVectorsOf, provider, texts, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { startMoto } from './moto.js';

const KEY = 'sk-known-only-to-the-submitter';
const spark = sparkSetup();
let moto: Awaited<ReturnType<typeof startMoto>>;
beforeAll(async () => {
  moto = await startMoto();
});
afterAll(async () => {
  await moto.close();
  spark.remove();
});

async function download(url, path) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
  const s3 = new S3Client({ endpoint: moto.endpoint, region: 'us-east-1', forcePathStyle: true, credentials });
  const { Body } = await s3.send(new GetObjectCommand({ Bucket: 'lake', Key: url.replace('s3://lake/', '') }));
  writeFileSync(path, await Body.transformToByteArray());
}

/** Submits a job, and runs the step that moto recorded in a folder, and with an environment, that know nothing of it. */
async function submitAndReplay({ ok }, job) {
  const options = { env: { ...moto.env, OPENAI_API_KEY: KEY } };
  const id = (await ok('cluster create --log-uri s3://lake/logs', options)).stdout.trim();
  await ok(['cluster', 'submit', id, '--', ...job], options);
  const [program, ...recorded] = (await ok(`cluster describe ${id} --json`, options)).json.steps[0].args;
  expect(program).toBe('spark-submit');
  expect(recorded.join(' ')).not.toContain(KEY);

  // YARN would fetch these two files, and pick the master.
  const machine = workdir();
  const args = ['--master', 'local-cluster[2,1,1024]'];
  for (const word of recorded) {
    const [, url, fragment] = /^(s3:\/\/.*(?:\.tar\.gz|\.py))(#.*|)$/.exec(word) ?? [];
    if (url) await download(url, machine.path(basename(url)));
    args.push(url ? machine.path(basename(url)) + fragment : word === 'cluster' ? 'client' : word);
  }
  const env = { ...spark.env, ...moto.env, HOME: machine.dir, XDG_CACHE_HOME: undefined };
  const result = await new Promise((resolve) => {
    execFile(spark.submit, args, { cwd: machine.dir, env, maxBuffer: 2 ** 28 }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    );
  });
  expect(result.output).not.toContain(KEY);
  const keys = recorded[recorded.indexOf('--env-from') + 1];
  await expect(download(keys, machine.path('env.json'))).rejects.toThrow(/not exist/);
  return result;
}

test('the recorded step of a command does the job, and exits as bucketline does', async () => {
  const [work, api] = [workdir(), await provider({ key: KEY })];
  const inputs = writeTexts(work.path('in.parquet'), texts(300).with(5, 'POISON'));
  await work.ok('bucketize in.parquet --bucket-size 100 -o s3://lake/buckets', { env: moto.env });
  const job = `enrich embed s3://lake/buckets --text text ${api.flags} -o s3://lake/vectors`;
  const { code, output } = await submitAndReplay(work, job.split(' '));
  expect(code, output).toBe(3);
  expect(output).toContain('299 enriched');
  await work.ok('merge s3://lake/vectors -o out.parquet', { env: moto.env });
  expectVectorsOf(work.path('out.parquet'), inputs.with(5, null));
});

test('the recorded step of a pipeline brings its file, modules, templates and variables', async () => {
  const [work, api] = [workdir(), await provider({ key: KEY })];
  writeTexts(work.path('in.parquet'), texts(60));
  await work.ok('bucketize in.parquet -o s3://lake/raw', { env: moto.env });
  mkdirSync(work.path('jobs'));
  writeFileSync(work.path('loud.ts'), 'export const loud = (text: string): string => text.toUpperCase();');
  writeFileSync(
    work.path('jobs/nightly.yaml'),
    `steps:
      loud: { from: s3://lake/raw, columns: [id, text], bucket-size: 20, run: fn, module: ../loud.ts, args: text }
      found:
        from: loud
        bucket-size: 20
        run: http
        url: ${api.url}/lookup?q={{loud}}
        header: "Authorization: Bearer {{env.OPENAI_API_KEY}}"
        field: echo:string=q
        to: \${LAKE}/found.parquet`,
  );
  const job = ['pipeline', 'jobs/nightly.yaml', '--set', 'LAKE=s3://lake', '--work-dir', 's3://lake/work dir'];
  const { code, output } = await submitAndReplay(work, job);
  expect(code, output).toBe(0);
  await download('s3://lake/found.parquet', work.path('found.parquet'));
  expect(column(work.path('found.parquet'), 'echo')).toEqual(texts(60, 'TEXT'));
});
