import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { bucketize, enrich, inspect, merge, run } from '../../dist/index.js';
import { mark } from '../helpers/plugins.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const script = readFileSync(new URL('./fidelity.py', import.meta.url), 'utf8');

async function throughAllSteps(work, input, label, options = {}) {
  const [buckets, enriched, output] = ['buckets', 'enriched', 'parquet'].map((step) =>
    work.path(`${basename(input)}-${label}.${step}`),
  );
  await bucketize({ input, output: buckets, ...options });
  await enrich(mark, { input: buckets, output: enriched, cacheDir: work.path('cache') });
  await merge({ input: enriched, output });
  return output;
}

const expectUnchanged = async (cases) =>
  expect(await python(script, 'check', JSON.stringify(cases))).toBe(`${cases.length} compared\n`);

test('awkward types and names come out as they went in, however the rows are chosen', async () => {
  const work = workdir();
  await python(script, 'write', work.dir);
  const all = Array.from({ length: 40 }, (_, row) => row);
  const cases = [];
  for (const name of ['types', 'int96', 'interval', 'pandas', 'geo']) {
    const input = work.path(`${name}.parquet`);
    const add = async (label, options, rows) =>
      cases.push([input, await throughAllSteps(work, input, label, options), rows]);
    await add('plain', { bucketSize: 11 }, all);
    await add('sorted', { bucketSize: 11, orderBy: 'row desc', compression: 'zstd' }, all.toReversed());
    await add(
      'filtered',
      { where: 'row % 3 = 0' },
      all.filter((row) => row % 3 === 0),
    );
    await add('partitioned', { partitionBy: 'row' }, all);
  }
  await expectUnchanged(cases);

  const checks = `
import sys, duckdb, pandas as pd
a, b, c, d = sys.argv[1:]
pd.testing.assert_frame_equal(pd.read_parquet(a), pd.read_parquet(b).drop(columns=['bucket', 'mark', 'mark_error']))
print(duckdb.sql(f"select span::varchar, typeof(id) from '{d}' where row = 14").fetchall(), len(duckdb.sql(f"select span, id from '{c}' except select span, id from '{d}'")))`;
  const files = [
    'pandas.parquet',
    'pandas.parquet-plain.parquet',
    'interval.parquet',
    'interval.parquet-sorted.parquet',
  ];
  expect(await python(checks, ...files.map((name) => work.path(name)))).toBe(
    "[('1 year 2 months 2 days 00:00:00.003', 'UUID')] 0\n",
  );
});

test('any scalar column can be filtered on, sorted by and partitioned by', async () => {
  const work = workdir();
  await python(script, 'write', work.dir);
  const input = work.path('types.parquet');
  const rowsOf = async (options) =>
    (await inspect({ input: await throughAllSteps(work, input, 'chosen', options), limit: 40 })).head.map(
      ({ row }) => row,
    );
  const present = Array.from({ length: 40 }, (_, row) => row).filter((row) => row % 7 !== 3);
  for (const name of ['zoned', 'nanos', 'uuid'])
    expect(await rowsOf({ orderBy: `${name} desc`, limit: 34 }), name).toEqual(present.toReversed());
  expect(
    await rowsOf({
      where: `"say ""hi""" = 1 or "a.b" = 2 or uint64 = 18446744073709551610 or (json->>'n') = '8' -- note`,
    }),
  ).toEqual([1, 2, 5, 8]);

  const cases = [];
  for (const name of ['uuid', 'decimal38', 'uint64', 'zoned', 'time', 'dictionary', '__proto__', 'say "hi"']) {
    const output = await throughAllSteps(work, input, `by-${cases.length}`, { partitionBy: [name] });
    cases.push([input, output, (await inspect({ input: output, limit: 40 })).head.map(({ row }) => row)]);
    expect(new Set(cases.at(-1)[2]).size).toBe(40);
  }
  await expectUnchanged(cases);
});

test('pyarrow reads Arrow output as it reads the input, and JSONL is exact', async () => {
  const work = workdir();
  await python(script, 'write', work.dir);
  const write = (name, output) =>
    run(mark, {
      input: work.path(`${name}.parquet`),
      output: work.path(output),
      bucketSize: 11,
      cacheDir: work.path('cache'),
    });
  for (const name of ['types', 'int96', 'pandas']) await write(name, `${name}.arrow`);
  await write('types', 'types.arrows');
  const compare = `
import sys, pyarrow as pa, pyarrow.parquet as pq
for name in ['types.arrow', 'int96.arrow', 'pandas.arrow', 'types.arrows']:
    got = (pa.ipc.open_stream if name.endswith('s') else pa.ipc.open_file)(f'{sys.argv[1]}/{name}').read_all()
    want = pq.ParquetFile(f"{sys.argv[1]}/{name.split('.')[0]}.parquet", coerce_int96_timestamp_unit='us').read()
    got.validate(full=True)
    for column, values in zip(want.column_names, want.columns):
        if pa.types.is_dictionary(values.type): values = values.cast(got[column].type)
        if not got[column].equals(values): print(name, column, got[column].type, values.type)`;
  expect(await python(compare, work.dir)).toBe('');
  await expect(write('interval', 'interval.arrow')).rejects.toThrow('"span" is an INTERVAL');

  for (const name of ['types', 'int96']) await write(name, `${name}.jsonl`);
  const lineOf = (name, row) => readFileSync(work.path(`${name}.jsonl`), 'utf8').split('\n')[row];
  expect(lineOf('int96', 0)).toContain('"at":"9999-12-31T23:59:59.999999"');
  for (const field of [
    '"uuid":"80000000-0000-0000-0000-000000000005"',
    '"json":{"n":5}',
    '"decimal38":-9999999999999999999999999905.0123456789',
    '"uint64":18446744073709551610',
    '"nanos":"2023-11-14T22:13:20.123456794"',
    '"zoned":"1916-02-18T01:46:39.876543216Z"',
    '"map":{"k0":[5],"k1":null}',
    '"fixed":[5.0,-0.0]',
    '"say \\"hi\\"":5',
  ]) {
    expect(lineOf('types', 5)).toContain(field);
  }
});

// The folder is the `data` folder of https://github.com/apache/parquet-testing, or part of it. .ci/run provides it.
const publicFiles = process.env.PARQUET_TESTING_DIR;
const MUST_BE_REFUSED = /corrupt|large_string_map/;

test("the files of Apache's parquet-testing come out as they went in", async () => {
  expect(publicFiles, 'Set PARQUET_TESTING_DIR to the data folder of apache/parquet-testing').toBeTruthy();
  const work = workdir();
  const cases = [];
  for (const name of readdirSync(publicFiles).filter((each) => each.endsWith('.parquet'))) {
    const input = join(publicFiles, name);
    const result = inspect({ input, limit: 0 }).then(({ rows }) =>
      throughAllSteps(work, input, 'out', { bucketSize: Math.ceil((rows + 1) / 3) }),
    );
    if (MUST_BE_REFUSED.test(name))
      await expect(result).rejects.toMatchObject({ code: 'failed', message: expect.stringContaining(name) });
    else cases.push([input, await result]);
  }
  expect(cases.length).toBeGreaterThan(30);
  await expectUnchanged(cases);
});
