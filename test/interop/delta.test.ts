import { cpSync, existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { column, expectVectorsOf, provider, texts, until, writeTexts } from '../helpers/tables.js';
import { root } from '../helpers/workdir.js';
import { extensionEnv } from './delta-env.js';
import { deltaWork } from './delta-work.js';
import { gateTo } from './gate.js';
import { startMoto } from './moto.js';

const fixtures = join(root, 'fixtures/delta');
let moto;
let env;
beforeAll(async () => {
  moto = await startMoto();
  env = { ...moto.env, ...extensionEnv() };
});
afterAll(() => moto.close());

function setUp() {
  const { work, py } = deltaWork(moto);
  const ok = (args) => work.ok(args, { env });
  return { work, py, ok, run: (args) => work.run(args, { env }) };
}

test.each(['raw 100% é', 's3://lake/read/raw'])(
  '%s, from deltalake, reads as deltalake reads it at every version',
  async (table) => {
    const { py, ok } = setUp();
    await py(`
table = ${JSON.stringify(table.replace('100% ', ''))}
def rows(ids): return every_type(ids).add_column(1, 'key', pa.array([['a b/c=%é', None, 'x'][i % 3] for i in ids]))
write_deltalake(table, rows(range(40)), partition_by=['key', 'day'])
write_deltalake(table, rows(range(40, 60)), mode='append')
DeltaTable(table).delete('id % 7 = 0')
DeltaTable(table).update(updates={'text': "'changed'"}, predicate='id between 10 and 20')
DeltaTable(table).create_checkpoint()
write_deltalake(table, rows(range(60, 63)).append_column('late', pa.array([1, 2, 3])), mode='append', schema_mode='merge')
for version in range(5): pq.write_table(read(table, version), f'want-{version}.parquet')
if '://' not in table: os.rename(table, ${JSON.stringify(table)})`);
    for (const version of [0, 1, 2, 3])
      await ok(['merge', table, '--table-version', `${version}`, '-o', `got-${version}.parquet`]);
    await ok(['bucketize', table, '-o', 'buckets']);
    await ok('merge buckets --drop bucket -o got-4.parquet');
    const counts = await py(`
print([same(pq.read_table(f'got-{v}.parquet'), pq.read_table(f'want-{v}.parquet'), v) for v in range(5)])`);
    expect(counts).toEqual([40, 60, 51, 51, 54]);
    const { json } = await ok(['inspect', table, '--json']);
    expect(json).toMatchObject({ formats: ['delta'], rows: 54, partitions: ['key', 'day'] });
    expect(json.head.length).toBe(5);
  },
);

test('partition values of every type keep their types', async () => {
  const { py, ok } = setUp();
  await py(
    `write_deltalake('t', every_type(range(5)), partition_by=['flag', 'tiny', 'small', 'big', 'double', 'price', 'day', 'moment', 'clock'])`,
  );
  await ok('merge t -o got.parquet');
  expect(await py(`print(same(pq.read_table('got.parquet'), every_type(range(5)), 'typed'))`)).toBe(5);
});

test('tables with deletion vectors and column mapping read as Spark reads them, from a folder and from S3', async () => {
  const { py, ok } = setUp();
  const cases = readdirSync(join(fixtures, 'expected')).map((name) => /^(.*)-(\d+)\.parquet$/.exec(name).slice(1));
  await py(`
import boto3, pathlib
s3, root = boto3.client('s3'), pathlib.Path(${JSON.stringify(fixtures)})
for path in root.rglob('*'):
    if path.is_file(): s3.upload_file(str(path), 'lake', f'spark/{path.relative_to(root)}')`);
  for (const [table, version] of cases) {
    await ok(`merge ${fixtures}/${table} --table-version ${version} -o local-${table}-${version}.parquet`);
    await ok(`merge s3://lake/spark/${table} --table-version ${version} -o s3-${table}-${version}.parquet`);
  }
  const counts = await py(`
names = sorted(os.listdir('${fixtures}/expected'))
print([same(pq.read_table(f'{place}-{name}'), pq.read_table(f'${fixtures}/expected/{name}'), name) for name in names for place in ('local', 's3')])`);
  expect(counts).toEqual([30, 29, 30, 29, 150, 128, 126, 10].flatMap((count) => [count, count]));
});

test('rows come oldest file first, and after an append to the input only its rows are billed', async () => {
  const [{ work, py, ok }, api] = [setUp(), await provider()];
  const add = (from, to) =>
    py(
      `write_deltalake('s3://lake/grow/raw', pa.table({'id': range(${from}, ${to}), 'text': [f'text {i}' for i in range(${from}, ${to})]}), mode='append')`,
    );
  const command = `run embed s3://lake/grow/raw --text text ${api.flags} --format delta -o s3://lake/grow/out --json`;
  await add(0, 3000);
  await ok(command);
  expect((await ok(command)).json).toMatchObject({ rows: 3000, requests: 0 });
  await add(3000, 3020);
  expect((await ok(command)).json).toMatchObject({ rows: 3020, enriched: 20 });
  expect(api.report()).toMatchObject({ inputs: 3020, repeats: 0 });

  const seen = await py(`
table = DeltaTable('s3://lake/grow/out')
[file] = pa.table(table.get_add_actions(flatten=True)).to_pylist()
pq.write_table(table.to_pyarrow_table(), 'theirs.parquet')
print(json.dumps([[(each['version'], each['operation'], each['operationParameters']['mode']) for each in table.history()],
    [file[key] for key in ('num_records', 'min.id', 'max.id', 'null_count.embedding_error')], read('s3://lake/grow/out', 0).num_rows]))`);
  expect(seen).toEqual([
    [
      [1, 'WRITE', 'Overwrite'],
      [0, 'WRITE', 'Overwrite'],
    ],
    [3020, 0, 3019, 3020],
    3000,
  ]);
  expectVectorsOf(work.path('theirs.parquet'), texts(3020));
});

test('the rows of large files keep their order', async () => {
  const { work, py, ok } = setUp();
  await py(`
for start in (0, 300_000): write_deltalake('t', pa.table({'id': pa.array(range(start, start + 300_000), pa.int32())}), mode='append')`);
  await ok('bucketize t --bucket-size 250000 -o buckets');
  await ok('merge buckets -o out.parquet');
  const ids = column(work.path('out.parquet'), 'id');
  expect([ids.length, ids.findIndex((id, row) => id !== row)]).toEqual([600_000, -1]);
});

test('deletion vectors hold across the windows of a large file, beside files that are whole or have to be cast', async () => {
  const { py, ok } = setUp();
  await py(`
import numpy as np
def rows(start, count, **point):
    ids = np.arange(start, start + count)
    floats = (np.arange(count * 64) + start).astype('float32')
    vector = pa.ListArray.from_arrays(np.arange(count + 1, dtype='int32') * 64, floats)
    return pa.table({'id': ids, 'vector': vector, 'point': [point] * count})
write_deltalake('t', rows(0, 30, x=1))
for start, count in ((30, 90_000), (90_030, 7), (90_037, 3)):
    write_deltalake('t', rows(start, count, x=2, y=3), mode='append', schema_mode='merge')
delete_rows('t', lambda count: {30: [0, 29], 90_000: [*range(0, 90_000, 17), 89_999], 7: range(7), 3: []}[count])`);
  await ok('merge t -o got.parquet');
  const [count, ...ends] = await py(`
got, want = pq.read_table('got.parquet'), read('t').sort_by('id')
assert got.equals(want.cast(got.schema))
print([got.num_rows, got['id'][0].as_py(), got['id'][-1].as_py()])`);
  expect([count, ends]).toEqual([28 + 90_000 - 5296 + 3, [1, 90_039]]);
  const { json } = await ok('inspect t --limit 30 --json');
  expect([json.rows, json.head.slice(27).map(({ id }) => id)]).toEqual([count, [28, 31, 32]]);
});

test('deltalake reads every type that is written, and skips no file by its statistics that it should read', async () => {
  const { py, ok } = setUp();
  await py(`
os.mkdir('in')
table = every_type(range(50))
pq.write_table(table.set_column(1, 'text', table['text'].dictionary_encode()), 'in/a.parquet', row_group_size=7)`);
  await ok('merge in --format delta -o t');
  await ok('merge t -o back.parquet');
  const stats = await py(`
want = every_type(range(50))
for got in (read('t'), DeltaTable('t').to_pyarrow_table(), pq.read_table('back.parquet')): same(got, want, 'types')
[file] = pa.table(DeltaTable('t').get_add_actions(flatten=True)).to_pylist()
bounded = []
for name in want.column_names:
    values = [value for value in want[name].to_pylist() if value is not None]
    if file.get(f'min.{name}') is None: continue
    assert file[f'min.{name}'] <= min(values) and file[f'max.{name}'] >= max(values), (name, file)
    assert file[f'null_count.{name}'] == 50 - len(values), name
    bounded.append(name)
assert read('t', where="moment > '2023-11-14T22:13:20.000001Z'").num_rows == 20
print(json.dumps([bounded, file['max.point.x']]))`);
  expect(stats[0]).toEqual(
    expect.arrayContaining([
      'id',
      'tiny',
      'small',
      'big',
      'single',
      'double',
      'price',
      'huge',
      'day',
      'moment',
      'clock',
    ]),
  );
  expect(stats[1]).toBe(48);
});

test("an append is remembered through deltalake's compaction, checkpoint, log clean-up and vacuum", async () => {
  const { work, py, ok, run } = setUp();
  await py(`
schema = pa.schema([pa.field('id', pa.int64(), False), ('text', pa.string())])
write_deltalake('t', pa.table({'id': [0], 'text': ['theirs']}, schema), configuration={'delta.logRetentionDuration': 'interval 0 seconds'})
for name, id in (('a', 1), ('b', 2), ('null', None)):
    os.mkdir(name)
    pq.write_table(pa.table({'text': [name], 'id': pa.array([id], pa.int64())}), f'{name}/x.parquet')`);
  expect((await run('merge a --format delta -o t')).stderr).toContain('bucketline did not write');
  await ok('merge a --format delta --append -o t');
  expect((await run('merge null --format delta --append -o t')).stderr).toMatch(/Column "id" of t is NOT NULL/);
  await py(`
table = DeltaTable('t')
table.optimize.compact()
table.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
table = DeltaTable('t')
table.create_checkpoint()
table.cleanup_metadata()`);
  expect(work.files('t/_delta_log')).not.toContain('00000000000000000001.json');
  expect((await ok('merge a --format delta --append -o t --json')).json.upToDate).toBe(true);
  await ok('merge b --format delta --append -o t');
  const textsOf = () => py(`print(json.dumps(sorted(read('t')['text'].to_pylist())))`);
  expect(await textsOf()).toEqual(['a', 'b', 'theirs']);
  expect((await run('merge null --format delta --overwrite -o t')).stderr).toMatch(/Column "id" of t is NOT NULL/);
  await ok('merge null --drop id --format delta --overwrite -o t');
  expect(await textsOf()).toEqual(['null']);
});

test("Spark's tables are replaced with their deletion vectors, or refused by name", async () => {
  const { work, py, ok, run } = setUp();
  for (const name of ['deletion-vectors', 'v2-checkpoint', 'column-mapping-name'])
    cpSync(join(fixtures, name), work.path(name), { recursive: true });
  for (const name of ['deletion-vectors', 'v2-checkpoint']) {
    await ok(`merge ${fixtures}/column-mapping-id --format delta --overwrite -o ${name}`);
    const want = `${fixtures}/expected/column-mapping-id-7.parquet`;
    expect(await py(`print(same(read('${name}'), pq.read_table('${want}'), '${name}'))`)).toBe(29);
  }
  const refused = await run('merge v2-checkpoint --format delta --append -o column-mapping-name');
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining('uses columnMapping')]);
});

