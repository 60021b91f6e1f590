// Work that is done on this machine: the local model, and users' functions.
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { BIN, bucketline, measure, pathOf } from './harness.mjs';
import { asFast, data, expectSame, race, report, tablePeer, timeOf, underCap } from './race.mjs';

export async function local(folder, rounds) {
  data(folder, 'airports', pathOf('../fixtures/airports.parquet'), 'in.parquet');
  const command = ['run', 'embed', 'in.parquet', '--text', 'text', '-o', 'out.parquet'];
  // Both download their model and runtime first.
  await bucketline(folder, [...command.slice(0, -1), 'first.parquet', '--limit', '1', '--no-cache'], {
    env: { ...process.env, BUCKETLINE_ONNX_RUNTIME: 'native' },
  });
  await measure(folder, tablePeer('sentence-transformers', 'first.parquet', 'second.parquet'), process.env);
  const env = { ...process.env, HF_HUB_OFFLINE: '1', TQDM_DISABLE: '1' };
  const firstTime = {
    ...process.env,
    HF_HOME: process.env.HF_HOME || join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'huggingface'),
    XDG_CACHE_HOME: join(folder, 'home'),
    npm_config_cache: join(folder, 'npm'),
  };
  const reference = join(tmpdir(), `bucketline-bench-${process.pid}.parquet`);
  const runners = {
    theirs: () => measure(folder, tablePeer('sentence-transformers', 'in.parquet', 'out.parquet'), env),
    'as installed': () => bucketline(folder, command, { env }),
    'with the download of its runtime': () => bucketline(folder, command, { env: firstTime }),
    WebAssembly: () => bucketline(folder, command, { env: { ...env, BUCKETLINE_ONNX_RUNTIME: 'wasm' } }),
  };
  function check(name) {
    if (name === 'theirs') copyFileSync(join(folder, 'out.parquet'), reference);
    else
      expectSame(
        Number(data(folder, 'lowest-cosine', reference, 'out.parquet')) > 0.9999,
        true,
        `The output (${name})`,
      );
  }
  const { theirs, ...runtimes } = await race(folder, runners, { rounds, check }).finally(() =>
    rmSync(reference, { force: true }),
  );
  for (const [name, ours] of Object.entries(runtimes))
    report(
      `33,760 texts, local model, ${name}`,
      ours,
      'sentence-transformers',
      theirs,
      asFast(ours, theirs, ...(name === 'as installed' ? ['≥', 1.5] : [])),
    );
}

export async function addme(folder, rounds) {
  data(folder, 'make', 'numbers', 10_000_000, 'in.parquet');
  await bucketline(folder, ['compile', pathOf('../examples/functions/addme.c'), '-o', 'addme.wasm']);
  const digest = data(folder, 'digest', 'in.parquet', 'x, y, x + y');
  const { ours, apply, vectorised } = await race(
    folder,
    {
      ours: () => bucketline(folder, ['run', 'fn', 'in.parquet', '--module', 'addme.wasm', '-o', 'out.parquet']),
      apply: () => measure(folder, tablePeer('pandas-sum', 'in.parquet', 'apply', 'out.parquet')),
      vectorised: () => measure(folder, tablePeer('pandas-sum', 'in.parquet', 'vectorised', 'out.parquet')),
    },
    {
      rounds,
      check: (name) =>
        expectSame(data(folder, 'digest', 'out.parquet', 'x, y, addme'), digest, `The output of ${name}`),
    },
  );
  report('Compiled `addme`, 10M rows', ours, "pandas' `apply`", apply, asFast(ours, apply, '≥', 10));
  report(
    'Compiled `addme`, 10M rows',
    ours,
    "pandas' sum",
    vectorised,
    timeOf(ours, vectorised, '≤', 3),
    underCap(ours),
  );
}

export async function cores(folder, rounds) {
  data(folder, 'make', 'numbers', 50_000, 'in.parquet');
  const source =
    'export function orbit(x, y) { for (let step = 0; step < 100_000; step++) x = 3.9 * x * (1 - x); return x + y; }';
  writeFileSync(join(folder, 'orbit.mjs'), source);
  const command = [
    process.execPath,
    BIN,
    'run',
    'fn',
    'in.parquet',
    '--module',
    'orbit.mjs',
    '--args',
    'x,y',
    '-q',
    '-o',
    'out.parquet',
  ];
  const on = (list) => () => measure(folder, ['taskset', '--cpu-list', list, ...command]);
  let digest;
  function check(name) {
    const found = data(folder, 'digest', 'out.parquet', 'x, y, orbit');
    digest ??= found;
    expectSame(found, digest, `The output on ${name}`);
  }
  const { one, two } = await race(folder, { one: on('0'), two: on('0,1') }, { rounds, check });
  report('A CPU-heavy JavaScript function, two cores', two, 'one core', one, asFast(two, one, '≥', 1.7));
}
