import { writeFileSync } from 'node:fs';
import { Float64, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { bucketize, enrich, inspect, merge, status } from '../dist/index.js';
import { functionBench } from './helpers/functions.js';
import { columnNames } from './helpers/tables.js';

const typesOf = async (input) =>
  Object.fromEntries((await inspect({ input, limit: 0 })).columns.map(({ name, type }) => [name, type]));

test.each([
  ['sync', 'export const f = (n) => (note(n), [n / 2, n > 5]);'],
  ['async', 'export const f = async (n) => (note(n), { big: n > 5, half: n / 2 });'],
  ['promising', 'export const f = (n) => Promise.resolve((note(n), { half: n / 2, big: n > 5 }));'],
])('a %s row function is called once for each row, inference and rerun included', async (_, code) => {
  const { write, fn, out, calls, numbers } = functionBench(1500);
  write(code);
  const options = { as: 'half,big', bucketSize: 400 };
  expect(await fn(options)).toMatchObject({ enriched: 1500, cached: 0 });
  expect(await fn(options)).toMatchObject({ cached: 1500, requests: 0 });
  expect(
    calls()
      .map(Number)
      .sort((a, b) => a - b),
  ).toEqual(numbers);
  expect([out('half'), out('big')]).toEqual([numbers.map((n) => n / 2), numbers.map((n) => n > 5)]);
});

test('--as gives a field to the name that it has, wherever that stands', async () => {
  const { write, fn, out } = functionBench(2);
  write('export const f = (n) => ({ flag: n > 0, value: n + 100 });');
  await fn({ as: 'score,flag' });
  expect([out('score'), out('flag')]).toEqual([
    [100, 101],
    [false, true],
  ]);
});

test('a late value of another type fails its row, and only failed rows are tried again', async () => {
  const { write, fn, out, calls, failedRows, path } = functionBench(3000);
  write(`export function f(n) {
    note(n);
    if (n === 7) throw new RangeError('seven');
    return n === 2500 ? { a: '1' } : n === 2600 ? { a: 1, b: 2 } : { a: n };
  }`);
  expect(await fn({ bucketSize: 1000 })).toMatchObject({ code: 'failed-rows', summary: { failed: 3, enriched: 2997 } });
  expect(await fn({ bucketSize: 1000, maxFailed: 3 })).toMatchObject({ failed: 3, cached: 2997 });
  expect(calls().slice(3000).sort()).toEqual(['2500', '2600', '7']);
  expect(failedRows()).toEqual([7, 2500, 2600]);
  expect(out('f_error')[2500]).toMatch(/"1" does not fit the type float64 \(inferred/);
  expect([out('f')[7], out('f')[2999].a]).toEqual([null, 2999]);
  expect((await typesOf(path('out.parquet'))).f).toBe('struct<a:float64>');
});

test('a batch function is told its place, may yield, and a wrong count is narrowed down', async () => {
  const { write, fn, out, failedRows, messages } = functionBench(50);
  write(`export async function* f(ns, { bucket, chunk, rows, params, log }) {
    log('got', ns.length);
    for (const n of ns) if (n !== 33) yield [bucket, chunk, ...rows, params.k, params.s].join();
  }`);
  await fn({ mode: 'batch', batchSize: 8, bucketSize: 20, param: ['k=2.5', 's=a=b'] });
  expect([out('f')[0], out('f')[19], out('f')[48]]).toEqual([
    '0,0,0,8,2.5,a=b',
    '0,2,16,20,2.5,a=b',
    '2,1,8,10,2.5,a=b',
  ]);
  expect(failedRows()).toEqual([33]);
  expect(messages).toContain('[bucket 2, chunk 1] got 2');
});

test('a series keeps the type of its array, is null where an argument is, and can replace a column', async () => {
  const { write, fn, out, path } = functionBench(3, { x: vectorFromArray([1, null, 3], new Float64()) });
  write('export const f = (n, x) => Float32Array.from(x.toArray(), (value, row) => value + n.get(row));');
  await fn({ mode: 'series', args: 'n,x', as: 'n', replace: true });
  expect(out('n')).toEqual([1, null, 5]);
  expect(await typesOf(path('out.parquet'))).toEqual({ n: 'float32', x: 'float64', n_error: 'string' });
});

test('a table function gets whole groups from buckets that cut them, and its result is a dataset', async () => {
  const keys = Array.from({ length: 90 }, (_, row) => ['a', null, 'null'][row % 3]);
  const { write, path, common, out, calls } = functionBench(90, { key: vectorFromArray(keys, new Utf8()) });
  write(`export function f(table) {
    note(table.numRows);
    return table.get(0).key === 'a' ? [] : [{ ...table.get(table.numRows - 1), count: BigInt(table.numRows) }];
  }`);
  await bucketize({ input: path('in.parquet'), bucketSize: 10, output: path('buckets') });
  const options = { ...common, input: path('buckets'), output: path('made'), module: path('f.mjs'), groupBy: 'key' };
  expect(await enrich('fn', { ...options, dryRun: true })).toMatchObject({ pending: 90, requests: 3 });
  expect(await enrich('fn', options)).toMatchObject({ rows: 90, enriched: 90 });
  expect(await enrich('fn', options)).toMatchObject({ cached: 90 });
  expect(calls()).toEqual(['30', '30', '30']);
  expect((await status({ input: path('made') })).rows).toMatchObject({ total: 90, done: 90 });
  expect(await merge({ input: path('made'), drop: 'bucket', output: path('out.parquet') })).toMatchObject({ rows: 2 });
  expect([out('n'), out('key'), out('count')]).toEqual([
    [88, 89],
    [null, 'null'],
    [30n, 30n],
  ]);
  expect((await typesOf(path('out.parquet'))).n).toBe('int32');
});

test('a bucket on which a table function fails stays pending, and run says that it sees only buckets', async () => {
  const { write, fn, path, calls, messages } = functionBench(30);
  write(`import { existsSync } from 'node:fs';
  export function f(table, { bucket }) {
    note(bucket);
    if (bucket === 1 && !existsSync(${JSON.stringify(path('fixed'))})) throw new Error('not yet');
    return table;
  }`);
  const options = { mode: 'table', bucketSize: 10 };
  const failed = { code: 'failed', message: 'The function failed on bucket=1: not yet', summary: { pending: 10 } };
  expect(await fn(options)).toMatchObject(failed);
  expect(messages[0]).toMatch(/one bucket of 10 rows at a time, not all 30/);
  writeFileSync(path('fixed'), '');
  expect(await fn(options)).toMatchObject({ enriched: 10, cached: 20 });
  expect([calls().length, columnNames(path('out.parquet'))]).toEqual([4, ['n']]);
});

test('a cached function serves another output, until a file that it imports is edited', async () => {
  const { write, fn, out, path, calls } = functionBench(4);
  writeFileSync(path('factor.ts'), 'export enum Factor { Of = 2 }');
  writeFileSync(path('f.signature.json'), '{ "f": { "cache": true, "args": { "n": "int64" }, "returns": "int64" } }');
  write(
    "import { Factor } from './factor';\nexport const f = (n: bigint) => (note(n), n * BigInt(Factor.Of));",
    'f.ts',
  );
  const options = { module: path('f.ts'), args: undefined };
  await fn({ ...options, output: path('first.parquet') });
  expect(await fn(options)).toMatchObject({ cached: 4 });
  writeFileSync(path('factor.ts'), 'export enum Factor { Of = 3 }');
  expect(await fn(options)).toMatchObject({ enriched: 4 });
  expect([out('f'), calls().length]).toEqual([[0n, 3n, 6n, 9n], 8]);
});

test.each([
  [{ module: '#g' }, 'usage', /exports no function "g".*It exports: f, typed/],
  [{ module: '#typed' }, 'usage', /takes s as string, and the column "n" is int32/],
  [{ module: '#typed', args: 'n,n' }, 'usage', /takes 1 argument \(s\), and --args gives 2/],
  [{ module: '#f', as: 'a,b,c', returns: 'a:int32,b:bool' }, 'usage', /--as names 3 columns/],
])('%o is refused before any work', async ({ module, ...options }, code, text) => {
  const { write, fn, path, files } = functionBench();
  write('export const f = note;\n/* bucketline { "args": { "s": "string" } } */\nexport const typed = note;');
  const error = await fn({ ...options, module: path('f.mjs') + module });
  expect([error.code, `${error.message} ${error.remedy}`]).toEqual([code, expect.stringMatching(text)]);
  expect(files()).toEqual(['f.mjs', 'in.parquet']);
});

test('exec sends values as data, narrows an exit to its row, and is stale once its script is edited', async () => {
  const text = vectorFromArray(['$(touch x)', 'a\nb', '"\'', 'bad', null], new Utf8());
  const { exec, out, path, failedRows } = functionBench(5, { text });
  const script = (
    tail,
  ) => `const rows = require('fs').readFileSync(0, 'utf8').trim().split('\\n').map((line) => JSON.parse(line));
    if (rows.some((row) => row.text === 'bad')) console.error('no good'), process.exit(4);
    for (const row of rows) console.log(JSON.stringify(row.text + '${tail}'));`;
  const go = () => exec(`'${process.execPath}' ${path('s.cjs')}`, { args: 'text', maxFailed: 1 });
  writeFileSync(path('s.cjs'), script('!'));
  expect(await go()).toMatchObject({ enriched: 3, skipped: 1, failed: 1 });
  expect(out('result')).toEqual(['$(touch x)!', 'a\nb!', '"\'!', null, null]);
  expect([failedRows('result_error'), out('result_error')[3]]).toEqual([[3], 'The command exited with 4: no good']);
  expect(await go()).toMatchObject({ cached: 3, requests: 1 });
  writeFileSync(path('s.cjs'), script('?'));
  expect(await go()).toMatchObject({ enriched: 3 });
});
