import { existsSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { Bool, Float32, Int64, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import {
  column,
  columnNames,
  expectVectorsOf,
  modelAt,
  provider,
  readTable,
  texts,
  writeTable,
  writeTexts,
} from './helpers/tables.js';
import { airports, workdir } from './helpers/workdir.js';

const AIRPORT_COLUMNS = ['iata', 'name', 'city', 'state', 'country', 'latitude', 'longitude'];

function airportTexts(separator = ' ') {
  const cities = column(airports, 'city');
  return column(airports, 'name').map((name, row) =>
    [name, cities[row]].filter((value) => value !== null).join(separator),
  );
}

test.each([
  ['in reverse order', { shuffle: true }],
  ['as decimals', { floats: true }],
])('every row gets its own vector when answers come %s', async (_, options) => {
  const [work, api] = [workdir(), await provider(options)];
  const { json } = await work.ok(`run embed ${airports} --text name,city ${api.flags} -o out.parquet --json`);

  expectVectorsOf(work.path('out.parquet'), airportTexts());
  expect(columnNames(work.path('out.parquet'))).toEqual([...AIRPORT_COLUMNS, 'embedding', 'embedding_error']);
  for (const name of AIRPORT_COLUMNS) expect(column(work.path('out.parquet'), name)).toEqual(column(airports, name));
  const { inputs, requests, tokens } = api.report();
  expect(json).toMatchObject({
    rows: 3376,
    enriched: inputs,
    cached: 3376 - inputs,
    failed: 0,
    pending: 0,
    requests,
    tokens,
  });
  expect(json.cost).toBeCloseTo((tokens * 0.02) / 1e6, 12);
  expect(work.files().filter((name) => !name.startsWith('.home'))).toEqual(['out.parquet']);
});

test('every row gets its own vector through server errors and cut connections', async () => {
  const [work, api] = [workdir(), await provider({ fail: 0.1, reset: 0.05 })];
  const { json } = await work.ok(
    `run embed ${airports} --text name,city ${api.flags} --batch-size 10 --bucket-size 500 -o out.parquet --json`,
  );

  expectVectorsOf(work.path('out.parquet'), airportTexts());
  expect(api.report().faults).toBeGreaterThanOrEqual(20);
  expect(api.report().repeats).toBe(0);
  expect(json).toMatchObject({ retries: api.report().faults, requests: api.report().requests });
});

test('bucketize, enrich and merge do the same in steps', async () => {
  const [work, api] = [workdir(), await provider()];
  await work.ok([
    'bucketize',
    airports,
    ...'--bucket-size 500 --text name,city --max-chars 100 -o buckets --separator'.split(' '),
    '',
  ]);
  await work.ok(`enrich embed buckets ${modelAt(api.url, 100)} -o enriched`);
  await work.ok('merge enriched -o out.parquet');

  const parts = Array.from({ length: 7 }, (_, bucket) => `bucket=${bucket}/part-0.parquet`);
  for (const folder of ['buckets', 'enriched'])
    expect(work.files(folder)).toEqual(['_SUCCESS', '_manifest.json', ...parts]);
  expect(columnNames(work.path('buckets', parts[0]))).toEqual([...AIRPORT_COLUMNS, 'text_to_embed']);
  const out = work.path('out.parquet');
  expect(columnNames(out)).toEqual([...AIRPORT_COLUMNS, 'embedding', 'embedding_error', 'bucket']);
  expect(column(out, 'bucket')).toEqual(Array.from({ length: 3376 }, (_, row) => Math.floor(row / 500)));
  expect(column(out, 'embedding')[0].length).toBe(100);
  expectVectorsOf(out, airportTexts(''));
  // Batches run across the edges of buckets.
  expect(api.report().requests).toBe(Math.ceil(api.report().inputs / 256));
});

test('each step says that there is nothing to do when it is run again, and redoes a bucket that is damaged', async () => {
  const [work, api] = [workdir(), await provider()];
  const all = writeTexts(work.path('in.parquet'), texts(120));
  const steps = [
    'bucketize in.parquet --bucket-size 10 -o b',
    `enrich embed b --text text ${api.flags} --no-cache -o e`,
    'merge e -o out.parquet',
  ];
  const times = () => work.files().map((name) => [name, statSync(work.path(name)).mtimeMs]);
  for (const step of steps) await work.ok(step);
  const before = times();
  for (const step of steps) expect((await work.ok(step)).stderr).toMatch(/Nothing to (do|send)/);
  expect(times()).toEqual(before);

  truncateSync(work.path('e/bucket=10/part-0.parquet'), 100);
  expect((await work.run(steps[2])).stderr).toContain(
    '1 of 12 buckets (10 rows) missing, damaged or out of date: bucket=10.',
  );
  for (const step of steps.slice(1)) await work.ok(step);
  expect(api.report().inputs).toBe(130);
  // bucket=10 comes after bucket=9.
  expectVectorsOf(work.path('out.parquet'), all);
});

test('a rerun with fewer buckets removes the old ones, and an empty table keeps its schema', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), texts(30));
  for (const flags of ['--bucket-size 10', '--limit 0']) {
    await work.ok(`bucketize in.parquet ${flags} -o b`);
    await work.ok(`enrich embed b --text text ${api.flags} -o e`);
  }
  await work.ok('merge e --drop id,bucket -o out.parquet');
  for (const folder of ['b', 'e'])
    expect(work.files(folder)).toEqual(['_SUCCESS', '_manifest.json', 'bucket=0/part-0.parquet']);
  expect(existsSync(work.path('e/bucket=1'))).toBe(false);
  expect(readTable(work.path('out.parquet')).numRows).toBe(0);
  expect(columnNames(work.path('out.parquet'))).toEqual(['text', 'embedding', 'embedding_error']);
});

