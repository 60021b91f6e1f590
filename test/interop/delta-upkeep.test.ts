// Tables as their owners keep them for years: partitioned, compacted, with checkpoints and constraints.
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { inspect, merge, run, status } from '../../dist/index.js';
import { extensionEnv } from './delta-env.js';
import { deltaWork } from './delta-work.js';
import { startMoto } from './moto.js';

let moto;
beforeAll(async () => {
  moto = await startMoto();
  for (const [name, value] of Object.entries({ ...moto.env, ...extensionEnv() })) vi.stubEnv(name, value);
});
afterAll(() => moto.close());

function setUp() {
  const { work, py } = deltaWork(moto);
  const [sent, messages] = [[], []];
  const at = (name) => (name.startsWith('s3:') ? name : work.path(name));
  const one = ({ id }) => sent.push(Number(id)) && 1;
  const hooks = { onWarning: (line) => messages.push(line), onNote: (line) => messages.push(line) };
  const into = (output, input, rest) =>
    run(one, { input: at(input), output: at(output), format: 'delta', returns: 'int32', ...hooks, ...rest });
  const idsIn = (table) => py(`print(sorted(read('${table}')['id'].to_pylist()))`);
  return { work, py, into, idsIn, sent, messages };
}

test('a table is partitioned by any type and any text, and read back', async () => {
  const table = 't';
  const { work, py, into, sent } = setUp();
  await py(`
rows = every_type(list(range(20)))
odd = ['a/b', 'a b%20+é', '..', 'x' * 200, None, 'NULL', 'k=v#?']
pq.write_table(rows.set_column(1, 'text', pa.array([odd[i % 7] for i in range(20)])), 'in.parquet')`);
  const partitionBy = ['text', 'flag', 'tiny', 'single', 'price', 'day', 'moment', 'clock'];
  const job = { partitionBy, version: '1', args: 'id,text,moment', cacheDir: work.path('cache') };
  await into(table, 'in.parquet', job);
  await into('back.parquet', table, { format: 'parquet', replace: true });
  const found = await py(`
want = pq.read_table('in.parquet')
for got in read('${table}'), pq.read_table('back.parquet'): same(got.select(want.column_names), want, 'rows')
print(json.dumps([DeltaTable('${table}').metadata().partition_columns, read('${table}', where="text = 'a/b'").num_rows]))`);
  expect(found).toEqual([partitionBy, 3]);

  // On an empty machine the table answers for its rows, though the job reads columns that only the log has.
  await py(
    `rows = pq.read_table('in.parquet'); pq.write_table(pa.concat_tables([every_type([20]), rows]), 'in.parquet')`,
  );
  sent.length = 0;
  await into(table, 'in.parquet', { ...job, cacheDir: work.path('empty') });
  expect(sent.sort((a, b) => a - b)).toEqual([4, 11, 18, 20]);
});

test('a table on S3 is read back under any key', async () => {
  const { work, into } = setUp();
  const input = 's3://lake/a%20b/c#d?/t';
  writeFileSync(work.path('in.csv'), 'id,k\n1,e%2Ff\n');
  await into(input, 'in.csv', { partitionBy: 'k' });
  expect((await inspect({ input })).head).toMatchObject([{ id: 1n, k: 'e%2Ff' }]);
});

test('many interleaved partitions get a file each, with their rows in order', async () => {
  const { work, py } = setUp();
  await py(`
import numpy as np
ids = np.arange(700_000)
pq.write_table(pa.table({'id': ids, 'k': np.where(ids < 200_000, 7, ids % 40), 'noise': np.random.default_rng(1).random(len(ids))}), 'in.parquet')`);
  await work.ok('bucketize in.parquet --bucket-size 200000 -o b');
  await merge({ input: work.path('b'), drop: 'bucket', partitionBy: 'k', format: 'delta', output: work.path('t') });
  const found = await py(`
files = DeltaTable('t').file_uris()
ids = [pq.read_table(path, partitioning=None)['id'].to_pylist() for path in files]
print(json.dumps([len(files), all(each == sorted(each) for each in ids), read('t').sort_by('id').equals(pq.read_table('in.parquet'))]))`);
  expect(found).toEqual([40, true, true]);
});

