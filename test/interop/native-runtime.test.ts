// The download of onnxruntime-node, by the real npm from a registry on loopback that holds the real packages.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { CHECKSUMS, NATIVE_VERSION } from '../../dist/plugins/embed/local/native/packages.js';
import { folderJob } from '../helpers/local-job.js';
import { meanOf } from '../helpers/tiny-model.js';
import { cosine, expectVectors, readVectors, writeTexts } from '../helpers/vectors.js';
import { root, workdir } from '../helpers/workdir.js';
import { hubEnv } from './real-model.js';

const RUNTIMES = '.home/.cache/bucketline/runtimes';
const FOLDER = `onnxruntime-${NATIVE_VERSION}-${process.platform}-${process.arch}`;
const tarballs = mkdtempSync(join(tmpdir(), 'bucketline-tarballs-'));

beforeAll(() => {
  const specs = Object.keys(CHECKSUMS).map((name) => `${name}@${NATIVE_VERSION}`);
  execFileSync('npm', ['pack', ...specs, '--prefer-offline', '--silent'], { cwd: tarballs });
});
afterAll(() => rmSync(tarballs, { recursive: true }));

/** Starts a registry, and names it in the folder's .npmrc. `serve` may answer a request for a tarball itself. */
async function registryFor(work, serve = (name, response) => createReadStream(join(tarballs, name)).pipe(response)) {
  const downloads = [];
  const server = createServer(({ url, headers }, response) => {
    const name = basename(url);
    if (headers.authorization !== 'Bearer team-token') return response.writeHead(401).end('{}');
    if (name.endsWith('.tgz')) {
      downloads.push(name);
      return serve(name, response);
    }
    const dist = { tarball: `http://${headers.host}/${name}/-/${name}-${NATIVE_VERSION}.tgz` };
    const versions = { [NATIVE_VERSION]: { name, version: NATIVE_VERSION, dist } };
    response.setHeader('content-type', 'application/json').end(JSON.stringify({ name, versions }));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const host = `//127.0.0.1:${server.address().port}/`;
  writeFileSync(work.path('package.json'), '{}');
  writeFileSync(work.path('.npmrc'), `registry=http:${host}\n${host}:_authToken=team-token\nfetch-retries=0\n`);
  return downloads;
}

const runtime = (choice, env = {}) => ({ env: { BUCKETLINE_ONNX_RUNTIME: choice, HF_HUB_OFFLINE: undefined, ...env } });
const kept = (work) => (existsSync(work.path(RUNTIMES)) ? readdirSync(work.path(RUNTIMES)) : []);

/** On one thread, these take well over the few seconds after which a job counts as long, on any machine. */
function longJob(rows) {
  const work = workdir();
  const texts = Array.from({ length: rows }, (_, row) => `The runway of airport ${row} was closed for snow`);
  writeTexts(work.path('in.parquet'), texts);
  const start = (choice, flags = '-o out.parquet --json') =>
    work.start(`run embed in.parquet --text text --no-cache ${flags}`, {
      env: { ...hubEnv, BUCKETLINE_ONNX_RUNTIME: choice, OMP_NUM_THREADS: '1' },
    });
  return { ...work, start };
}

async function until({ child, output }, isMet) {
  for (; ; await sleep(100)) {
    expect(child.exitCode ?? child.signalCode, output.stderr).toBe(null);
    if (isMet()) return;
  }
}

test('a long job downloads it by the settings of the project, moves to it, and gives the same vectors', async () => {
  // It is stopped long before its end, so that a slow download cannot outlast it.
  const job = longJob(200_000);
  const downloads = await registryFor(job);
  const run = job.start(undefined, '-o - --format jsonl');
  const lines = () => run.output.stdout.split('\n').slice(0, -1);
  await until(run, () => readFileSync(`/proc/${run.child.pid}/maps`, 'utf8').includes('libonnxruntime'));
  // Well past the batches that WebAssembly has begun.
  const rows = lines().length + 1500;
  await until(run, () => lines().length >= rows);
  run.child.kill('SIGINT');
  const { code, stderr } = await run.ended;
  expect(code, stderr).toBe(130);
  expect(stderr).toMatch(/Downloading onnxruntime-node .* BUCKETLINE_ONNX_RUNTIME=wasm turns this off/);
  expect(kept(job)).toEqual([FOLDER]);

  // Another run uses the kept copy from its first row, offline too.
  const moved = lines().map((line) => JSON.parse(line).embedding.map(Math.fround));
  expect(
    (
      await job.start(
        'native',
        `-o out.parquet --offline --where regexp_matches(text,'9.was') --limit ${Math.floor(rows / 10)}`,
      ).ended
    ).code,
  ).toBe(0);
  const native = readVectors(job.path('out.parquet'));
  expect(Math.min(...native.map((vector, row) => cosine(vector, moved[10 * row + 9])))).toBeGreaterThan(0.99999);
  // Only one runtime agrees with itself to the bit.
  expect(moved[9]).not.toEqual(native[0]);
  expect(moved[10 * native.length - 1]).toEqual(native.at(-1));
  expect(moved.filter((vector) => Math.abs(Math.hypot(...vector) - 1) > 1e-5)).toEqual([]);
  expect(downloads).toHaveLength(2);
});

test('a job of a few long texts asks for it while rows are still to be done', async () => {
  const work = workdir();
  const downloads = await registryFor(work, () => {});
  const book = join(root, 'fixtures/moby-dick.parquet');
  const run = work.start(['run', 'embed', book, '--chunk', 'text', '-o', 'out.parquet', '--json'], {
    env: { ...hubEnv, BUCKETLINE_ONNX_RUNTIME: undefined, OMP_NUM_THREADS: '1' },
  });
  await until(run, () => downloads.length > 0);
  run.child.kill('SIGINT');
  const { code, json } = await run.ended;
  expect(code).toBe(130);
  expect(json.pending).toBeGreaterThan(0);
});

test('a long job goes on in WebAssembly if the download fails, and says why', async () => {
  const job = longJob(1500);
  await registryFor(job, (_, response) => response.writeHead(403).end());
  const { code, json, stderr } = await job.start('auto').ended;
  expect({ code, ...json }).toMatchObject({ code: 0, enriched: 1500 });
  expect(stderr).toMatch(/runs in WebAssembly.*npm pack failed with E403/);
  expect(kept(job)).toEqual([]);
});

test('a long job downloads nothing when it is told to stay in WebAssembly', async () => {
  const job = longJob(1500);
  const downloads = await registryFor(job);
  const { code, stderr } = await job.start('wasm').ended;
  expect({ code, downloads }).toEqual({ code: 0, downloads: [] });
  expect(stderr).not.toMatch(/onnxruntime/);
});

test('a short job downloads nothing', async () => {
  const job = folderJob();
  const downloads = await registryFor(job);
  expect((await job.embed('', runtime(undefined))).stderr).not.toMatch(/onnxruntime/);
  expect(downloads).toEqual([]);
});

test('Ctrl-C during the download ends npm, and leaves nothing', async () => {
  const job = folderJob();
  const closed = [];
  await registryFor(job, (_, response) => closed.push(once(response, 'close')));
  const run = job.start(job.command(), runtime('native'));
  await until(run, () => closed.length > 0);
  run.child.kill('SIGINT');
  expect((await run.ended).code).toBe(130);
  await Promise.all(closed);
  expect(kept(job)).toEqual([]);
});

test('a package with other contents is not kept', async () => {
  const job = folderJob();
  const other = join(tarballs, `onnxruntime-common-${NATIVE_VERSION}.tgz`);
  await registryFor(job, (_, response) => createReadStream(other).pipe(response));
  const { code, stderr } = await job.run(job.command(), runtime('native'));
  expect(stderr).toMatch(/onnxruntime-node .* does not have the expected checksum/);
  expect({ code, kept: kept(job) }).toEqual({ code: 1, kept: [] });
});

test.each([
  ['--offline', {}, /--offline forbids/],
  ['', { HF_HUB_OFFLINE: '1' }, /HF_HUB_OFFLINE forbids/],
  ['', { XDG_CACHE_HOME: '/dev/null/cache', BUCKETLINE_CACHE_DIR: 'cache' }, /ENOTDIR/],
])('with "%s" and %o nothing is downloaded', async (flags, env, cause) => {
  const job = folderJob();
  const downloads = await registryFor(job);
  await job.expectRefusal({
    code: 1,
    cause,
    remedy: /unset BUCKETLINE_ONNX_RUNTIME/,
    flags,
    ...runtime('native', env),
  });
  expect(downloads).toEqual([]);
});

test('another value of the variable is refused', () =>
  folderJob().expectRefusal({ code: 2, cause: /is "gpu"/, remedy: /auto, native or wasm/, ...runtime('gpu') }));

test('two processes may download at once, one program may load it many times, and a damaged copy is named', async () => {
  const job = folderJob({}, ['red']);
  await registryFor(job);
  const native = runtime('native');
  await Promise.all([job.embed('--no-cache', native), job.ok(job.command().replace('out.', 'other.'), native)]);
  expectVectors(job.output, [meanOf('red')]);
  expect(kept(job)).toEqual([FOLDER]);

  const program = `
    import { run } from ${JSON.stringify(join(root, 'dist/index.js'))};
    const embed = (name) =>
      run('embed', { input: 'in.parquet', output: name + '.parquet', text: ['text'], model: 'local:./tiny', cache: false });
    const summaries = [await embed('a'), await embed('b'), ...(await Promise.all(['c', 'd', 'e'].map(embed)))];
    console.log(summaries.map(({ enriched }) => enriched).join());`;
  writeFileSync(job.path('program.mjs'), program);
  expect((await job.ok([], { ...native, command: 'program.mjs' })).stdout).toBe('1,1,1,1,1\n');

  const folder = job.path(RUNTIMES, FOLDER);
  rmSync(join(folder, 'node_modules/onnxruntime-node/bin'), { recursive: true });
  await job.embed('--no-cache --refresh', runtime('auto'));
  expect((await job.run(job.command('--no-cache --refresh'), native)).stderr).toContain(`delete ${folder} to download`);
  rmSync(folder, { recursive: true });
  expect((await job.embed('--no-cache --refresh', native)).json.enriched).toBe(1);
});
