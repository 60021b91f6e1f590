import { randomBytes, randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { GetObjectCommand, ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { emrFront, refusal } from './emr-front.js';
import { startMoto } from './moto.js';

const KEY = 'sk-never-shown-0123456789';
const EMBED =
  'run embed s3://lake/in.parquet --text name --model openai:text-embedding-3-small --output s3://lake/out.parquet';
/** With a ready-made bundle, so that nothing is packed. */
const JOB = `--bundle ready.tar.gz -- ${EMBED}`;

let moto;
let s3;
beforeAll(async () => {
  moto = await startMoto();
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
  s3 = new S3Client({ endpoint: moto.endpoint, region: 'us-east-1', forcePathStyle: true, credentials });
});
afterAll(() => moto.close());

const objectAt = (url) => s3.send(new GetObjectCommand({ Bucket: 'lake', Key: url.replace('s3://lake/', '') }));
const jsonAt = async (url) => JSON.parse(await (await objectAt(url)).Body.transformToString());
const after = (args, flag) => args[args.indexOf(flag) + 1];
const stepsAre = (Status) => ({ edit: ({ Steps }) => Steps.map((step) => Object.assign(step.Status, Status)) });
const clusterIs = (Status) => ({ edit: ({ Cluster }) => Object.assign(Cluster.Status, Status) });

async function setUp(script) {
  const [work, front] = [workdir(), await emrFront(moto, script)];
  writeFileSync(work.path('ready.tar.gz'), 'a bundle');
  writeFileSync(work.path('main.py'), 'print(1)');
  const folder = randomUUID();
  const logs = `s3://lake/${folder}`;
  const start = (line, { env = {}, words = [] } = {}) =>
    work.start(['cluster', ...line.split(' '), ...words], { env: { ...front.env, OPENAI_API_KEY: KEY, ...env } });
  const run = (line, options) => start(line, options).ended;
  async function ok(line, options) {
    const result = await run(line, options);
    expect(result.code, result.stderr).toBe(0);
    return result;
  }
  const idFrom = async (line, options) => (await ok(line, options)).stdout.trim();
  async function staged() {
    const { Contents = [] } = await s3.send(new ListObjectsV2Command({ Bucket: 'lake', Prefix: folder }));
    return Contents.map(({ Key }) => Key.split('/').at(-1)).sort();
  }
  const create = (flags = '') => idFrom(`create --log-uri ${logs} ${flags}`.trim());
  const lastArgs = () => front.inputsOf('AddJobFlowSteps').at(-1).Steps[0].HadoopJarStep.Args;
  return { work, front, logs, start, run, ok, idFrom, staged, create, lastArgs };
}

test('create, submit, wait, describe and terminate', async () => {
  const { front, logs, run, ok, idFrom, staged, create } = await setUp();
  const id = await create('--name nightly --instance-type c5.18xlarge --instances 2 --keep-alive --idle-timeout 30m');
  expect(front.inputsOf('RunJobFlow')).toMatchObject([
    {
      AutoTerminationPolicy: { IdleTimeout: 1800 },
      Configurations: [{ Properties: { 'spark.executor.instances': '27', 'spark.executor.memory': '8g' } }],
    },
  ]);
  expect((await ok(`wait ${id}`)).stderr).toContain('ready for jobs');

  const stepId = await idFrom(`submit ${id} --on-failure cancel -- ${EMBED}`);
  const { json } = await ok(`describe ${id} --json`);
  expect(json).toMatchObject({
    name: 'nightly',
    keepAlive: true,
    machines: [
      { role: 'primary', instanceTypes: ['m5.xlarge'], count: 1 },
      { role: 'core', instanceTypes: ['c5.18xlarge'], count: 2 },
    ],
    steps: [{ stepId, name: 'bucketline run embed', state: 'RUNNING', log: `${logs}/${id}/steps/${stepId}/` }],
  });
  const { args } = json.steps[0];
  expect(
    args
      .join(' ')
      .replaceAll(logs, 'LOGS')
      .replace(/[\da-f-]{32,}/g, 'ID'),
  ).toBe(
    'spark-submit --deploy-mode cluster --conf spark.yarn.maxAppAttempts=1 ' +
      '--archives LOGS/bucketline/files/ID/bundle.tar.gz#bucketline LOGS/bucketline/files/ID/bucketline_spark.py ' +
      `--env-from LOGS/bucketline/jobs/ID/env.json ${EMBED}`,
  );
  expect(front.inputsOf('AddJobFlowSteps')[0].Steps[0].ActionOnFailure).toBe('CANCEL_AND_WAIT');
  expect(await staged()).toEqual(['bucketline_spark.py', 'bundle.tar.gz', 'env.json']);
  expect(await jsonAt(after(args, '--env-from'))).toMatchObject({ OPENAI_API_KEY: KEY });
  expect((await objectAt(after(args, '--env-from'))).ServerSideEncryption).toBe('AES256');
  expect(JSON.stringify(front.calls)).not.toContain(KEY);

  const impatient = await run(`wait ${id} --max-time 1s`);
  expect([impatient.code, impatient.stderr]).toEqual([75, expect.stringContaining(`cluster wait ${id} --region`)]);
  const looks = front.inputsOf('ListSteps').length;
  front.script.ListSteps = (_, count) => count > looks + 2 && stepsAre({ State: 'COMPLETED' });
  expect((await ok(`wait ${id} ${stepId} --poll 10ms`)).stderr).toMatch(/is RUNNING.*completed/s);
  front.script.ListSteps = undefined;

  await ok(`terminate ${id} --wait`);
  expect((await ok(`describe ${id}`)).stdout).toMatch(new RegExp(`TERMINATED.*${stepId}`, 's'));
  expect(await staged()).not.toContain('env.json');
  expect((await ok(`terminate ${id}`)).stderr).toContain('has ended');
  expect(front.inputsOf('TerminateJobFlows')).toHaveLength(1);
  expect(await run(`submit ${id} ${JOB}`)).toMatchObject({ code: 1, stderr: expect.stringContaining('no more jobs') });
});

test('a cluster ends with its first job unless it is kept, and then has an idle timeout', async () => {
  const { front, create } = await setUp();
  for (const flags of [JOB, `--keep-alive ${JOB}`, '']) await create(flags);
  const lifetimes = front
    .inputsOf('RunJobFlow')
    .map((flow) => [
      flow.Instances.KeepJobFlowAliveWhenNoSteps,
      flow.AutoTerminationPolicy?.IdleTimeout,
      flow.Steps?.[0].ActionOnFailure,
    ]);
  expect(lifetimes).toEqual([
    [false, undefined, 'TERMINATE_CLUSTER'],
    [true, 3600, 'CONTINUE'],
    [true, 3600, undefined],
  ]);
});

test('--dry-run prints the request that is then sent, and needs no AWS for it', async () => {
  const { work, front, logs, ok, idFrom } = await setUp();
  writeFileSync(work.path('set up.sh'), 'true');
  const flags = `--log-uri ${logs} --release 7.10.0 --service-role emr --instance-profile jobs --subnet subnet-1,subnet-2 --tag team=a=b --spark-conf spark.executor.memory=3g`;
  const words = ['--env', 'GREETING=a b', '--bootstrap', `'set up.sh' --to "x y" $HOME`, ...JOB.split(' ')];
  const dry = await ok(`create --dry-run ${flags}`, { words });
  expect(front.calls).toEqual([]);
  expect(dry.stdout + dry.stderr).not.toContain(KEY);
  const id = await idFrom(`create ${flags}`, { words });
  const sameJob = (request) => JSON.parse(JSON.stringify(request).replace(/jobs\/[\w-]+/g, 'jobs/ID'));
  const [sent] = front.inputsOf('RunJobFlow');
  expect(sameJob(JSON.parse(dry.stdout))).toEqual(sameJob(sent));
  expect(sent).toMatchObject({
    ReleaseLabel: 'emr-7.10.0',
    ServiceRole: 'emr',
    JobFlowRole: 'jobs',
    Instances: { Ec2SubnetIds: ['subnet-1', 'subnet-2'], InstanceFleets: [{}, { TargetOnDemandCapacity: 1 }] },
    Tags: expect.arrayContaining([{ Key: 'team', Value: 'a=b' }]),
    BootstrapActions: [{ ScriptBootstrapAction: { Args: ['--to', 'x y', '$HOME'] } }],
    Configurations: [
      { Properties: { 'spark.executor.memory': '3g', 'spark.executorEnv.GREETING': 'a b' } },
      { Configurations: [{ Properties: { GREETING: "'a b'" } }] },
    ],
  });
  const script = await objectAt(sent.BootstrapActions[0].ScriptBootstrapAction.Path);
  expect(await script.Body.transformToString()).toBe('true');

  front.calls.length = 0;
  const step = await ok(`submit ${id} --dry-run ${JOB}`);
  await ok(`terminate ${id} --dry-run`);
  expect(front.calls.map(({ operation }) => operation)).toEqual(['DescribeCluster']);
  expect((await ok(`submit ${id} --quiet ${JOB}`)).stderr).toBe('');
  expect(sameJob(JSON.parse(step.stdout))).toEqual(sameJob(front.inputsOf('AddJobFlowSteps')[0]));
});

test('words that YARN would change, that are too long or that hold a key go in a file', async () => {
  const { front, ok, create, lastArgs } = await setUp();
  const id = await create();
  const job = 'run http s3://lake/in.parquet --output s3://lake/out.parquet --url'.split(' ');
  const urls = [
    "http://127.0.0.1:1/{{name}}?q='$1'",
    `http://127.0.0.1:1/${'x'.repeat(11_000)}`,
    'http://127.0.0.1:1/hunter22',
  ];
  for (const url of urls) {
    const env = { MY_TOKEN: 'hunter22', MORE: '1' };
    await ok(`submit ${id} --bundle ready.tar.gz --spark-env MY_TOKEN --`, {
      words: [...job, url, '--spark-env', 'MORE'],
      env,
    });
    expect(lastArgs().at(-2)).toBe('--job-from');
    const words = await jsonAt(lastArgs().at(-1));
    expect([after(words, '--url'), after(words, '--spark-env')]).toEqual([url, 'MY_TOKEN,MORE']);
    expect(await jsonAt(after(lastArgs(), '--env-from'))).toMatchObject(env);
  }
  expect(JSON.stringify(front.calls)).not.toContain('hunter22');
});

test("a bucket's own encryption is not overridden", async () => {
  const { front, create } = await setUp({ PUT: () => ({ more: { 'x-amz-server-side-encryption': 'aws:kms' } }) });
  await create(JOB);
  const written = front.inputsOf('PUT').filter(({ url, size }) => url.includes('env.json') && size > 2);
  expect(written.map(({ headers }) => headers['x-amz-server-side-encryption'])).toEqual([undefined]);
});

test('an entry point goes with its bundle, and a file is uploaded once for each content', async () => {
  const { work, front, ok, run, create, lastArgs } = await setUp();
  const id = await create();
  writeFileSync(work.path('deps.zip'), randomBytes(9 * 2 ** 20));
  const line = `submit ${id} --bundle deps.zip --spark-conf spark.speculation=true -- main.py --wait`;
  await ok(line, { words: ['a b'] });
  const first = lastArgs();
  expect(first.slice(5)).toEqual([
    ...['--conf', 'spark.speculation=true', '--archives', expect.stringMatching(/\/deps\.zip#bucketline$/)],
    ...[expect.stringMatching(/^s3:.*\/main\.py$/), '--wait', 'a b'],
  ]);
  const archive = await objectAt(after(first, '--archives').split('#')[0]);
  expect(readFileSync(work.path('deps.zip')).equals(await archive.Body.transformToByteArray())).toBe(true);

  front.calls.length = 0;
  writeFileSync(work.path('main.py'), 'print(2)');
  await ok(line);
  expect(front.inputsOf('PUT').map(({ url }) => url)).toEqual([expect.stringContaining('main.py')]);
  expect(lastArgs()[9]).not.toBe(first[9]);

  await fetch(`${moto.endpoint}/lake/app.jar`, { method: 'PUT', body: 'jar' });
  await ok(`submit ${id} --class com.example.App -- s3://lake/app.jar`);
  expect(lastArgs().slice(5)).toEqual(['--class', 'com.example.App', 's3://lake/app.jar']);
  expect((await run(`submit ${id} -- s3://lake/none.jar`)).stderr).toContain('no object s3://lake/none.jar');
});

test("a failed step exits 1 with EMR's reason and its log, and does not count against later ones", async () => {
  const FailureDetails = { Reason: 'Unknown Error.', Message: 'Application finished with failed status' };
  const { front, logs, run, ok, create, staged } = await setUp({
    ListSteps: (_, count) => count > 1 && stepsAre({ State: 'FAILED', FailureDetails }),
    DescribeCluster: () => ({ edit: ({ Cluster }) => (Cluster.LogUri = `${Cluster.LogUri.replace('s3:', 's3n:')}/`) }),
  });
  const id = await create();
  const { code, stderr, json } = await run(`submit ${id} --wait --poll 10ms --json ${JOB}`);
  expect(code).toBe(1);
  expect(stderr).toContain('failed: Unknown Error: Application finished with failed status.');
  expect(stderr).toContain(`${logs}/${id}/steps/${json.stepId}/`);
  expect(stderr).toContain(`${logs}/${id}/containers/`);
  expect(json.outcome.steps).toMatchObject([{ state: 'FAILED' }]);
  expect(await staged()).not.toContain('env.json');
  expect((await ok(`describe ${id}`)).stdout).toContain('failed: Unknown Error');
  expect((await run(`wait ${id}`)).code).toBe(1);

  await ok(`submit ${id} -- main.py`);
  front.script.ListSteps = () => ({
    edit: ({ Steps }) => Steps.map((step) => (step.Status.State = step.Id === json.stepId ? 'FAILED' : 'COMPLETED')),
  });
  await ok(`wait ${id}`);
  expect((await run(`wait ${id} s-NONE --poll 10ms`)).stderr).toContain('has no step s-NONE');
});

test('a cluster that fails to start says why', async () => {
  const StateChangeReason = { Code: 'BOOTSTRAP_FAILURE', Message: 'Bootstrap action 1 returned a non-zero code' };
  const { logs, run } = await setUp({
    DescribeCluster: (_, count) =>
      clusterIs(count < 3 ? { State: 'STARTING' } : { State: 'TERMINATING', StateChangeReason }),
    ListSteps: () => stepsAre({ State: 'CANCELLED' }),
  });
  for (const job of ['', ` ${JOB}`]) {
    const { code, stdout, stderr } = await run(`create --log-uri ${logs} --wait --poll 10ms${job}`);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/^j-\w+\n$/)]);
    expect(stderr).toMatch(/ended.*non-zero code.\nFix the bootstrap script/);
  }
});

test('an interrupted wait leaves the job running', async () => {
  const { front, start, create, staged } = await setUp();
  const id = await create();
  const { child, ended, output } = start(`submit ${id} --wait ${JOB}`);
  await until(() => output.stderr.includes('is RUNNING'));
  child.kill('SIGINT');
  const { code, stdout, stderr } = await ended;
  expect([code, stderr]).toEqual([130, expect.stringContaining(`cluster wait ${id} ${stdout.trim()}`)]);
  expect(front.inputsOf('TerminateJobFlows')).toEqual([]);
  expect(await staged()).toContain('env.json');
});

test('describe shows every page of steps, oldest first, and fleets', async () => {
  const fleet = {
    InstanceFleetType: 'CORE',
    TargetSpotCapacity: 3,
    InstanceTypeSpecifications: [{ InstanceType: 'r5.xlarge' }],
  };
  const { ok, create } = await setUp({
    DescribeCluster: () => ({ edit: ({ Cluster }) => (Cluster.InstanceCollectionType = 'INSTANCE_FLEET') }),
    ListInstanceFleets: () => ({ body: { InstanceFleets: [fleet] } }),
    ListSteps: ({ Marker }) => ({
      body: Marker ? { Steps: [{ Id: 's-1' }] } : { Steps: [{ Id: 's-2' }], Marker: 'more' },
    }),
  });
  expect((await ok(`describe ${await create()}`)).stdout).toMatch(/3 × r5.xlarge \(core\).*s-1.*s-2/s);
});

test('a denied call names the permission, and leaves no keys behind', async () => {
  const { front, logs, run, staged } = await setUp({
    RunJobFlow: () => refusal('AccessDeniedException', 'Not authorized'),
  });
  const { code, stderr } = await run(`create --log-uri ${logs} ${JOB}`);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/access is denied.*\n.*elasticmapreduce:RunJobFlow.*iam:PassRole/),
  ]);
  expect(front.inputsOf('RunJobFlow')).toHaveLength(1);
  expect(await staged()).toEqual(['bucketline_spark.py', 'bundle.tar.gz']);
  expect((await run('describe j-UNKNOWN')).stderr).toContain('Check the id');
  const noKeys = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
  expect((await run('describe j-1', { env: noKeys })).stderr).toContain('Set AWS_PROFILE');
  expect((await run('describe j-1', { env: { AWS_REGION: undefined } })).stderr).toContain('Give --region');
});