test('after 25 commits a table is read from its checkpoint alone, and still knows its inputs', async () => {
  const { work, py, into, idsIn } = setUp();
  const append = (day) => into('t', `${day}.jsonl`, { append: true, partitionBy: 'k', type: 'k:string' });
  for (let day = 0; day < 25; day++) {
    writeFileSync(work.path(`${day}.jsonl`), JSON.stringify({ id: day, k: day % 3 ? `k${day % 3}` : null }));
    await append(day);
    if (day === 5) await py(`DeltaTable('t').optimize.compact()`);
  }
  const log = readdirSync(work.path('t/_delta_log'));
  expect(log.filter((name) => name.includes('checkpoint.')).map((name) => Number.parseInt(name, 10))).toEqual([10, 20]);
  for (const name of log.filter((each) => Number.parseInt(each, 10) < 20)) rmSync(work.path('t/_delta_log', name));
  await append(2);
  expect(await idsIn('t')).toEqual([...Array(25).keys()]);
  expect(await inspect({ input: work.path('t') })).toMatchObject({ rows: 25 });
  expect(await status({ input: work.path('t') })).toMatchObject({ rows: { done: 1 } });
  // Only the checkpoint's tombstones say which files may go.
  expect(await py(`print(len(DeltaTable('t').vacuum(0, enforce_retention_duration=False)))`)).toBe(6);
});

test('an append from a table that is appended to, compacted and trimmed adds each new row once', async () => {
  const { py, into, idsIn, sent, messages } = setUp();
  const add = (...ids) => `write_deltalake('s', pa.table({'id': ${JSON.stringify(ids)}}), mode='append')`;
  const compact = `DeltaTable('s').optimize.compact()`;
  const night = (...steps) => py(steps.join('\n')).then(() => into('t', 's', { append: true }));
  await night(add(1, 2), add(3), compact);
  await night(add(4));
  await night(compact);
  await night(add(5), compact, add(6), add(7));
  await night(`DeltaTable('s').delete('id in (1, 6)')`, add(8));
  expect([await idsIn('t'), sent.length, messages]).toEqual([[1, 2, 3, 4, 5, 6, 7, 8], 8, []]);

  await expect(night(`DeltaTable('s').update({'id': '20'}, predicate='id = 2')`)).rejects.toThrow(
    'changed files that hold old rows',
  );
  await night(`write_deltalake('s', pa.table({'id': [9]}), mode='overwrite')`);
  expect([(await idsIn('t')).slice(-2), messages]).toEqual([[8, 9], [expect.stringContaining('All rows are added')]]);
});

test('NOT NULL, comments and partitions outlast an overwrite with other columns', async () => {
  const { work, py, into } = setUp();
  await py(`
note = {'comment': 'kept'}
schema = pa.schema([pa.field('gone', pa.int64()), pa.field('k', pa.string(), metadata=note), pa.field('id', pa.int32(), False, note)])
write_deltalake('t', pa.Table.from_pylist([{'k': 'old', 'id': 1}], schema), partition_by=['k'], description='ours')`);
  writeFileSync(work.path('in.csv'), 'id,k\n2,new\n,bad\n');
  await expect(into('t', 'in.csv', { overwrite: true })).rejects.toThrow('is NOT NULL');
  await into('t', 'in.csv', { overwrite: true, limit: 1 });
  const found = await py(`
table = DeltaTable('t')
print(json.dumps([[(f.name, f.nullable, f.metadata) for f in table.schema().fields[:2]], table.metadata().partition_columns, table.metadata().description]))`);
  const note = { comment: 'kept' };
  expect(found).toEqual([
    [
      ['id', false, note],
      ['k', true, note],
    ],
    ['k'],
    'ours',
  ]);
});

test("days of Spark's legacy calendar stay marked so, and are never mixed with Gregorian ones", async () => {
  const { py, into } = setUp();
  const add = (table, year, isLegacy) => `
write_deltalake('${table}', pa.table({'id': [1], 'day': [dt.date(${year}, 1, 1)]}), mode='append')
path = max(DeltaTable('${table}').file_uris(), key=os.path.getmtime)
if ${isLegacy ? 'True' : 'False'}: pq.write_table(pq.read_table(path).replace_schema_metadata({'org.apache.spark.version': '3.5.0', 'org.apache.spark.legacyDateTime': ''}), path)`;
  const tables = {
    old: [
      [2020, false],
      [1, true],
    ],
    modern: [
      [2020, true],
      [1, false],
    ],
    mixed: [
      [1, true],
      [1, false],
    ],
  };
  await py(
    Object.entries(tables)
      .flatMap(([name, files]) => files.map((file) => add(name, ...file)))
      .join(''),
  );
  await into('a', 'old');
  await into('b', 'modern');
  await expect(into('c', 'mixed')).rejects.toThrow('legacy calendar');
  const marks = `[b'org.apache.spark.legacyDateTime' in (pq.read_metadata(DeltaTable(t).file_uris()[0]).metadata or {}) for t in 'ab']`;
  expect(await py(`print(json.dumps(${marks}))`)).toEqual([true, false]);
});