test('text joins the values that are not null, clips whole code points, and skips what is blank', async () => {
  const [work, api] = [workdir(), await provider()];
  const table = new Table({
    name: vectorFromArray(['a', null, null, ' \n', '😀'.repeat(40)], new Utf8()),
    big: vectorFromArray([9007199254740993n, 2n, null, null, null], new Int64()),
    small: vectorFromArray([0.1, null, null, null, null], new Float32()),
    flag: vectorFromArray([true, false, null, null, null], new Bool()),
  });
  writeTable(work.path('in.parquet'), table);
  const { json } = await work.ok(
    `run embed in.parquet --text NAME,big --text small,flag --separator | --max-chars 27 ${api.flags} -o out.parquet --json`,
  );

  expectVectorsOf(work.path('out.parquet'), ['a|9007199254740993|0.1|true', '2|false', null, null, '😀'.repeat(27)]);
  expect(column(work.path('out.parquet'), 'embedding_error')).toEqual([null, null, null, null, null]);
  expect(json).toMatchObject({ rows: 5, enriched: 3, skipped: 2 });
});

test('--columns, --limit, --as and --replace shape the output', async () => {
  const [work, api] = [workdir(), await provider()];
  await work.ok(
    `run embed ${airports} --text name,city --columns state,iata --limit 7 --as v ${api.flags} -o a.parquet`,
  );
  expect(columnNames(work.path('a.parquet'))).toEqual(['state', 'iata', 'v', 'v_error']);
  expectVectorsOf(work.path('a.parquet'), airportTexts().slice(0, 7), 'v');

  await work.ok(`run embed a.parquet --text state --as state --replace ${api.flags} -o b.parquet`);
  expect(columnNames(work.path('b.parquet'))).toEqual(['state', 'iata', 'v', 'v_error', 'state_error']);
  expectVectorsOf(work.path('b.parquet'), column(airports, 'state').slice(0, 7), 'state');
  expectVectorsOf(work.path('b.parquet'), airportTexts().slice(0, 7), 'v');
});

test('wide vectors split a bucket into several row groups without shifting a row', async () => {
  const [work, api] = [workdir(), await provider()];
  const all = writeTexts(
    work.path('in.parquet'),
    texts(4000).map((text, row) => (row % 97 === 0 ? null : text)),
  );
  await work.ok(`run embed in.parquet --text text ${modelAt(api.url, 3072)} -o out.parquet`);
  expectVectorsOf(work.path('out.parquet'), all);
  expect(column(work.path('out.parquet'), 'text')).toEqual(all);
});

test('a batch is bounded by tokens as well as by inputs', async () => {
  const [work, api] = [workdir(), await provider()];
  const all = writeTexts(work.path('in.parquet'), texts(60, 'x'.repeat(30_000)));
  await work.ok(`run embed in.parquet --text text ${api.flags} -o out.parquet`);
  expectVectorsOf(work.path('out.parquet'), all);
  expect(api.report()).toMatchObject({ requests: 2, refused: 0 });
});

test('--concurrency bounds the requests in flight, and --rate keeps under a quota', async () => {
  const work = workdir();
  writeTexts(work.path('in.parquet'), texts(40));
  const slow = await provider({ latency: 50 });
  await work.ok(`run embed in.parquet --text text ${slow.flags} --batch-size 1 --concurrency 3 -o a.parquet`);
  expect(slow.report().peakInFlight).toBe(3);

  const limited = await provider({ rps: 20 });
  await work.ok(`run embed in.parquet --text text ${limited.flags} --batch-size 1 --rate 1200/min -o b.parquet`);
  expect(limited.report()).toMatchObject({ billed: 40, throttled: 0 });
});

test('stdout holds only what was asked for, and --quiet prints nothing when all is well', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), texts(3));
  const plain = await work.ok(`run embed in.parquet --text text ${api.flags} -o a.parquet`);
  expect(plain.stdout).toBe('');
  expect(plain.stderr).toMatch(
    /^\S+ \[embed a\.parquet\] 3 rows: 3 enriched\. 1 request, 6 tokens, \$0\.00000012, [\d.]+s\.\n$/,
  );
  expect(await work.ok(`run embed in.parquet --text text ${api.flags} -o b.parquet --quiet`)).toMatchObject({
    stdout: '',
    stderr: '',
  });
  expect(readFileSync(work.path('a.parquet')).equals(readFileSync(work.path('b.parquet')))).toBe(true);
});

test.each(['', 'run', 'run embed', 'enrich embed', 'bucketize', 'merge', 'status', 'cache prune'])(
  '`%s --help` opens with examples',
  async (command) => {
    const { stdout } = await workdir().ok(`${command} --help`.trim());
    expect(stdout).toMatch(new RegExp(`^Examples:\\n  # .+\\n  bucketline ${command}`));
  },
);
