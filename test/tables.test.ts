import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Float64, Int32, Table, tableFromIPC, Utf8, vectorFromArray } from 'apache-arrow';
import { parquetMetadata } from 'hyparquet';
import { expect, test } from 'vitest';
import { bucketize, enrich, inspect, merge, run } from '../dist/index.js';
import { echo } from './helpers/plugins.js';
import { column, columnNames, provider, texts, writeTable, writeTexts } from './helpers/tables.js';
import { airports, workdir } from './helpers/workdir.js';

const ints = (...values) => vectorFromArray(values, new Int32());
const strings = (...values) => vectorFromArray(values, new Utf8());

function setUp(files = {}) {
  const work = workdir();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(work.path(name)), { recursive: true });
    if (typeof content === 'string') writeFileSync(work.path(name), content);
    else writeTable(work.path(name), content instanceof Table ? content : new Table(content));
  }
  const at = (input, output, rest) => ({
    input: [input].flat().map((each) => work.path(each)),
    output: work.path(output),
    ...rest,
  });
  const cacheDir = work.path('cache');
  const rowsOf = async (input, rest) =>
    (await inspect({ input: [input].flat().map((each) => work.path(each)), limit: 10_000, ...rest })).head;
  return { work, at, cacheDir, rowsOf };
}

test('folder names are escaped, stay inside the output, and come back as the values', async () => {
  const keys = [
    'a/b',
    'x=y',
    '100%',
    '12:30',
    'two words',
    '..',
    '../../up',
    '007',
    'NULL',
    '',
    null,
    '__HIVE_DEFAULT_PARTITION__',
  ];
  const { work, at, rowsOf } = setUp({ 'in.parquet': { key: strings(...keys), id: ints(...keys.keys()) } });
  await bucketize(at('in.parquet', 'b', { partitionBy: 'key' }));
  expect(work.files().filter((name) => !/^b\/key=[^/]*\/part-0\.parquet$/.test(name))).toEqual([
    'b/_SUCCESS',
    'b/_manifest.json',
    'in.parquet',
  ]);
  expect(readdirSync(work.path('b'))).toEqual(
    expect.arrayContaining(['key=a%2Fb', 'key=x%3Dy', 'key=100%25', 'key=12%3A30', 'key=007', 'key=', 'key=%4EULL']),
  );
  // By the manifest, and by the names alone.
  for (const input of ['b', 'b/*/*.parquet'])
    expect((await rowsOf(input)).sort((a, b) => a.id - b.id).map(({ key }) => key)).toEqual(keys);
});

test('a plugin can read a partition column, which keeps its type and its place', async () => {
  const { work, at, cacheDir } = setUp({
    'in.parquet': { id: ints(1, 2, 3), zip: strings('10', '9', '10'), n: ints(10, 9, null) },
  });
  await bucketize(at('in.parquet', 'b', { partitionBy: 'n,zip' }));
  await enrich(echo('zip', 'copy'), at('b', 'e', { cacheDir }));
  await merge(at('e', 'out.parquet'));
  await run(echo('zip', 'copy'), at('in.parquet', 'run.parquet', { partitionBy: 'n,zip', cacheDir }));
  for (const out of [work.path('out.parquet'), work.path('run.parquet')]) {
    expect(columnNames(out)).toEqual(['id', 'zip', 'n', 'copy', 'copy_error']);
    expect(['n', 'zip', 'copy'].map((name) => column(out, name))).toEqual([
      [9, 10, null],
      ['9', '10', '10'],
      ['9', '10', '10'],
    ]);
  }
});