test.each(['t', 's3://lake/race/t'])('writers that commit to %s at once lose nothing', async (table) => {
  const [{ work, py, ok }, api] = [setUp(), await provider()];
  const names = ['a', 'b', 'c', 'd'];
  for (const name of names) writeTexts(work.path(`${name}.parquet`), texts(100, name));
  const append = (name) => ok(`run embed ${name}.parquet --text text ${api.flags} --format delta --append -o ${table}`);
  await Promise.all(names.slice(0, 2).map(append));
  // deltalake commits without pause until both of ours have, so they lose versions to it.
  const rival = py(`
row = DeltaTable('${table}').to_pyarrow_table().slice(0, 1).set_column(1, 'text', pa.array(['rival']))
open('started', 'w').close()
count = 0
while not os.path.exists('done'):
    write_deltalake('${table}', row, mode='append')
    count += 1
print(count)`);
  await Promise.race([rival, until(() => existsSync(work.path('started')))]);
  await Promise.all(names.slice(2).map(append)).finally(() => writeFileSync(work.path('done'), ''));
  const count = await rival;
  const [version, found] = await py(
    `print(json.dumps([DeltaTable('${table}').version(), sorted(read('${table}')['text'].to_pylist())]))`,
  );
  expect(version).toBe(3 + count);
  expect(found).toEqual([...names.flatMap((name) => texts(100, name)), ...Array(count).fill('rival')].sort());
});

