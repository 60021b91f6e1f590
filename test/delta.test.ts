import { cpSync, mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { Float64, Int32, Table, Uint8, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { readDeltaVersion } from '../dist/dataset/delta/index.js';
import { bucketize, enrich, InputError, inspect, merge, run, status } from '../dist/index.js';
import { column, writeTable, writeTexts } from './helpers/tables.js';
import { root, workdir } from './helpers/workdir.js';

// Writing needs no DuckDB, so the log is judged here as text. test/interop/delta.test.ts has Delta's own readers.

function setUp(files = { 'a.parquet': ['a', 'b'], 'b.parquet': ['c'], 'c.parquet': ['d'] }) {
  const work = workdir();
  for (const [name, texts] of Object.entries(files)) writeTexts(work.path(name), texts);
  const sent = [];
  const plugin = {
    name: 'upper',
    identity: 'upper',
    reads: ['text'],
    adds: [{ name: 'upper', type: new Utf8() }],
    cache: false,
    input: (row) => row.text,
    call: async (inputs) => sent.push(...inputs) && inputs.map((text) => text.toUpperCase()),
  };
  const paths = (input) => [input].flat().map((name) => work.path(name));
  const output = work.path('t');
  const write = (input, rest) => run(plugin, { input: paths(input), output, format: 'delta', ...rest });
  const commitAt = (version) => work.path('t/_delta_log', `${String(version).padStart(20, '0')}.json`);
  const commits = () =>
    readdirSync(work.path('t/_delta_log'))
      .filter((name) => /^\d+\.json$/.test(name))
      .map((_, version) => readFileSync(commitAt(version), 'utf8').trim().split('\n').map(JSON.parse));
  function liveTexts() {
    const files = new Set();
    for (const { add, remove } of commits().flat()) add ? files.add(add.path) : files.delete(remove?.path);
    return [...files].flatMap((path) => column(work.path('t', path), 'text'));
  }
  const commit = (...actions) =>
    writeFileSync(commitAt(commits().length), actions.map((each) => JSON.stringify(each)).join('\n'));
  const metadata = () => commits()[0].find((action) => action.metaData).metaData;
  return { work, output, sent, plugin, write, commits, commit, metadata, liveTexts };
}

test('a table is made with statistics, left alone by a second run, and replaced as a new version', async () => {
  const { work, output, sent, write, commits, metadata, liveTexts } = setUp();
  await write('a.parquet');
  expect(JSON.parse(commits()[0].find((action) => action.add).add.stats)).toEqual({
    numRecords: 2,
    minValues: { id: 0, text: 'a', upper: 'A' },
    maxValues: { id: 1, text: 'b', upper: 'B' },
    nullCount: { id: 0, text: 0, upper: 0, upper_error: 2 },
  });
  expect(await write('a.parquet')).toMatchObject({ rows: 2, cached: 2 });
  expect([commits().length, sent]).toEqual([1, ['a', 'b']]);
  expect(await status({ input: output })).toMatchObject({ finished: true, rows: { done: 2 } });

  await write('b.parquet');
  expect(liveTexts()).toEqual(['c']);
  expect(await readDeltaVersion(output)).toEqual({ id: metadata().id, version: 1 });
  expect(await readDeltaVersion(work.dir)).toBeUndefined();
  expect(readdirSync(output).filter((name) => !name.endsWith('.parquet'))).toEqual(['_delta_log']);
});

test('an append adds each file once', async () => {
  const { work, sent, write, commits, liveTexts } = setUp();
  const append = (input, rest) => write(input, { append: true, ...rest });
  await append('a.parquet');
  await append('b.parquet');
  utimesSync(work.path('a.parquet'), 1, 1);
  await append(['b.parquet', 'a.parquet']);
  await expect(append(['b.parquet', 'c.parquet'], { limit: 5 })).rejects.toThrow('with another --where');
  await expect(append('a.parquet', { limit: 1 })).rejects.toThrow('with another --where');
  await expect(append('c.parquet', { as: 'other' })).rejects.toThrow('it has no column "other"');
  await expect(write('c.parquet')).rejects.toThrow('to which rows were appended');
  expect([commits().length, liveTexts(), sent]).toEqual([2, ['a', 'b', 'c'], ['a', 'b', 'c']]);

  await append(['b.parquet', 'c.parquet']);
  expect([liveTexts(), sent.length]).toEqual([['a', 'b', 'c', 'd'], 4]);

  // What has been replaced is no longer there, and so can be added again.
  await write('c.parquet', { overwrite: true });
  await append('c.parquet');
  await append('a.parquet');
  expect(liveTexts()).toEqual(['d', 'a', 'b']);
});

test('merge knows the files of the folder that it appends', async () => {
  const { work, output, liveTexts } = setUp();
  const append = () => merge({ input: work.path('in'), output, format: 'delta', append: true });
  mkdirSync(work.path('in'));
  cpSync(work.path('a.parquet'), work.path('in/a.parquet'));
  expect([(await append()).upToDate, (await append()).upToDate]).toEqual([false, true]);
  cpSync(work.path('b.parquet'), work.path('in/b.parquet'));
  await bucketize({ input: work.path('in'), output: work.path('split') });
  const whole = merge({ input: work.path('split'), drop: 'bucket', output, format: 'delta', append: true });
  await expect(whole).rejects.toThrow(/A part of the input .*a\.parquet/);
  await append();
  expect(liveTexts()).toEqual(['a', 'b', 'c']);
});

test('failed rows hold an append back, and the next run sends only those', async () => {
  const { output, sent, plugin, write, liveTexts } = setUp();
  const { call } = plugin;
  plugin.call = (inputs) => (inputs.includes('b') ? Promise.reject(new InputError('not today')) : call(inputs));
  await expect(write('a.parquet', { append: true })).rejects.toMatchObject({
    code: 'failed',
    message: expect.stringContaining('Nothing was appended: 1 of 2 rows failed'),
  });
  expect((await status({ input: output })).errors).toMatchObject([{ message: 'not today', rows: 1 }]);
  plugin.call = call;
  await write('a.parquet', { append: true });
  expect([liveTexts(), sent]).toEqual([
    ['a', 'b'],
    ['a', 'b'],
  ]);
});

test('appends that commit at once each get a version', async () => {
  const names = ['p', 'q', 'r', 's'];
  const { write, commits, liveTexts } = setUp(Object.fromEntries(names.map((name) => [`${name}.parquet`, [name]])));
  await Promise.all(names.map((name) => write(`${name}.parquet`, { append: true })));
  expect(liveTexts().sort()).toEqual(names);
  expect(commits().map((actions) => actions.some((action) => action.metaData))).toEqual([true, false, false, false]);
});

test('a writer that loses its version appends after the winner, and replaces nothing unseen', async () => {
  const { work, plugin, write, commits, commit, liveTexts } = setUp();
  await write('a.parquet');
  const { call } = plugin;
  function addRival(name) {
    plugin.call = (inputs) => {
      plugin.call = call;
      writeTexts(work.path('t', name), [name]);
      commit({ add: { path: name, partitionValues: {}, size: 1, modificationTime: 1, dataChange: true } });
      return call(inputs);
    };
  }
  addRival('x');
  await expect(write('b.parquet')).rejects.toMatchObject({ code: 'try-later' });
  expect(work.files('t').filter((name) => name.startsWith('part-')).length).toBe(1);
  await expect(write('b.parquet')).rejects.toThrow('bucketline did not write');
  addRival('y');
  await write('b.parquet', { append: true });
  expect([commits().length, liveTexts()]).toEqual([4, ['a', 'b', 'x', 'y', 'c']]);
});

test('a table that asks for more than bucketline does is refused by name, untouched', async () => {
  const { work, write, commit, metadata } = setUp();
  await write('a.parquet');
  const protocol = (...writerFeatures) => ({ protocol: { minReaderVersion: 1, minWriterVersion: 7, writerFeatures } });
  const generated = metadata().schemaString.replace('{}', '{"delta.generationExpression":"1"}');
  for (const [name, change, features = []] of [
    ['rowTracking', {}, ['rowTracking']],
    ['columnMapping', { configuration: { 'delta.columnMapping.mode': 'name' } }],
    ['constraint odd (hash(id) < 1) that calls hash', { configuration: { 'delta.constraints.odd': 'hash(id) < 1' } }],
    ['that has "c"', { configuration: { 'delta.constraints.quotes': 'text = "c"' } }],
    ["that has 'c''d'", { configuration: { 'delta.constraints.joined': "text != 'c''d'" } }],
    ['that has -- 1', { configuration: { 'delta.constraints.comment': 'id < 9 -- 1' } }],
    ['appendOnly', { configuration: { 'delta.appendOnly': 'true' } }],
    ['generated column "id"', { schemaString: generated }],
  ]) {
    commit(protocol(...features), { metaData: { ...metadata(), ...change } });
    const before = work.files();
    await expect(write('b.parquet', { overwrite: true })).rejects.toThrow(name);
    expect(work.files()).toEqual(before);
  }
});

test('an invariant is checked, and so is a constraint that another writer adds meanwhile', async () => {
  const { write, plugin, commit, metadata, liveTexts } = setUp();
  await write('a.parquet');
  const invariant = JSON.stringify({
    'delta.invariants': JSON.stringify({ expression: { expression: "text < 'd'" } }),
  });
  const metaData = { ...metadata(), schemaString: metadata().schemaString.replace('{}', invariant) };
  commit({ metaData });
  await expect(write('c.parquet', { append: true })).rejects.toThrow(/an invariant on "id" .*: text = d\.$/);

  const { call } = plugin;
  plugin.call = (inputs) => {
    commit({ metaData: { ...metaData, configuration: { 'delta.constraints.late': "text != 'c'" } } });
    return call(inputs);
  };
  await expect(write('b.parquet', { append: true })).rejects.toThrow(/a new constraint|constraint late/);
  expect(liveTexts()).toEqual(['a', 'b']);
});

test('a type that Delta lacks is refused before anything is sent, and a NaN leaves its file without bounds', async () => {
  const { work, sent, write, commits } = setUp({});
  const columns = {
    text: vectorFromArray(['a', 'b'], new Utf8()),
    small: vectorFromArray([1, 2], new Uint8()),
    odd: vectorFromArray([1, Number.NaN], new Float64()),
    none: vectorFromArray([null, null], new Int32()),
  };
  writeTable(work.path('in.parquet'), new Table(columns));
  await expect(write('in.parquet')).rejects.toThrow('Column "small" is uint8, and Delta has no such type');
  expect(sent).toEqual([]);
  await write('in.parquet', { columns: ['text', 'odd', 'none'] });
  const { maxValues, nullCount } = JSON.parse(commits()[0].find((action) => action.add).add.stats);
  expect([maxValues, nullCount.none]).toEqual([undefined, 2]);
});

test('the files of a table are not read as plain Parquet, by their own names or by that of a partition', async () => {
  const table = `${root}/fixtures/delta/column-mapping-name`;
  const partition = `${table}/${readdirSync(table).find((name) => name.endsWith('=north'))}`;
  const files = readdirSync(partition).map((name) => `${partition}/${name}`);
  for (const input of [partition, `${partition}/*.parquet`, files])
    await expect(inspect({ input })).rejects.toThrow('column-mapping-name is a Delta table');
});

test('wrong usage and a damaged log are explained', async () => {
  const { work, output, write } = setUp();
  await expect(write('a.parquet', { format: 'parquet', append: true })).rejects.toThrow('--append is not for parquet');
  await expect(write('a.parquet', { tableVersion: 0 })).rejects.toThrow('--table-version is for one Delta table');
  cpSync(work.path('b.parquet'), work.path('t/b.parquet'));
  await expect(write('a.parquet', { overwrite: true })).rejects.toThrow('is not a Delta table, and holds other files');

  const input = `${root}fixtures/delta/deletion-vectors`;
  await expect(inspect({ input, tableVersion: 6 })).rejects.toMatchObject({ remedy: 'Give one from 0 to 5.' });
  const enriching = enrich('exec', { input, tableVersion: 6, command: 'cat', output: work.path('e') });
  await expect(enriching).rejects.toMatchObject({ remedy: 'Give one from 0 to 5.' });
  cpSync(input, output, { recursive: true });
  writeFileSync(work.path('t/_delta_log/00000000000000000005.json'), '{"add":');
  await expect(bucketize({ input: output, output: work.path('out') })).rejects.toThrow('05.json is not JSON');
});