test("another writer's folder: its clutter is passed over, its parts are matched by name, and 10 follows 9", async () => {
  const { at, cacheDir, rowsOf } = setUp({
    't/_SUCCESS': '',
    't/_temporary/0/part-0.parquet': { id: ints(99) },
    't/n=10/zip=007/part-0.parquet': { id: ints(4), note: ints(null) },
    't/n=9/zip=010/.part-2.parquet.crc': 'crc',
    't/n=9/zip=010/part-10.parquet': { id: ints(3) },
    't/n=9/zip=010/part-2.parquet': { note: strings('b'), id: ints(2) },
    't/n=9/zip=010/part-1.parquet': { id: ints(1), note: strings('a') },
    't/n=9/zip=010/part-3.parquet': '',
    't/n=9/zip=010/part-4.parquet': new Table({ id: strings('x') }).slice(0, 0),
  });
  const expected = [
    { id: 1, note: 'a', n: 9, zip: '010' },
    { id: 2, note: 'b', n: 9, zip: '010' },
    { id: 3, note: null, n: 9, zip: '010' },
    { id: 4, note: null, n: 10, zip: '007' },
  ];
  expect(await rowsOf('t')).toEqual(expected);
  expect((await rowsOf('t', { type: 'n:string,ZIP:int32' }))[3]).toMatchObject({ n: '10', zip: 7 });
  expect(await enrich(echo('note', 'copy'), at('t', 'e', { cacheDir }))).toMatchObject({ enriched: 2, skipped: 2 });
  expect(await enrich(echo('note', 'copy'), at('t', 'e', { cache: false }))).toMatchObject({ requests: 0 });
  await merge(at('e', 'out.parquet'));
  expect(await rowsOf('out.parquet')).toEqual(expected.map((row) => ({ ...row, copy: row.note, copy_error: null })));
});

test('folder names above the inputs count where they tell them apart, and are never silently lost', async () => {
  const { rowsOf } = setUp({
    'x=0/y=1/a.parquet': { id: ints(1) },
    'x=0/y=2/a.parquet': { id: ints(2) },
    'm/y=1/a.parquet': { y: ints(1) },
    'm/y=2/a.parquet': { id: ints(2) },
  });
  for (const input of [['x=0/y=1', 'x=0/y=2/a.parquet'], 'x=0/y=*'])
    expect(await rowsOf(input)).toEqual([
      { id: 1, y: 1 },
      { id: 2, y: 2 },
    ]);
  expect(await rowsOf('x=0/y=1')).toEqual([{ id: 1 }]);
  await expect(rowsOf('m')).rejects.toThrow('"y" is a column of some files');
});

test('structs whose fields differ between files are matched by name', async () => {
  const { rowsOf } = setUp({
    'a.parquet': { s: vectorFromArray([{ x: 1, y: [true] }]) },
    'b.parquet': { s: vectorFromArray([{ z: 3, x: 2 }]) },
  });
  expect((await rowsOf(['b.parquet', 'a.parquet'])).map(({ s }) => s)).toEqual([
    { z: 3, x: 2, y: null },
    { z: null, x: 1, y: [true] },
  ]);
});

test('a real conflict names both files and leaves no output, and a Delta table is not read as plain files', async () => {
  const { work, at } = setUp({
    't/a.parquet': { id: ints(1) },
    't/b.parquet': { id: strings('x') },
    'd/_delta_log/0.json': '{}',
    'd/a.parquet': { id: ints(1) },
  });
  const before = work.files();
  await expect(bucketize(at('t', 'out'))).rejects.toMatchObject({
    code: 'failed',
    message: expect.stringMatching(/"id" is int32 in .*a\.parquet but string in .*b\.parquet/),
  });
  for (const input of ['d', 'd/*.parquet'])
    await expect(bucketize(at(input, 'out'))).rejects.toThrow('is a Delta table');
  await expect(bucketize(at('t/*.csv', 'out'))).rejects.toThrow('No file matches');
  expect(work.files()).toEqual(before);
});