test('throttling is retried and ends in 75, and a wait outlasts it', async () => {
  const throttled = refusal('ThrottlingException', 'Rate exceeded');
  const { front, run, ok, create } = await setUp({ RunJobFlow: (_, count) => count < 3 && throttled });
  const id = await create();
  front.script.DescribeCluster = (_, count) =>
    count < 5 ? throttled : count < 6 && refusal('InternalFailure', '', 500);
  const env = { AWS_MAX_ATTEMPTS: '2' };
  expect(await run(`describe ${id}`, { env })).toMatchObject({
    code: 75,
    stderr: expect.stringContaining('kept throttling'),
  });
  await ok(`wait ${id}`, { env });
});

test('a request whose answer is lost is not sent again', async () => {
  const { front, logs, run, staged } = await setUp({ RunJobFlow: () => ({ lose: true }) });
  const { code, stderr } = await run(`create --log-uri ${logs} ${JOB}`);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/may or may not.*\n.*list-clusters/)]);
  expect(front.inputsOf('RunJobFlow')).toHaveLength(1);
  expect(await staged()).toContain('env.json');
});

test("YARN's memory is set for a type whose figures are estimates", async () => {
  const { ok } = await setUp();
  const { json } = await ok('create --instance-type r7g.4xlarge --dry-run --json');
  expect(json.request.Instances.InstanceGroups[0].InstanceType).toBe('m6g.xlarge');
  expect(json.request.Configurations[1].Properties['yarn.nodemanager.resource.memory-mb']).toBe('116736');
});

