import { mkdtempSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { Table, tableToIPC, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { convertFiles } from '../dist/formats/input/convert-files.js';
import { detectFormat } from '../dist/formats/input/detect-format.js';
import { readTable } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

function plain(value, type) {
  if (value === null) return null;
  if (/^Decimal/.test(type)) return `${value}e-${type.scale}`;
  if (/^(Date|Timestamp)/.test(type)) return new Date(value).toISOString().replace('T00:00:00.000Z', '');
  if (/^List/.test(type)) return [...value].map((item) => plain(item, type.children[0].type));
  if (!/^Struct/.test(type)) return value;
  return Object.fromEntries(type.children.map((field) => [field.name, plain(value[field.name], field.type)]));
}

const columnsOf = (table) =>
  Object.fromEntries(
    table.schema.fields.map(({ name, type }, index) => [
      name,
      [...table.getChildAt(index)].map((value) => plain(value, type)),
    ]),
  );

async function convertAll(contents, { types = {}, signal, ...options } = {}) {
  const { path } = workdir();
  const files = [];
  for (const [name, content] of Object.entries(contents)) {
    writeFileSync(path(name), content);
    files.push({ name, path: path(name), format: await detectFormat({ name, path: path(name) }) });
  }
  const messages = [];
  const say = (message) => messages.push(message);
  const paths = await convertFiles(
    files,
    { header: true, ...options, types: new Map(Object.entries(types)) },
    { scratch: mkdtempSync(path('scratch-')), signal, onWarning: say, onNote: say },
  );
  const parts = paths.map((each) => columnsOf(readTable(each)));
  return { parts, columns: parts[0], said: messages.join('\n') };
}

const csv = (content, options?) => convertAll({ 'in.csv': content }, options);
const json = (content, options?) => convertAll({ 'in.jsonl': content }, options);

/** A CSV file from its columns. */
function sheet(columns, delimiter = ',') {
  const cells = Object.values(columns);
  const rows = cells[0].map((_, row) => cells.map((column) => column[row]));
  return [Object.keys(columns), ...rows].map((row) => `${row.join(delimiter)}\n`).join('');
}

/** `id,name\n1,Ann\n2,Bob\n` from the zstd command, with a checksum. */
const ZSTD = Buffer.from('28b52ffd0458a1000069642c6e616d650a312c416e6e0a322c426f620a6b4a7e0d', 'hex');
const PEOPLE = { id: [1n, 2n], name: ['Ann', 'Bob'] };

describe('CSV', () => {
  test('a column gets a type only if no value changes', async () => {
    const texts = {
      zip: ['00501', '10001'],
      phone: ['+15551234567', '+15557654321'],
      code: ['0E0', '12E3'],
      huge: ['1'.repeat(40), '1'],
      overflow: ['1.0e400', '1.5'],
      missing: ['NA', '1'],
      noDay: ['2023-02-29', '2024-01-01'],
      nanos: ['2024-01-01T00:00:00.123456789', '2024-01-01T00:00:00'],
      someZoned: ['2024-01-01T00:00:00Z', '2024-01-01T00:00:00'],
      address: ['192.168.100.200', '10.100.100.100'],
    };
    const { columns, said } = await csv(
      sheet({
        ...texts,
        id: ['9007199254740993', '-9223372036854775808'],
        longer: ['9223372036854775808', ''],
        float: ['0.30000000000000004', '1e-05'],
        special: ['NaN', '-1.5'],
        exact: ['0.12345678901234567891', '-2'],
        idOrFloat: ['9007199254740993', '0.5'],
        flag: ['TRUE', 'false'],
        day: ['2024-02-29', ''],
        dmy: ['01/02/2024', '13/2/2024'],
        at: ['2024-01-02 03:04', '2024-01-02T03:04:05.678'],
        zoned: ['2024-01-02 03:04+02:00', '2024-01-02T03:04:05Z'],
      }),
    );
    expect(columns).toEqual({
      ...texts,
      id: [9007199254740993n, -9223372036854775808n],
      longer: ['9223372036854775808e-0', null],
      float: [0.30000000000000004, 0.00001],
      special: [Number.NaN, -1.5],
      exact: ['12345678901234567891e-20', '-200000000000000000000e-20'],
      idOrFloat: ['90071992547409930e-1', '5e-1'],
      flag: [true, false],
      day: ['2024-02-29', null],
      dmy: ['2024-02-01', '2024-02-13'],
      at: ['2024-01-02T03:04:00.000Z', '2024-01-02T03:04:05.678Z'],
      zoned: ['2024-01-02T01:04:00.000Z', '2024-01-02T03:04:05.000Z'],
    });
    expect(said).toMatch(/^The times in the column "zoned" were moved to UTC[^\n]*$/);
  });

  test('the last row of the last file decides a type for all', async () => {
    const numbers = Array.from({ length: 50_000 }, (_, index) => String(index));
    const { parts } = await convertAll({
      'a.csv': 'n,x\n1,1\n',
      'b.csv': sheet({ x: [...numbers, '0.5'], n: [...numbers, 'none'] }),
      'c.csv': 'x,n\n',
    });
    expect(parts[0]).toEqual({ n: ['1'], x: [1] });
    expect(parts[1].n.join()).toBe([...numbers, 'none'].join());
    expect(parts[2]).toEqual({ x: [], n: [] });
  });

  test('rows keep their order when several threads read them', async () => {
    const n = Array.from({ length: 100_000 }, (_, index) => index);
    const { columns } = await csv(sheet({ n, even: n.map((index) => index % 2 === 0), text: n.map(() => '"a\n1,b"') }));
    expect(columns.n.join()).toBe(n.join());
  });

  test('what can be read in two ways stays text until --type settles it', async () => {
    const text = sheet(
      { Price: ['1,5', '1,234'], day: ['01/02/2024', '03/04/2024'], n: ['1.234', '5'], m: ['1,234', '5'] },
      ';',
    );
    const guessed = await csv(text);
    expect(guessed.columns).toEqual({
      Price: [1.5, 1.234],
      day: ['01/02/2024', '03/04/2024'],
      n: ['1.234', '5'],
      m: ['1,234', '5'],
    });
    expect(guessed.said).toMatch(/'day:date\(dmy\)'.*\n.*'n:int64'.*\n.*'m:float64'/);
    const stated = await csv(text, { types: { price: 'decimal(5,3)', day: 'date(mdy)', n: 'int32', m: 'float64' } });
    expect(stated.columns).toEqual({
      Price: ['1500e-3', '1234e-3'],
      day: ['2024-01-02', '2024-03-04'],
      n: [1234, 5],
      m: [1.234, 5],
    });
    expect(stated.said).toBe('');
  });

  test.each([
    ['int64', '1.5'],
    ['int32', '2147483648'],
    ['float32', '16777217'],
    ['float64', '9007199254740993'],
    ['decimal(5,2)', '1.005'],
    ['date', '2024-02-30'],
    ['timestamp', '2024-01-01 00:00:00.1234567'],
    ['bool', 'maybe'],
  ])('--type %s refuses %s, in JSON too', async (type, value) => {
    const options = { types: { v: type } };
    const problem = `"${value}" in the column "v" does not fit the type ${type}`;
    await expect(csv(`a,v\n"x\ny",\n\nz,${value}\n`, options)).rejects.toThrow(`in.csv, line 5: ${problem}`);
    await expect(json(`{"v":null}\n{"v":"${value}"}`, options)).rejects.toThrow(`in.jsonl, line 2: ${problem}`);
  });

  test('wrong options are usage errors', async () => {
    const usage = (options, remedy) =>
      expect(csv('name\nx\n', options)).rejects.toMatchObject({
        code: 'usage',
        remedy: expect.stringContaining(remedy),
      });
    await usage({ types: { nmae: 'string' } }, 'name');
    await usage({ types: { name: 'varchar' } }, 'decimal(p,s)');
    await usage({ encoding: 'klingon' }, 'windows-1252');
    await usage({ delimiter: '"' }, 'tab');
  });

  test.each([
    ['a byte-order mark and mixed line ends', '\ufeffid,name\r\n1,Ann\r2,Bob\n', ''],
    ['UTF-16', iconv.encode('id\tname\r\n1\tAnn\r\n2\tBob', 'utf-16le', { addBOM: true }), ''],
    ['UTF-16 without a mark', iconv.encode('id,name\n1,Ann\n2,Bob\n', 'utf-16be'), ''],
    ['sep=', 'sep=|\nid|name\n1|Ann\n2|Bob\n', ''],
    ['a title', 'Staff, as of May\n\nid;name\n1;Ann\n2;Bob\n', 'line 3 was taken as the header'],
    ['empty rows', '\nid,name\n1,Ann\n\n,\n2,Bob,\n\n', 'left out 1 row'],
    ['gzip in two members', Buffer.concat([gzipSync('id,name\n1,Ann\n'), gzipSync('2,Bob\n')]), ''],
    ['zstd', ZSTD, ''],
  ])('%s', async (_, content, message) => {
    const { columns, said } = await csv(content);
    expect(columns).toEqual(PEOPLE);
    expect(said).toEqual(message && expect.stringContaining(message));
  });

  test('a space or a last delimiter that the header has too is no data', async () => {
    expect((await csv('id, name\n1, Ann\n2, Bob\n')).columns).toEqual(PEOPLE);
    expect((await csv('id,name\n1, Ann\n')).columns.name).toEqual([' Ann']);
    expect((await csv('id;name;\n1;Ann;\n2;Bob;\n')).columns).toEqual(PEOPLE);
    expect((await csv('id;name;\n1;Ann;\n2;Bob;late\n')).columns).toEqual({ ...PEOPLE, column3: [null, 'late'] });
  });

  test('headers that are odd, absent or further down', async () => {
    expect(Object.keys((await csv(',a,A,a_2,"x ""y"".z"\n1,2,3,4,5\n')).columns)).toEqual([
      'column1',
      'a',
      'A_3',
      'a_2',
      'x "y".z',
    ]);
    expect((await csv('1,Ann\n2,Bob\n', { header: false })).columns).toEqual({
      column1: PEOPLE.id,
      column2: PEOPLE.name,
    });
    expect((await csv('"open\nid::name\n1::Ann\n2::Bob\n', { skip: 1, delimiter: '::' })).columns).toEqual(PEOPLE);
  });

  test('nulls, empty strings and stray quotes', async () => {
    expect((await csv('a\nx\n\n""\n5" nail\n"b" c\n\n')).columns.a).toEqual(['x', null, '', '5" nail', '"b" c']);
    expect((await csv('"a","b"\n"x",""\n')).columns.b).toEqual([null]);
    expect((await csv('a\tb\n1\t"open\n2\tx\n')).columns.b).toEqual(['"open', 'x']);
  });

  test('any text comes back, across the edges of chunks too', async () => {
    const unit = fc.constantFrom(...'a,;"\n\r\t \\é😀#\'');
    const texts = fc
      .sample(fc.string({ unit, maxLength: 40 }), { seed: 1, numRuns: 20_000 })
      .concat('a\0b', 'x\n'.repeat(1_500_000));
    const quoted = texts.map((text) => (/[,"\r\n]|^$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text));
    const { columns } = await csv(sheet({ id: [...texts.keys()], text: quoted }));
    expect(columns.text.length).toBe(texts.length);
    expect(texts.findIndex((text, row) => text !== columns.text[row])).toBe(-1);
  });

  test('Windows-1252 is a warning, and other code pages need --encoding', async () => {
    const western = await csv(iconv.encode('a\n“Café” €5\n', 'windows-1252'));
    expect(western).toMatchObject({ columns: { a: ['“Café” €5'] }, said: expect.stringContaining('Windows-1252') });
    const russian = iconv.encode('a\nМосква\n', 'windows-1251');
    await expect(csv(russian)).rejects.toMatchObject({ remedy: expect.stringContaining('--encoding') });
    expect((await csv(russian, { encoding: 'windows-1251' })).columns.a).toEqual(['Москва']);
  });

  test.each([
    ['a,b\n"1\n1",2\n3\n4,5\n', 'line 4: the row has 1 field, but the header in line 1 has 2'],
    ['a,b\n1,2\n3,4,5\n', 'line 3: the row has 3 fields'],
    ['a,b\n1,"x\n2,y\n', 'line 2: a field opens with a quote'],
    ['a,b\n1,"x\n2,"y"\n', 'line 2: a field opens with a quote'],
    [Buffer.concat([Buffer.from('a\né\n'), Buffer.from('é\n', 'latin1')]), 'line 3: the text is not UTF-8'],
    [gzipSync('a\n1\n').subarray(0, -3), 'cut short or damaged'],
    [ZSTD.subarray(0, -2), 'cut short or damaged'],
    [Buffer.from(ZSTD.toString('latin1').replace('Ann', 'Anm'), 'latin1'), 'cut short or damaged'],
    ['', 'is empty'],
    ['PK\x03\x04', 'Excel workbook'],
    [Buffer.from(Array.from({ length: 99 }, (_, index) => index)), 'binary data'],
  ])('bad input %#', async (content, message) => {
    await expect(csv(content)).rejects.toMatchObject({
      code: 'failed',
      message: expect.stringMatching(`^in.csv.*${message}`),
    });
  });
});

describe('JSON', () => {
  test('strings stay strings and numbers exact', async () => {
    const { columns } = await json(
      `{"day":"2024-01-02","one":1.0,"id":9007199254740993,"big":18446744073709551616,"mix":9007199254740993,"a":1,"A":NaN,"any":1.50,"shape":[1],"deep":{"l":[{"x":1},null]}}
       {"one":2,"mix":0.5,"A":1,"any":"x","shape":{"n":12345678901234567890},"deep":{"l":[{"x":true}],"e":{}}}`,
    );
    expect(columns).toEqual({
      day: ['2024-01-02', null],
      one: [1, 2],
      id: [9007199254740993n, null],
      big: ['18446744073709551616e-0', null],
      mix: ['90071992547409930e-1', '5e-1'],
      a: [1n, null],
      A: [Number.NaN, 1],
      any: ['1.50', 'x'],
      shape: ['[1]', '{"n":12345678901234567890}'],
      deep: [
        { l: [{ x: '1' }, null], e: null },
        { l: [{ x: 'true' }], e: '{}' },
      ],
    });
  });

  test.each([
    '[{"id":1,"name":"Ann"},{"name":"Bob","id":2}]',
    '\ufeff{\r\n "id": 1,\r\n "name": "Ann"\r\n}{"id":2,"name":"Bob"}',
    gzipSync('{"id":1,"name":"Ann"}\n\n{"id":2,"name":"Bob"}\n'),
  ])('layout %# is told from the content', async (content) => {
    expect((await convertAll({ data: content })).columns).toEqual(PEOPLE);
  });

  test('files share their types, and an object used as a map is JSON', async () => {
    const maps = Array.from({ length: 3000 }, (_, index) => `{"k${index}":1}`);
    const { parts } = await convertAll({
      'a.jsonl': maps.map((map) => `{"n":1,"m":${map}}`).join('\n'),
      'b.json': '[{"n":0.5}]',
      'c.json': '[]',
    });
    expect(parts[0].m).toEqual(maps);
    expect([parts[0].n[0], parts[1].n, parts[2].n]).toEqual([1, [0.5], []]);
  });

  test('--type reads strings, and a repeated key is said', async () => {
    const { columns, said } = await json('{"d":"1/2/2024","n":"7","f":0.1,"s":1,"s":2}', {
      types: { d: 'date(dmy)', n: 'int32', f: 'float32', s: 'string' },
    });
    expect(columns).toEqual({ d: ['2024-02-01'], n: [7], f: [Math.fround(0.1)], s: ['2'] });
    expect(said).toContain('line 1: an object has the same key twice');
  });

  test.each([
    ['{"a":1\n{"a":2}', 'not closed'],
    ['{"a":1,}', 'malformed'],
    ['{"a":"x', 'ends inside'],
    ['42', 'found 42 in place of a JSON object'],
    ['[{"a":1},', 'ends before its array'],
    ['{"a":"\\ud83d"}', 'surrogate'],
    [`{"a":${'['.repeat(100_000)}`, 'nested deeper'],
  ])('bad record %#', async (record, message) => {
    await expect(json(`{"a":"\\ud83d\\ude00 \\\\ud83d"}\n${record}`)).rejects.toThrow(
      new RegExp(`^in.jsonl, line 2: .*${message}`),
    );
  });
});

test.each(['file', 'stream'] as const)(
  'an Arrow %s is read whatever its name, and not when cut short',
  async (kind) => {
    const bytes = tableToIPC(new Table({ id: vectorFromArray(PEOPLE.id), name: vectorFromArray(PEOPLE.name) }), kind);
    expect((await csv(bytes)).columns).toEqual(PEOPLE);
    for (const cut of [3, 20, bytes.length - 20])
      await expect(csv(bytes.subarray(0, -cut))).rejects.toThrow('in.csv is cut short');
  },
);

test('a signal stops the conversion', async () => {
  await expect(csv('a\n1\n', { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'interrupted' });
});