test('--where, --distinct-on, --order-by and --limit apply in that order, and the sort is stable', async () => {
  const { at, rowsOf } = setUp({
    'in.parquet': {
      id: ints(0, 1, 2, 3, 4, 5),
      'the group': strings('b', 'a', null, 'b', 'a', 'B'),
      n: ints(1, 2, 3, 2, 2, null),
    },
  });
  const idsOf = async (options) => {
    await bucketize(at('in.parquet', 'b', { bucketSize: 2, columns: 'id', ...options }));
    return (await rowsOf('b')).map(({ id }) => id);
  };
  expect(await idsOf({ orderBy: 'N desc' })).toEqual([2, 1, 3, 4, 0, 5]);
  expect(await idsOf({ orderBy: '"the group" nulls first, id desc' })).toEqual([2, 5, 4, 1, 3, 0]);
  expect(await idsOf({ distinctOn: 'the group' })).toEqual([0, 1, 2, 5]);
  expect(await idsOf({ where: 'id <> 2', distinctOn: 'the group', orderBy: 'n desc', limit: 2 })).toEqual([1, 3]);
  expect(await idsOf({ where: 'false' })).toEqual([]);
  await expect(idsOf({ where: 'idd > 1' })).rejects.toMatchObject({
    code: 'usage',
    remedy: expect.stringContaining('Did you mean "id"'),
  });
  await expect(idsOf({ where: 'id >' })).rejects.toMatchObject({ code: 'usage' });
});

test('--where finds a column whatever its name holds', async () => {
  const names = ['größe', '名前', 'a.b (€)', 'say "hi"', '%', 'back\\slash', 'x-[y]'];
  const columns = Object.fromEntries(names.map((name, at) => [name, ints(...names.map((_, row) => +(row === at)))]));
  const { work } = setUp({ 'in.parquet': { id: ints(...names.keys()), ...columns } });
  const idsOf = async (where) => (await inspect({ input: work.path('in.parquet'), where })).head.map(({ id }) => id);
  for (const [at, name] of names.entries()) expect(await idsOf(`"${name.replaceAll('"', '""')}"=1`)).toEqual([at]);
  expect(await idsOf('(Größe=1)or(名前=1)')).toEqual([0, 1]);
  expect(await idsOf("COLUMNS('slash$') = 1")).toEqual([5]);
});

test('an input that has a `bucket` column works with run, and with --bucket-column', async () => {
  const { at, cacheDir, rowsOf } = setUp({ 'in.parquet': { bucket: strings('mine') } });
  await run(echo('bucket', 'copy'), at('in.parquet', 'out.parquet', { cacheDir }));
  expect(await rowsOf('out.parquet')).toEqual([{ bucket: 'mine', copy: 'mine', copy_error: null }]);
  await expect(bucketize(at('in.parquet', 'b'))).rejects.toMatchObject({
    code: 'usage',
    remedy: expect.stringContaining('--bucket-column'),
  });
  await bucketize(at('in.parquet', 'b', { bucketColumn: 'shard' }));
  expect(await rowsOf('b')).toEqual([{ bucket: 'mine', shard: 0 }]);
});

test('too many partitions are refused, and leave no output', async () => {
  const { work, at } = setUp({
    'in.parquet': {
      id: vectorFromArray(Int32Array.from({ length: 100_001 }, (_, row) => row)),
      one: vectorFromArray(new Int32Array(100_001)),
    },
  });
  await expect(bucketize(at('in.parquet', 'b', { partitionBy: 'id' }))).rejects.toThrow('more than 100,000 folders');
  expect(work.files()).toEqual(['in.parquet']);
});

test('enrichments of the same buckets merge side by side, and can be enriched again', async () => {
  const { work, at, cacheDir, rowsOf } = setUp();
  const rows = writeTexts(work.path('in.parquet'), texts(700));
  await bucketize(at('in.parquet', 'b', { bucketSize: 500 }));
  await bucketize(at('in.parquet', 'other', { bucketSize: 501 }));
  // Results this wide cut a bucket into more row groups than the other enrichment has.
  const wide = {
    ...echo('text', 'wide'),
    name: 'wide',
    call: async (inputs) => inputs.map((text) => text.padEnd(30_000)),
  };
  await enrich(wide, at('b', 'e1', { cacheDir }));
  await enrich(echo('id', 'number'), at('b', 'e2', { cacheDir }));
  await enrich(echo('number', 'again'), at('e2', 'e3', { cacheDir }));
  await merge(at(['e1', 'e2', 'e3'], 'out.parquet'));
  expect(columnNames(work.path('out.parquet')).join()).toBe(
    'id,text,wide,wide_error,number,number_error,again,again_error,bucket',
  );
  expect((await rowsOf('out.parquet')).map(({ text, wide, again }) => [text, wide.trim(), again])).toEqual(
    rows.map((text, row) => [text, text, String(row)]),
  );

  await enrich(echo('text', 'number'), at('b', 'clash', { cacheDir }));
  await expect(merge(at(['e2', 'clash'], 'no.parquet'))).rejects.toThrow('different columns named "number"');
  await expect(merge(at(['e2', 'other'], 'no.parquet'))).rejects.toThrow('not made from the same buckets');
});

