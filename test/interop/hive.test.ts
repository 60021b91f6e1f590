import { expect, test } from 'vitest';
import { bucketize, enrich, inspect, merge } from '../../dist/index.js';
import { toJson } from '../../src/common/json.js';
import { echo } from '../helpers/plugins.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const KEYS = ['a/b', 'x=y', '100%', '12:30', 'two words', '..', '007', 'NULL', '', null, 'é😀', 'a+b'];

const SETUP = `
import sys, json, datetime, duckdb, pyarrow as pa, pyarrow.dataset as ds, pyarrow.parquet as pq
folder, keys = sys.argv[1], json.loads(sys.argv[2])
table = pa.table({'id': range(2 * len(keys)), 'key': keys * 2, 'n': [9] * len(keys) + [10] * len(keys), 'day': [datetime.date(2024, 2, 29)] * 2 * len(keys)})
`;

const writers = {
  pyarrow:
    "ds.write_dataset(table, folder, format='parquet', partitioning=['n', 'day', 'key'], partitioning_flavor='hive')",
  DuckDB: 'duckdb.sql(f"copy (from table_) to \'{folder}\' (format parquet, partition_by (n, day, key))")',
  'DuckDB, with the columns in the files too':
    'duckdb.sql(f"copy (from table_) to \'{folder}\' (format parquet, partition_by (n, day, key), write_partition_columns)")',
  'DuckDB, as CSV': 'duckdb.sql(f"copy (from table_) to \'{folder}\' (format csv, partition_by (n, day, key))")',
};

test.each(Object.entries(writers))('a hive folder from %s works as input to every command', async (_, write) => {
  const work = workdir();
  await python(`${SETUP}table_ = table\n${write}`, work.path('theirs'), JSON.stringify(KEYS));
  await enrich(echo('key', 'copy'), {
    input: work.path('theirs'),
    output: work.path('enriched'),
    cacheDir: work.path('cache'),
  });
  await bucketize({ input: work.path('theirs'), output: work.path('buckets') });

  for (const folder of ['theirs', 'enriched', 'buckets']) {
    await merge({ input: work.path(folder), output: work.path(`${folder}.parquet`) });
    const { head } = await inspect({ input: work.path(`${folder}.parquet`), limit: 100 });
    expect(head.map(({ n }) => Number(n))).toEqual([...Array(12).fill(9), ...Array(12).fill(10)]);
    const rows = head.toSorted((a, b) => Number(a.id - b.id));
    expect(rows.map(({ key, day }) => [key, day])).toEqual([...KEYS, ...KEYS].map((key) => [key, '2024-02-29']));
    if (folder === 'enriched') expect(rows.map(({ copy }) => copy)).toEqual([...KEYS, ...KEYS]);
  }
});

test('pyarrow and DuckDB read our folder names back as the values', async () => {
  const work = workdir();
  await python(`${SETUP}pq.write_table(table, folder)`, work.path('in.parquet'), JSON.stringify(KEYS));
  await bucketize({ input: work.path('in.parquet'), partitionBy: 'key', output: work.path('ours') });
  const read = `${SETUP}
print(json.dumps([
  ds.dataset(folder, partitioning='hive').to_table().sort_by('id')['key'].to_pylist(),
  [key for key, in duckdb.sql(f"select key from read_parquet('{folder}/*/*.parquet', hive_partitioning = true) order by id").fetchall()],
]))`;
  expect(JSON.parse(await python(read, work.path('ours'), '[]'))).toEqual(Array(2).fill([...KEYS, ...KEYS]));
});

