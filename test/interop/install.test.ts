import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { get_encoding } from 'tiktoken';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cosine, readVectors, writeTexts } from '../helpers/vectors.js';
import { airports, root } from '../helpers/workdir.js';
import { hubEnv } from './real-model.js';

const NODES = [20, 24];
const scratch = mkdtempSync(join(tmpdir(), 'bucketline-install-'));
const source = join(scratch, 'source');

/** A user's environment: without what `npm run`, vitest and git hooks add, and without this checkout's programs. */
const userEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|VITEST|GIT_|NODE_ENV)/.test(name))),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
  BUCKETLINE_CACHE_DIR: join(scratch, 'cache'),
  BUCKETLINE_ONNX_RUNTIME: 'wasm',
};

async function exec(cwd, [program, ...args], env = {}) {
  try {
    return (await promisify(execFile)(program, args, { cwd, env: { ...userEnv, ...env }, maxBuffer: 2 ** 26 })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

async function installInEmptyFolder(name, packages, env = {}) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  await exec(folder, ['npm', 'install', ...packages], env);
  return folder;
}

const embedAirports = ['node_modules/.bin/bucketline', 'run', 'embed', airports, '--text', 'name,city', '--json'];
const LIBRARY_JOB = `
import { run } from 'bucketline';
const [input, output] = process.argv.slice(2);
console.log(JSON.stringify(await run('embed', { input, output, text: ['name', 'city'] })));`;

const specs = { tarball: '', git: `git+${pathToFileURL(source)}` };
const warmCache = join(scratch, 'warm-cache');
let expected = [];

beforeAll(async () => {
  // Packing builds, which would pull dist/ from under the other tests, so it is done in a copy.
  const files = await exec(root, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0').filter((name) => name && existsSync(join(root, name)))) {
    cpSync(join(root, file), join(source, file));
  }
  const git = ['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Copy']]) await exec(source, [...git, ...args]);
  symlinkSync(join(root, 'node_modules'), join(source, 'node_modules'));
  const packed = await exec(source, ['npm', 'pack', '--silent', '--pack-destination', scratch]);
  specs.tarball = join(scratch, packed.trim());

  for (const major of NODES) await installInEmptyFolder(`node-${major}`, [`node@${major}`]);

  // Each job below starts from a cache that lacks the last rows: it runs the model, but for seconds only.
  const command = [process.execPath, 'bin/bucketline.js', ...embedAirports.slice(1)];
  await exec(source, [...command, '--limit', '3350', '-o', '../most.parquet']);
  cpSync(userEnv.BUCKETLINE_CACHE_DIR, warmCache, { recursive: true });
  await exec(source, [...command, '-o', '../all.parquet']);
  expected = readVectors(join(scratch, 'all.parquet'));
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

/** `command` is given the output's path as its last argument, and prints the summary. */
async function expectAirportsEmbedded(folder, command, env = {}) {
  const job = mkdtempSync(join(scratch, 'job-'));
  const [output, cache] = [join(job, 'out.parquet'), join(job, 'cache')];
  cpSync(warmCache, cache, { recursive: true });
  const summary = JSON.parse(await exec(folder, [...command, output], { ...env, BUCKETLINE_CACHE_DIR: cache }));
  expect(summary).toMatchObject({ rows: 3376, failed: 0, pending: 0 });
  expect(summary.enriched).toBeGreaterThan(20);
  const cosines = readVectors(output).map((vector, row) => cosine(vector, expected[row]));
  expect(cosines).toHaveLength(3376);
  expect(Math.min(...cosines)).toBeGreaterThan(0.99999);
}

describe.each(['tarball', 'git'])('installed from %s', (kind) => {
  let folder = '';
  beforeAll(async () => {
    folder = await installInEmptyFolder(kind, [specs[kind]]);
    writeFileSync(join(folder, 'job.js'), LIBRARY_JOB);
  });

  test.each(kind === 'git' ? NODES.slice(0, 1) : NODES)(
    'the command and the library embed the airports on Node %i',
    async (major) => {
      const env = { PATH: join(scratch, `node-${major}/node_modules/.bin`) + delimiter + userEnv.PATH };
      expect(await exec(folder, ['node', '--version'], env)).toMatch(new RegExp(`^v${major}\\.`));
      await expectAirportsEmbedded(folder, [...embedAirports, '-o'], env);
      await expectAirportsEmbedded(folder, ['node', 'job.js', airports], env);
    },
  );

  test('it takes at most 250 MB', async () => {
    const kilobytes = Number.parseInt(await exec(folder, ['du', '-sk', 'node_modules']), 10);
    expect((kilobytes * 1024) / 1e6).toBeLessThanOrEqual(250);
  });

  test('AssemblyScript compiles, and tokens are counted by both vocabularies', async () => {
    const [bucketline] = embedAirports;
    writeFileSync(join(folder, 'twice.ts'), 'export function twice(latitude: f64): f64 { return 2 * latitude; }');
    await exec(folder, [bucketline, 'compile', 'twice.ts', '-o', 'twice.wasm']);
    const rows = await exec(folder, [
      bucketline,
      'run',
      'fn',
      airports,
      '--module',
      'twice.wasm',
      '--limit',
      '1',
      '-o',
      '-',
    ]);
    const { latitude, twice } = JSON.parse(rows);
    expect(twice).toBe(2 * latitude);

    writeTexts(join(folder, 'one.parquet'), ['Шереметьево '.repeat(100)]);
    const tokensOf = async (plugin, ...flags) => {
      const command = [
        'run',
        plugin,
        'one.parquet',
        ...flags,
        '--base-url',
        'http://127.0.0.1:1/v1',
        '-o',
        'o.parquet',
      ];
      return JSON.parse(await exec(folder, [bucketline, ...command, '--dry-run', '--json'])).tokens;
    };
    const exact = (name) => get_encoding(name).encode('Шереметьево '.repeat(100)).length;
    const embedded = await tokensOf('embed', '--text', 'text', '--model', 'openai:text-embedding-3-small');
    expect(Math.abs(embedded - exact('cl100k_base'))).toBeLessThanOrEqual(1);
    const prompted = await tokensOf('prompt', '--prompt', '{{text}}', '--model', 'openai:gpt-4o-mini');
    expect(prompted).toBeGreaterThanOrEqual(exact('o200k_base'));
  });

  test('the types pass a strict compiler', async () => {
    const consumer = `
import { type Plugin, run } from 'bucketline';
const summary = await run('embed', { input: 'in.parquet', output: 'out.parquet', text: ['name', 'city'] });
export const rows: number = summary.rows;
export const nameOf = (plugin: Plugin): string => plugin.name;
// @ts-expect-error
await run('embed', { input: 'in.parquet', output: 'out.parquet', text: ['name'], dimensions: [] });`;
    writeFileSync(join(folder, 'consumer.ts'), consumer);
    const options = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2022'];
    await exec(folder, [join(root, 'node_modules/.bin/tsc'), ...options, 'consumer.ts']);
  });
});

describe('with onnxruntime-node beside it', () => {
  const auto = {
    BUCKETLINE_ONNX_RUNTIME: 'auto',
    HF_HUB_OFFLINE: '1',
    XDG_CACHE_HOME: scratch,
    HF_HOME: hubEnv.HF_HOME,
  };
  let folder = '';
  beforeAll(async () => {
    const packages = [specs.tarball, 'onnxruntime-node@1.31.1'];
    folder = await installInEmptyFolder('native', packages, { ONNXRUNTIME_NODE_INSTALL: 'skip' });
    // A fall back to WebAssembly must not pass for success.
    rmSync(join(folder, 'node_modules/bucketline/dist/vendor/onnxruntime-web.js'));
  });

  test('the vectors are the same, and the cache is shared', () =>
    expectAirportsEmbedded(folder, [...embedAirports, '-o'], auto));

  test('a bundle of the installation runs the native runtime, with nothing but what it holds', async () => {
    const there = mkdtempSync(join(scratch, 'executor-'));
    await exec(folder, [embedAirports[0], 'cluster', 'bundle', '-o', join(there, 'job.tar.gz')]);
    await exec(there, ['tar', '-xzf', 'job.tar.gz']);
    const command = ['./node', 'package/bin/bucketline.js', ...embedAirports.slice(1), '-o'];
    await expectAirportsEmbedded(there, command, { ...auto, PATH: there });
  });

  test('Ctrl-C in the middle of a native call does not abort the process', async () => {
    const texts = Array.from({ length: 5000 }, (_, row) => `${row} ${'plane '.repeat(300)}`);
    writeTexts(join(folder, 'long.parquet'), texts);
    const args = 'run embed long.parquet --text text -o long-out.parquet --no-cache'.split(' ');
    const child = spawn(embedAirports[0], args, { cwd: folder, env: { ...userEnv, ...auto }, stdio: 'ignore' });
    const ended = once(child, 'exit');
    await sleep(8000);
    child.kill('SIGINT');
    expect(await ended).toEqual([130, null]);
  });
});

test('npm run demo, as the only command after git clone, finds airports that fit the phrase', async () => {
  const clone = join(scratch, 'clone');
  await exec(scratch, ['git', 'clone', source, clone]);
  const printed = await exec(clone, ['npm', 'run', 'demo']);
  expect(printed).toMatch(/'military base' .*\n(.*(AFB|Air Force Base).*\n){3}/);
  expect(printed).toMatch(/'college campus' .*\n(.*University.*\n)/);
  expect(await exec(clone, ['npm', 'run', 'demo', '--', 'seaplanes'])).toMatch(/ seaplanes .*\n(.*Seaplane.*\n){5}/);
  expect(await exec(clone, ['git', 'status', '--porcelain'])).toBe('');
});
