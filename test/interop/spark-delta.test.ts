// From one partitioned Delta table on S3 to another, with two executors in processes of their own.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startSeaweedFs } from '../helpers/seaweedfs.mjs';
import { sparkSetup } from '../helpers/spark-home.mjs';
import { provider } from '../helpers/tables.js';
import { extensionEnv } from './delta-env.js';
import { readWithSpark } from './delta-spark/read.js';
import { deltaWork } from './delta-work.js';
import { eventually, killExecutor } from './spark.js';

const spark = sparkSetup();
let s3;
beforeAll(async () => {
  s3 = await startSeaweedFs();
});
afterAll(async () => {
  spark.remove();
  await s3.close();
});
const CLUSTER = '--spark local-cluster[2,1,1024] --spark-shards 3';

test('a cluster writes the table of a local run through a kill, and a new cluster pays for the new rows', async () => {
  const [{ work, py }, api] = [deltaWork(s3), await provider()];
  const env = { ...spark.env, ...s3.env, ...extensionEnv() };
  const addRows = (from, to) =>
    py(`
rows = every_type(list(range(${from}, ${to})))
rows = rows.append_column('body', pa.array([f'body {id}' for id in range(${from}, ${to})]))
write_deltalake('s3://lake/in', rows, partition_by=['tiny', 'flag'], mode='append')`);
  const job = (name, cache) =>
    `run embed s3://lake/in --text body ${api.flags} --batch-size 100 --partition-by day,flag ` +
    `--format delta -o s3://lake/${name} --cache-dir ${work.path(cache)} --json`;
  const compare = () => py(`print(same(read('s3://lake/cluster'), read('s3://lake/local'), 'rows'))`);

  await addRows(0, 30_000);
  await work.ok(job('local', 'local-cache'), { env });
  const { child, ended } = work.start(`${job('cluster', 'first-cache')} --rate 20/s ${CLUSTER}`, { env });
  await eventually(() => child.exitCode !== null || api.report().inputs > 36_000);
  killExecutor(child.pid);
  const first = await ended;
  expect(first.code, first.stderr).toBe(0);
  expect(first.stderr).not.toContain('This machine reads the whole input');
  expect(await compare()).toBe(30_000);

  await addRows(30_000, 30_300);
  await work.ok(job('local', 'local-cache'), { env });
  const before = api.report().inputs;
  const second = await work.ok(`${job('cluster', 'second-cache')} ${CLUSTER}`, { env });
  expect(api.report().inputs - before).toBe(300);
  expect(second.json).toMatchObject({ rows: 30_300, enriched: 300, cached: 30_000 });
  expect(await compare()).toBe(30_300);
  expect(await py(`print(json.dumps(DeltaTable('s3://lake/cluster').metadata().partition_columns))`)).toEqual([
    'day',
    'flag',
  ]);
});

test('executors leave out deleted rows, and a function is told the buckets of a local run', async () => {
  const { work, py } = deltaWork(s3);
  await py(`
for start in range(0, 900, 300):
    ids = range(start, start + 300)
    rows = pa.table({'k': [['b', None, 'a/é'][id % 3] for id in ids], 'id': ids, 'odd': [id % 2 for id in ids]})
    write_deltalake('in', rows, partition_by=['odd', 'k'], mode='append')
delete_rows('in', lambda rows: list(range(0, rows, 5)))
open('f.mjs', 'w').write("export const place = (id, k, { bucket, rows }) => [id, k, bucket, rows].join(' ');")`);
  const env = { ...spark.env, ...extensionEnv() };
  for (const [name, buckets] of Object.entries({ ranges: '--bucket-size 70', partitions: '--partition-by k' })) {
    const job = `run fn in --module f.mjs --args id,k ${buckets} --format delta`;
    await work.ok(`${job} -o local-${name}`, { env });
    const { stderr } = await work.ok(`${job} -o ${name} --spark local[2] --spark-shards 2`, { env });
    expect(stderr).not.toContain('This machine reads the whole input');
    const found = await py(`
import glob
in_order = lambda table: pa.concat_tables(pq.read_table(file, partitioning=None) for file in sorted(glob.glob(f'{table}/**/part-*', recursive=True)))
print(json.dumps([same(read('${name}'), read('local-${name}'), 'rows'), in_order('${name}').equals(in_order('local-${name}'))]))`);
    expect(found, name).toEqual([720, true]);
  }
});

test('after 25 commits Spark and deltalake read the table, also from its checkpoint alone', async () => {
  const { work, py } = deltaWork(s3);
  await py(`
for start in range(0, 500, 20):
    ids = range(start, start + 20)
    write_deltalake('s3://lake/days', pa.table({'id': ids, 'k': [['b', None, 'a/é'][id % 3] for id in ids]}), partition_by=['k'], mode='append')
open('f.mjs', 'w').write("export const label = (id) => 'row ' + id;")`);
  const env = { ...spark.env, ...s3.env, ...extensionEnv() };
  const job = 'run fn s3://lake/days --module f.mjs --args id --where id%10>0 --partition-by k --format delta --append';
  // The cluster makes the commit that gets the last checkpoint.
  for (let version = 0; version < 25; version++)
    await work.ok(`${job} --table-version ${version} -o s3://lake/years${version === 20 ? ` ${CLUSTER}` : ''}`, {
      env,
    });

  const found = await py(`
import shutil
from pyarrow import fs
store = fs.S3FileSystem(endpoint_override=${JSON.stringify(s3.endpoint)}, region='us-east-1')
for file in store.get_file_info(fs.FileSelector('lake/years', recursive=True)):
    if file.is_file:
        path = os.path.join('whole', os.path.relpath(file.path, 'lake/years'))
        os.makedirs(os.path.dirname(path), exist_ok=True)
        open(path, 'wb').write(store.open_input_file(file.path).read())
shutil.copytree('whole', 'trimmed')
for name in os.listdir('trimmed/_delta_log'):
    if name[:20].isdigit() and int(name[:20]) < 20: os.remove(f'trimmed/_delta_log/{name}')
print(json.dumps([DeltaTable('trimmed').version(), *(sorted(read(table).to_pylist(), key=lambda row: row['id']) for table in ('s3://lake/years', 'trimmed'))]))`);
  const rows = [...Array(500).keys()]
    .filter((id) => id % 10 > 0)
    .map((id) => ({ id, k: ['b', null, 'a/é'][id % 3], label: `row ${id}`, label_error: null }));
  expect(found).toEqual([24, rows, rows]);
  expect(await readWithSpark(work.dir, 'whole', 'trimmed')).toEqual([rows, rows]);
});