test('a bundle is not packed for machines that could not run it', async () => {
  const { logs, run, ok, create } = await setUp();
  const type = `--instance-type ${process.arch === 'x64' ? 'r6g' : 'r5'}.4xlarge`;
  const [foreign, old] = [await create(type), await create('--release emr-6.15.0')];
  for (const line of [`create --log-uri ${logs} ${type}`, `submit ${foreign}`])
    expect(await run(`${line} -- ${EMBED}`)).toMatchObject({ code: 2, stderr: expect.stringContaining('to --bundle') });
  await ok(`submit ${foreign} ${JOB}`);
  expect(await run(`submit ${old} ${JOB}`)).toMatchObject({ code: 2, stderr: expect.stringContaining('emr-7.0.0') });
});

test.each([
  [`create --env OPENAI_API_KEY=${KEY}`, '--spark-env'],
  [`submit j-1 --spark-conf spark.hadoop.fs.s3a.secret.key=${KEY} -- main.py`, 'looks like a secret'],
  [`create --staging s3://lake/s --spark-env UNSET ${JOB}`, 'UNSET is not set'],
  [`create --staging s3://lake/s --spark-env A=${KEY} ${JOB}`, 'only the names'],
  [`create ${JOB}`, 'Give --staging'],
  [`create --on-failure continue ${JOB}`, 'Add --keep-alive'],
  ['create --idle-timeout 10s', 'from 1m to 7d'],
  ['create --bundle ready.tar.gz', 'there is none'],
  ['create --bootstrap missing.sh', 'no file missing.sh'],
  ['create --bootstrap a.sh|b.sh', 'Put shell syntax in the script'],
  ['create --subnet vpc-1', 'not the id of a subnet'],
  ['submit j-1', 'The job is missing'],
  [`submit j-1 ${EMBED}`, 'go after --'],
  ['submit j-1 -- status out', 'cannot start with "status"'],
  ['submit j-1 -- main.py {{name}}', 'YARN would rewrite'],
  ['submit j-1 --spark-env HOME -- main.py', 'not for main.py'],
  ['terminate nightly', 'starts with j-'],
])('%s is wrong usage, and nothing is sent', async (line, said) => {
  const { front, run } = await setUp();
  const { code, stderr } = await run(line);
  expect([code, stderr]).toEqual([2, expect.stringContaining(said)]);
  expect(stderr).not.toContain(KEY);
  expect(front.calls).toEqual([]);
});