test('--compression reaches every column, and JSONL and Arrow are chosen by name', async () => {
  const { work, at, cacheDir } = setUp({
    'in.parquet': { text: strings('a\n"b"', null), x: vectorFromArray([Number.NaN, 2], new Float64()) },
  });
  for (const [compression, codec] of Object.entries({
    zstd: 'ZSTD',
    gzip: 'GZIP',
    brotli: 'BROTLI',
    lz4: 'LZ4_RAW',
    none: 'UNCOMPRESSED',
  })) {
    await run(echo('text', 'copy'), at('in.parquet', 'out.parquet', { compression, cacheDir }));
    const { row_groups } = parquetMetadata(new Uint8Array(readFileSync(work.path('out.parquet'))).buffer);
    expect(row_groups[0].columns.map((chunk) => chunk.meta_data.codec)).toEqual(Array(4).fill(codec));
  }
  await bucketize(at('in.parquet', 'b'));
  for (const name of ['out.jsonl.gz', 'out.arrow']) await merge(at('b', name));
  expect(gunzipSync(readFileSync(work.path('out.jsonl.gz'))).toString()).toBe(
    '{"text":"a\\n\\"b\\"","x":null,"bucket":0}\n{"text":null,"x":2.0,"bucket":0}\n',
  );
  expect([...tableFromIPC(readFileSync(work.path('out.arrow'))).getChild('x')]).toEqual([Number.NaN, 2]);
  await expect(merge(at('b', 'out.xlsx'))).rejects.toMatchObject({ code: 'usage' });
});

test('a pipe in and a pipe out; a reader that leaves early is no failure', async () => {
  const [work, api] = [workdir(), await provider()];
  const piped = work.start(`run embed - --text name ${api.flags} --limit 2 -o -`, { env: { TMPDIR: work.dir } });
  piped.child.stdin.end('{"name":"a","id":9007199254740993}\n{"name":null,"id":2}\n');
  const { code, stdout } = await piped.ended;
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(
      /^\{"name":"a","id":9007199254740993,"embedding":\[[^\]]+\],"embedding_error":null\}\n\{"name":null,"id":2,"embedding":null,/,
    ),
  ]);
  expect(work.files().filter((name) => !name.startsWith('.home'))).toEqual([]);

  const early = work.start(`run embed ${airports} --text name ${api.flags} -o - --quiet`);
  early.child.stdout.once('data', () => early.child.stdout.destroy());
  expect(await early.ended).toMatchObject({ code: 0, stderr: '' });
  expect((await work.run('merge b -o - --json')).code).toBe(2);
});

test('inspect speaks to people and to scripts, and a plain Parquet job never loads DuckDB', async () => {
  const work = workdir();
  expect((await work.ok(`inspect ${airports} --limit 2`)).stdout).toMatch(
    /^3,376 rows, 7 columns, .* in 1 parquet file\n\nColumn +Type\n─.*\niata +string\n(.*\n)+00M +Thigpen .*\n00R .*\n$/,
  );
  expect((await work.ok(`inspect ${airports} --limit 1 --json`)).json).toMatchObject({
    rows: 3376,
    files: 1,
    head: [{ iata: '00M', latitude: 31.95376472 }],
  });

  writeFileSync(
    work.path('loaded.cjs'),
    "process.on('exit', () => console.log(Object.keys(require.cache).some((path) => path.includes('duckdb'))))",
  );
  const env = { NODE_OPTIONS: `--require ${work.path('loaded.cjs')}` };
  const loads = async (flags) =>
    (await work.ok(`bucketize ${airports} ${flags} -o b`, { env })).stdout.includes('true');
  expect([await loads('--partition-by country'), await loads('--order-by name')]).toEqual([false, true]);
});