test('what only the Arrow schema says is kept', async () => {
  const work = workdir();
  const write = `
import os, sys, decimal, pandas as pd, pyarrow as pa, pyarrow.parquet as pq
os.chdir(sys.argv[1])
for name in 'units', 'many', 'lists': os.mkdir(name)
for part, unit in enumerate(['ns', 'us']):
    pq.write_table(pa.table({'wait': pa.array([5], pa.duration(unit))}), f'units/{part}.parquet')
    pd.DataFrame({'c': pd.Categorical([f'{part} {i}' for i in range(100)])}).to_parquet(f'many/{part}.parquet')
    pq.write_table(pa.table({'v': pa.array([[1] * (2 + part)], pa.list_(pa.int8(), 2 + part))}), f'lists/{part}.parquet')
levels = pd.Categorical(['high', 'low', None, 'mid'], ['low', 'mid', 'high', 'unused'], ordered=True)
pd.DataFrame({'level': levels, 'x': [3, 2, 1, 0]}, index=pd.RangeIndex(10, 14, name='k')).to_parquet('ordered.parquet')
pd.DataFrame({'level': levels}).to_feather('ordered.feather')
wide = [decimal.Decimal(f'{sign}1.00000000000000000{n}') for sign, n in [('', 3), ('-', 1), ('', 1), ('', 3), ('-', 2)]]
pq.write_table(pa.table({'id': range(5), 'd': pa.array(wide, pa.decimal256(76, 38)), 'a': range(5), 'A': range(5),
    'at': pa.array([2, 86400 * 10**9, 1, 2, -1], pa.timestamp('ns'))}), 'wide.parquet', use_deprecated_int96_timestamps=True)`;
  await python(write, work.dir);
  const warnings = [];
  async function through(input, output, options) {
    await bucketize({
      input: work.path(input),
      output: work.path('b'),
      bucketSize: 3,
      onWarning: (text) => warnings.push(text),
      ...options,
    });
    await merge({ input: work.path('b'), output: work.path(output), drop: 'bucket' });
    return (await inspect({ input: work.path(output) })).head.map(({ id }) => Number(id));
  }
  for (const name of ['units', 'many', 'lists']) await through(name, `${name}.parquet`);
  await through('ordered.parquet', 'same.parquet');
  await through('ordered.feather', 'feather.parquet');
  await through('ordered.parquet', 'sorted.parquet', { orderBy: 'x' });
  const read = `
import os, sys, pandas as pd
os.chdir(sys.argv[1])
pd.testing.assert_frame_equal(pd.read_parquet('same.parquet'), pd.read_parquet('ordered.parquet'))
pd.testing.assert_frame_equal(pd.read_parquet('feather.parquet'), pd.read_feather('ordered.feather'))
assert [each.value for each in pd.read_parquet('units.parquet').wait] == [5, 5000]
moved = pd.read_parquet('sorted.parquet')
print(pd.read_parquet('many.parquet').c.nunique(), pd.read_parquet('lists.parquet').v.map(len).tolist(), moved.level.cat.codes.tolist(), moved.index.name)`;
  expect([await python(read, work.dir), warnings]).toEqual(['200 [2, 3] [1, -1, 0, 2] k\n', []]);

  expect(await through('wide.parquet', 'out.parquet', { distinctOn: 'd', orderBy: 'd' })).toEqual([4, 1, 2, 0]);
  expect(await through('wide.parquet', 'out.parquet', { distinctOn: 'at', orderBy: 'at' })).toEqual([4, 2, 0, 1]);
  await expect(through('wide.parquet', 'no.parquet', { where: 'd > 1' })).rejects.toThrow('38 digits');
  await expect(through('wide.parquet', 'no.parquet', { where: '"A" = 1' })).rejects.toThrow('several columns');
});

test('a row group far larger than the window, whose pages cut rows in two, is read in pieces', async () => {
  const work = workdir();
  const write = `
import sys, numpy as np, pyarrow as pa, pyarrow.parquet as pq, duckdb
sizes = np.random.default_rng(1).integers(0, 900, 20000)
offsets = np.concatenate([[0], sizes.cumsum()]).astype('int32')
table = pa.table({'id': range(20000), 'values': pa.ListArray.from_arrays(offsets, np.arange(offsets[-1], dtype='float32'), mask=pa.array(sizes % 50 == 0))})
pq.write_table(table, sys.argv[1] + '/v1.parquet', compression='zstd', data_page_size=100_000)
pq.write_table(table, sys.argv[1] + '/v2.parquet', data_page_version='2.0', write_page_checksum=True)
duckdb.sql(f"copy (from '{sys.argv[1]}/v1.parquet') to '{sys.argv[1]}/duckdb.parquet'")`;
  await python(write, work.dir);
  for (const name of ['v1', 'v2', 'duckdb']) {
    await bucketize({ input: work.path(`${name}.parquet`), bucketSize: 7001, output: work.path(name) });
    await merge({ input: work.path(name), drop: 'bucket', output: work.path(`${name}.out.parquet`) });
  }
  const same =
    "import sys, pyarrow.parquet as pq; print([pq.read_table(f'{sys.argv[1]}/{n}.parquet').equals(pq.read_table(f'{sys.argv[1]}/{n}.out.parquet')) for n in ['v1', 'v2', 'duckdb']])";
  expect(await python(same, work.dir)).toBe('[True, True, True]\n');
});

test('a wrong checksum, encryption and too deep nesting are each named', async () => {
  const work = workdir();
  const write = `
import sys, duckdb, pyarrow as pa, pyarrow.parquet as pq
folder = sys.argv[1]
pq.write_table(pa.table({'note': ['unchanged']}), folder + '/sum.parquet', write_page_checksum=True, compression='none', write_statistics=False, store_schema=False)
data = open(folder + '/sum.parquet', 'rb').read()
open(folder + '/sum.parquet', 'wb').write(data.replace(b'unchanged', b'exchanged'))
open(folder + '/secret.parquet', 'wb').write(b'PARE' + bytes(100) + b'PARE')
for depth in 16, 17:
    value = 1
    for _ in range(depth): value = [value]
    pq.write_table(pa.table({'deep': [value]}), f'{folder}/deep{depth}.parquet')
pq.write_table(pa.table({'huge': ['x' * 129_000_000]}), folder + '/huge.parquet', compression='zstd')`;
  await python(write, work.dir);
  const split = (name) => bucketize({ input: work.path(`${name}.parquet`), output: work.path('out') });
  await expect(split('sum')).rejects.toThrow(
    /sum\.parquet is damaged at column "note" in row group 0: the page at byte 4 does not match its checksum/,
  );
  await expect(split('secret')).rejects.toThrow('secret.parquet is encrypted');
  await expect(split('deep17')).rejects.toThrow('more than 16 deep in column "deep"');
  await expect(split('huge')).rejects.toThrow(/page of 129\.0 MB in column "huge"/);
  expect(work.files().filter((name) => name.startsWith('out'))).toEqual([]);
  await split('deep16');
  expect(toJson((await inspect({ input: work.path('out') })).head[0].deep)).toBe(`${'['.repeat(16)}1${']'.repeat(16)}`);
});
