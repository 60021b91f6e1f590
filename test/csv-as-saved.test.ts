import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { inspect } from '../dist/index.js';
import { workdir } from './helpers/workdir.js';

async function read(files: string | Record<string, string>, options = {}) {
  const { dir, path } = workdir();
  for (const [name, text] of Object.entries(typeof files === 'string' ? { 'in.csv': files } : files))
    writeFileSync(path(name), text);
  const messages: string[] = [];
  const say = (message: string) => messages.push(message.replaceAll(`${dir}/`, ''));
  const { head } = await inspect({ input: [dir], limit: 99, onNote: say, onWarning: say, ...options });
  const columns = Object.fromEntries(Object.keys(head[0]).map((name) => [name, head.map((row) => row[name])]));
  return { columns, said: messages.join('\n') };
}

const sheet = (columns: Record<string, string[]>): string =>
  [
    Object.keys(columns),
    ...Object.values(columns)[0].map((_, row) => Object.values(columns).map((cells) => cells[row])),
  ]
    .map((row) => `${row.join(';')}\n`)
    .join('');

describe('backslashes', () => {
  const SPARK_PART = 'part-00000-3bd4d645-857b-4bd1-ada5-9f07850a4d92-c000.csv';
  const EITHER = 'id,t\n1,"a,\\\\b"\n';

  test.each([
    [
      "Spark's",
      String.raw`1,"27\" screen"|2,"said \"hi\", then|left"|3,"a,b\\"|4,C:\dir\|5,""|6,`,
      ['27" screen', 'said "hi", then\nleft', 'a,b\\', 'C:\\dir\\', '', null],
      /line 2: .*as Spark/,
    ],
    ['a path', String.raw`1,"C:\dir\"|2,"dir\"|3,"\\host\a"`, ['C:\\dir\\', 'dir\\', '\\\\host\\a'], /^$/],
    ['a path with one backslash', String.raw`1,"dir\"|2,"x"`, ['dir\\', 'x'], /^$/],
    ['JSON with doubled quotes', String.raw`1,"{""a"": ""b\""c\\""}"`, [String.raw`{"a": "b\"c\\"}`], /^$/],
    ['either', String.raw`1,"a,\\b"`, ['a,\\\\b'], /line 2: .*may be escapes/],
    ['outside quotes', String.raw`1,27\" screen`, ['27\\" screen'], /line 2: .*may be escapes/],
  ])('%s', async (_, rows, texts, message) => {
    const { columns, said } = await read(`id,t\n${rows.replaceAll('|', '\n')}\n`);
    expect(columns.t).toEqual(texts);
    expect(said).toMatch(message);
  });

  test('a file that fits both ways follows its neighbours, or else its name', async () => {
    expect((await read({ 'a.csv': EITHER, 'b.csv': 'id,t\n2,"\\"x"\n' })).columns.t).toEqual(['a,\\b', '"x']);
    expect((await read({ 'b.csv': 'id,t\n2,"""x"\n', [SPARK_PART]: EITHER })).columns.t).toEqual(['"x', 'a,\\\\b']);
    expect(await read({ [SPARK_PART]: EITHER })).toMatchObject({
      columns: { t: ['a,\\b'] },
      said: expect.stringContaining('read as one backslash'),
    });
  });

  test('escapes are found late in a file and across the edges of chunks', async () => {
    const long = '\\"'.repeat(300_000);
    const { columns } = await read(`t,u\n${'x'.repeat(2 ** 20)},a\n"${long.replace(/./g, '\\$&')}",b\n`);
    expect(columns.t[1] === long).toBe(true);
  });

  test('damage is reported where it is', () =>
    expect(read('id,t\n1,"a \\"b\\", c"\n2,x\n3\n')).rejects.toThrow('line 4: the row has 1 field'));
});

