import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bucketize, enrich, inspect, merge } from '../../dist/index.js';
import { functionBench } from '../helpers/functions.js';
import { until } from '../helpers/tables.js';

const FORMS = {
  sync: ['export const f = (n) => one(n);', {}],
  async: ['export const f = async (n) => one(n);', {}],
  batch: ['export const f = async (ns) => ns.map(one);', { mode: 'batch', batchSize: 8 }],
  series: ['export const f = (ns) => [...ns].map(one);', { mode: 'series' }],
};
const TROUBLES = {
  'an endless loop': ['for (;;);', /did not return within 0.5s/],
  'an exit': ['process.exit(3);', /exit code 3/],
  'a throw': ["throw 'text';", /^text$/],
};

test.each(Object.keys(FORMS).flatMap((form) => Object.keys(TROUBLES).map((trouble) => [trouble, form])))(
  '%s in a %s function fails only its own rows',
  async (trouble, form) => {
    const { write, fn, out, failedRows, numbers } = functionBench(60);
    const [[code, options], [statement, message]] = [FORMS[form], TROUBLES[trouble]];
    write(`function one(n) { if (n === 0 || n === 41) { ${statement} } return n; }\n${code}`);
    expect(await fn({ ...options, timeout: '500ms', maxFailed: 2 })).toMatchObject({ enriched: 58, retries: 0 });
    expect(failedRows()).toEqual([0, 41]);
    expect(out('f')).toEqual(numbers.map((n) => (n === 0 || n === 41 ? null : n)));
    expect(out('f_error')[41]).toMatch(message);
  },
);

test.each(Object.keys(FORMS))('a %s function can say throttled, transient and fatal', async (form) => {
  const { write, fn, out, numbers, files } = functionBench(60);
  const [code, options] = FORMS[form];
  write(`const seen = new Set();
  function one(n) {
    const isFirst = !seen.has(n) && seen.add(n);
    if (isFirst && n === 20) throw new ThrottledError('slow down', { retryAfterMs: 10 });
    if (isFirst && n === 40) throw new TransientError('not now');
    return n;
  }\n${code}`);
  const summary = await fn(options);
  expect([summary.failed, summary.throttled > 0, summary.retries > 0, out('f')]).toEqual([0, true, true, numbers]);

  write(`function one(n) { if (n === 30) throw new FatalError('No credit.'); return -n; }\n${code}`);
  expect(await fn(options)).toMatchObject({ code: 'failed', message: 'No credit.', summary: { failed: 0 } });
  expect([out('f'), files().includes('out.parquet')]).toEqual([numbers, true]);
});

test('a wait that times out fires the signal and is retried', async () => {
  const { write, fn, out, calls } = functionBench(3);
  write(`let waited = false;
  export const f = async (n, { signal }) => {
    if (n !== 1 || waited) return n;
    waited = true;
    return new Promise(() => signal.addEventListener('abort', () => note('aborted')));
  };`);
  expect(await fn({ timeout: '400ms', concurrency: 1 })).toMatchObject({ enriched: 3, retries: 1 });
  expect([out('f'), calls()]).toEqual([[0, 1, 2], ['aborted']]);
});

test('a function that never works stops the run, and marks no output', async () => {
  const { write, fn, files } = functionBench(5000);
  write('export const f = (n) => n.missing.field;');
  expect((await fn()).message).toMatch(/^20 rows failed alike and none has worked: TypeError/);
  expect(files()).not.toContain('out.parquet');
});

test('runs under a budget finish an async function with each row called once', async () => {
  const { write, fn, calls, out, numbers } = functionBench(100);
  write('export const f = (n) => Promise.resolve((note(n), n));');
  const codes = [];
  for (let run = 0; run < 4; run++) codes.push((await fn({ maxRequests: 30 })).code);
  expect(codes).toEqual(['try-later', 'try-later', 'try-later', undefined]);
  expect([calls().length, out('f')]).toEqual([100, numbers]);
});

test('a killed run of a batch client repeats only what was in flight', async () => {
  const { write, start, ok, calls, out, numbers } = functionBench(400);
  write(
    'export const f = async (ns) => (await new Promise((done) => setTimeout(done, 40)), ns.map((n) => (note(n), n)));',
  );
  const command =
    'run fn in.parquet --module f.mjs --args n --mode batch --batch-size 5 --concurrency 2 -o out.parquet';
  const { child, ended } = start(command);
  await until(() => calls().length > 100);
  child.kill('SIGKILL');
  await ended;
  await ok(command);
  expect(out('f')).toEqual(numbers);
  expect(calls().length).toBeLessThanOrEqual(410);
});