test.each([
  ['in the upload of a data file', /partNumber=2/, 'stall', 0],
  ['just before its commit', /^PUT .*_delta_log\/\d+\.json/, 'stall', 0],
  ['just after its commit', /^PUT .*_delta_log\/\d+\.json/, 'mute', 1],
])(
  'a write that is killed %s leaves a valid table, and the next adds its rows once',
  async (name, place, action, landed) => {
    const { work, py, ok } = setUp();
    const table = `s3://lake/killed/${name.replaceAll(' ', '-')}`;
    await py(`
for name, start in (('a', 0), ('b', 1000)):
    os.mkdir(name)
    pq.write_table(pa.table({'id': range(start, start + 1000), 'noise': [os.urandom(9000) for _ in range(1000)]}), f'{name}/x.parquet')`);
    const state = () =>
      py(`
import boto3
table = DeltaTable('${table}') if DeltaTable.is_deltatable('${table}') else None
ids = sorted(table.to_pyarrow_table(columns=['id'])['id'].to_pylist()) if table else []
assert ids == list(range(len(ids)))
print(json.dumps([len(ids), len(boto3.client('s3').list_multipart_uploads(Bucket='lake').get('Uploads', []))]))`);
    // The first makes the table, and the second adds to it.
    for (const [before, input] of ['a', 'b'].entries()) {
      const command = `merge ${input} --format delta --append -o ${table}`;
      const gate = await gateTo(moto, (line) => place.test(line) && action);
      const { child, ended } = work.start(command, { env: gate.env });
      await until(() => gate.seen.some((line) => (landed ? line.startsWith('muted') : place.test(line))));
      child.kill('SIGKILL');
      await ended;
      expect((await state())[0]).toBe(1000 * (before + landed));
      await ok(command);
      expect(await state()).toEqual([1000 * (before + 1), 0]);
    }
  },
);

test('a missing data file, an unknown feature and a missing extension are named', async () => {
  const { work, run } = setUp();
  cpSync(join(fixtures, 'v2-checkpoint'), work.path('t'), { recursive: true });
  const unloaded = await work.run('inspect t', { env: { BUCKETLINE_DUCKDB_EXTENSIONS: work.dir } });
  expect([unloaded.code, unloaded.stderr]).toEqual([1, expect.stringContaining('duckdb-extension-delta==')]);

  const features = ['deletionVectors', 'v2Checkpoint', 'teleport'];
  const protocol = { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: features, writerFeatures: features };
  writeFileSync(work.path('t/_delta_log/00000000000000000004.json'), JSON.stringify({ protocol }));
  expect((await run('bucketize t -o out')).stderr).toContain('teleport');

  const name = readdirSync(work.path('t')).find((each) => each.endsWith('.parquet'));
  rmSync(work.path('t', name));
  const missing = await run('bucketize t --table-version 3 -o out');
  expect([missing.code, missing.stderr]).toEqual([1, expect.stringMatching(new RegExp(`${name}[^]*VACUUM`))]);
});