describe('numbers', () => {
  test('thousands may be set off by spaces or apostrophes', async () => {
    const { columns, said } = await read(
      sheet({
        french: ['1\u202f234,50', '\u221298\u00a0765,25', '450'],
        typed: ['1 234', '98 765 432', '7'],
        whole: ['12\u00a0000', '1\u00a0500\u00a0000', '7'],
        swiss: ["1'234.567", '1\u2019000', '0.5'],
        three: ['1 234', '1,234', '5'],
        minus: ['\u22125', '6', '-7'],
        long: ['9 007 199 254 740 993', '1 000', '1'],
      }),
    );
    expect(columns).toEqual({
      french: [1234.5, -98765.25, 450],
      typed: [1234, 98765432, 7].map(BigInt),
      whole: [12000, 1500000, 7].map(BigInt),
      swiss: [1234.567, 1000, 0.5],
      three: [1234, 1.234, 5],
      minus: [-5n, 6n, -7n],
      long: [9007199254740993n, 1000n, 1n],
    });
    expect(said).toBe('');
  });

  test('phone numbers and ids stay text, and what may be a number is said', async () => {
    const silent = {
      phone: ['06 12 34 56 78', '+46 123 456'],
      post: ['114 55', '411 01'],
      card: ['4111 1111', '012 345'],
    };
    const unclear = {
      id: ['612 345 678', '612\u00a0345\u00a0679'],
      short: ['10 115', '20 095'],
      list: ['1,500,000', '7'],
    };
    const text = sheet({ ...silent, ...unclear });
    const { columns, said } = await read(text);
    expect(columns).toEqual({ ...silent, ...unclear });
    expect(said.match(/'\w+:int64'/g)).toEqual(["'id:int64'", "'short:int64'", "'list:int64'"]);
    expect(await read(text, { type: ['id:int64', 'short:int64', 'list:int64'] })).toMatchObject({
      columns: { id: [612345678n, 612345679n], short: [10115n, 20095n], list: [1500000n, 7n] },
      said: '',
    });
  });
});

describe('odd rows are kept and named', () => {
  test.each([
    [
      'id,name,sum\n1,a,10\n2,b,20\n3,c,30\nTotal,,60\n',
      /^in.csv, line 5: "Total" .* numbers, so the column "id"[^\n]*$/,
    ],
    [
      'day,mass\nUTC,kg\n2024-01-01,1.5\n2024-01-02,2\n',
      /^in.csv, line 2: "UTC" .* dates.*same goes for "mass"[^\n]*$/,
    ],
    ['name,sum\na,1\nb,2\nTotal:,3\n', /^in.csv, line 4: the last row begins with "Total"/],
    ['price\n5\n(1.50)\n', /^in.csv, line 3: "\(1.50\)" is a number with a unit or a format/],
    [`n\n${'1\n'.repeat(5000)}n/a\nn/a\n`, /line 5002: "n\/a" and 1 more are not like/],
    ['at\n31/01/2024 09:30\n1 Feb 2024\n', /line 2: "31\/01\/2024 09:30" is a date in a form that is not read/],
    ['n\tx\n1.200\t0.125\n35\t1.125\n', /^In the column "n", a value such as 1.234 was read as a fraction[^\n]*$/],
    ['zip,word\n10001,a\n00501,b\n94105,7\n', /^$/],
  ])('%#', async (text, message) => {
    expect((await read(text)).said).toMatch(message);
  });

  test('in JSON too, as is a file with other keys', async () => {
    const { said } = await read({ 'a.jsonl': '{"id":1}\n{"id":2.5}\n{"id":"Total"}\n', 'b.jsonl': '{"rows":3}\n' });
    expect(said).toMatch(/^b.jsonl has no key in common.*\na.jsonl, line 3: "Total" follows numbers in "id"/);
  });

  test('in whichever file they are, unless --type asks for text', async () => {
    const files = { 'a.csv': 'id\n1\n2\n', 'b.csv': 'id\n3\nnone\n' };
    expect((await read(files)).said).toContain('b.csv, line 3: "none"');
    expect(await read(files, { type: ['id:string'] })).toEqual({ columns: { id: ['1', '2', '3', 'none'] }, said: '' });
  });
});

describe('several files', () => {
  test.each([
    [{ 'a.csv': 'v,k\n31/01/2024,a\n', 'b.csv': 'v,k\n03/04/2024,b\n' }, /^b.csv: .*with the day first.*v:date\(dmy\)/],
    [{ 'a.csv': 'k;v\na;1.234\nb;980\n', 'b.csv': 'k,v\nc,2.5\n' }, /^a.csv: .*"\." as the decimal mark/],
    [{ 'a.csv': 'v,k\n31/01/2024,a\n', 'b.csv': 'v,k\n03/04/2024,b\n13/04/2024,b\n' }, /^$/],
    [{ 'a.csv': 'k,v\na,1.234\nb,980\n', 'b.csv': 'k,v\nc,2.5\n' }, /^$/],
  ])('%j', async (files, said) => {
    expect((await read(files)).said).toMatch(said);
  });

  test("Spark's parts without a header lose no row", async () => {
    const part = (index: number) => `part-0000${index}-3bd4d645-857b-4bd1-ada5-9f07850a4d92-c000.csv`;
    const files = { [part(0)]: 'NO,Oslo,Anna\nNO,Bergen,Bo\n', [part(1)]: 'NO,Oslo,Cy\n' };
    await expect(read(files)).rejects.toMatchObject({ remedy: 'Give --headerless.' });
    expect((await read(files, { headerless: true })).columns.column3).toEqual(['Anna', 'Bo', 'Cy']);
  });
});