test('shards that infer at once agree on one type', async () => {
  const { write, path, common } = functionBench(40);
  write('export const f = (n, { bucket }) => (bucket % 2 ? String(n) : n);');
  await bucketize({ input: path('in.parquet'), bucketSize: 10, output: path('buckets') });
  const options = {
    ...common,
    input: path('buckets'),
    output: path('made'),
    module: path('f.mjs'),
    args: 'n',
    maxFailed: 20,
  };
  const shards = await Promise.all(['0/2', '1/2'].map((shard) => enrich('fn', { ...options, shard })));
  expect(shards.map(({ failed }) => failed).sort()).toEqual([0, 20]);
  expect(await merge({ input: path('made'), output: path('out.parquet') })).toMatchObject({ rows: 40 });
});

test('CommonJS works, what a function prints stays off stdout, and a syntax error has its line', async () => {
  const { path, ok, run } = functionBench(2);
  writeFileSync(
    path('old.cjs'),
    `const { InputError } = require('bucketline');
    module.exports = { twice(row) { console.log('hi'); process.stdout.write('ho\\n'); return InputError && row.n * 2; } };
    setInterval(() => {}, 1000);`,
  );
  const { stdout, stderr } = await ok('run fn in.parquet --module old.cjs -o -');
  expect(stdout).toBe('{"n":0,"twice":0.0,"twice_error":null}\n{"n":1,"twice":2.0,"twice_error":null}\n');
  expect(stderr).toContain('hi\n');
  for (const name of ['bad.ts', 'bad.mjs', 'bad.cjs']) {
    writeFileSync(path(name), '\n\nconst = 1;');
    expect(await run(`run fn in.parquet --module ${name} -o -`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`${name}:3`),
    });
  }
});

test('exec: a missing program stops the run, and a timeout ends all that the command started', async () => {
  const { exec, path, failedRows } = functionBench(2);
  expect(await exec('no-such-program')).toMatchObject({
    code: 'failed',
    message: expect.stringMatching(/127.*not found/),
  });
  const command = `while read -r row; do case $row in *1*) sleep 600 & echo $! >> ${path('pids')}; wait;; esac; echo 9007199254740993; done`;
  await exec(command, { timeout: '300ms' });
  expect(failedRows('result_error')).toEqual([1]);
  expect((await inspect({ input: path('out.parquet') })).head[0].result).toBe(9007199254740993n);
  const isRunning = (pid) => {
    try {
      return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    } catch {
      return false;
    }
  };
  await until(() => !readFileSync(path('pids'), 'utf8').trim().split('\n').some(isRunning));
});

test('the command ends after a usage error that comes once the module is loaded', async () => {
  const { write, run } = functionBench();
  write('export const f = (n) => n;');
  expect((await run('run fn in.parquet --module f.mjs --args n --as n -o out.parquet')).code).toBe(2);
}, 20_000);

test('--max-failed 100% gets past a bad start, and a missing argument is an error', async () => {
  const { write, fn, out } = functionBench(40);
  write('export const f = (n, m) => (n < 25 ? n + m : n);');
  // A second thread could reach a good row first.
  expect((await fn({ concurrency: 1 })).remedy).toContain('--max-failed 100%');
  expect(await fn({ maxFailed: '100%' })).toMatchObject({ failed: 25, enriched: 15 });
  expect(out('f_error')[0]).toMatch(/--args/);
});

test('a budget that cannot finish a bucket says so', async () => {
  const { write, fn } = functionBench(40);
  write('export const f = (ns) => ns;');
  const error = await fn({ mode: 'series', batchSize: 2, maxRequests: 12 });
  expect(error).toMatchObject({ code: 'try-later', remedy: expect.stringContaining('lower --bucket-size') });
});

test('a shard that sees only nulls leaves the type to the others', async () => {
  const { write, path, common } = functionBench(20);
  write('export const f = (n, { bucket }) => (bucket ? n : null);');
  await bucketize({ input: path('in.parquet'), bucketSize: 10, output: path('buckets') });
  const shard = (which) =>
    enrich('fn', {
      ...common,
      input: path('buckets'),
      output: path('made'),
      module: path('f.mjs'),
      args: 'n',
      shard: which,
    });
  await expect(shard('0/2')).rejects.toThrow(/say nothing of their type/);
  for (const which of ['1/2', '0/2']) expect(await shard(which)).toMatchObject({ enriched: 10 });
});

test('exec sees a script inside quotes, and does not wait for what a command leaves running', async () => {
  const { exec, path, out } = functionBench(1);
  for (const answer of [1, 2]) {
    writeFileSync(path('s.sh'), `sleep 30 & echo $! > ${path('pid')}; echo ${answer}`);
    await exec(`sh -c 'sh ${path('s.sh')}'`);
    process.kill(Number(readFileSync(path('pid'), 'utf8')));
    expect(out('result')).toEqual([BigInt(answer)]);
  }
});
