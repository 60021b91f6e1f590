import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bucketize, merge } from '../dist/index.js';
import { duckdb } from './helpers/duckdb.js';
import { jobFolder } from './helpers/job-folder.js';
import { column } from './helpers/tables.js';

const TEXTS = [
  'a,b',
  'a\tb;c',
  'say "hi"',
  'two\r\nlines',
  ' padded ',
  '',
  null,
  '漢字 👍',
  '#1',
  '\\N',
  'NA',
  '007',
  '=1+1',
];

test.each(['csv', 'tsv', 'json', 'csv.gz'])('any text comes back from %s as it was', async (extension) => {
  const job = jobFolder(TEXTS);
  const file = job.path(`out.${extension}`);
  await job.go(() => 1, { output: file, ...(extension !== 'json' && { escapeFormulas: false }) });
  await job.go(() => 1, { input: file, replace: true });
  expect(job.out('text')).toEqual(TEXTS);
  const source = extension === 'json' ? `'${file}'` : `read_csv('${file}', allow_quoted_nulls = false)`;
  expect(await duckdb(`select text from ${source}`)).toEqual(TEXTS);
});

test('numbers are exact, nested values are JSON, and no cell is a formula', async () => {
  const job = jobFolder();
  const [input, output] = [job.path('typed.parquet'), job.path('out.csv')];
  await duckdb(`copy (select -9223372036854775807 as "=n", -12345678901234567890.123::decimal(30,3) as d, 0.1::float as f,
    '-inf'::double as i, [1, null] as l, {a: '=x'} as s, '@me' as t, '-5' as u, date '2024-02-29' as day) to '${input}'`);
  const onNote = (note) => job.messages.push(note);
  await bucketize({ input, output: job.path('b') });
  await merge({ input: job.path('b'), drop: 'bucket', output, bom: true, onNote });
  expect(readFileSync(output, 'utf8')).toBe(
    `\uFEFF'=n,d,f,i,l,s,t,u,day\n-9223372036854775807,-12345678901234567890.123,0.1,-inf,"[1,null]","{""a"":""=x""}",'@me,'-5,2024-02-29\n`,
  );
  expect(job.messages).toEqual([expect.stringMatching(/^3 texts .*--no-escape-formulas/)]);
  expect(await job.go(() => 1, { bom: true })).toMatchObject({ message: '--bom is not for parquet output.' });
});

test('a table without rows, and a row of one null, are kept', async () => {
  const job = jobFolder([null, 'a']);
  await job.go(() => 1, { output: job.path('none.json'), limit: 0, returns: 'int32' });
  expect(JSON.parse(readFileSync(job.path('none.json'), 'utf8'))).toEqual([]);
  await bucketize({ input: job.common.input, output: job.path('b') });
  await merge({ input: job.path('b'), drop: 'id,bucket', output: job.path('one.csv') });
  await job.go(() => 1, { input: job.path('one.csv') });
  expect(column(job.common.output, 'text').length).toBe(2);
});

test('a file from a German Excel goes back as it came, with the flags that a note gives', async () => {
  const job = jobFolder();
  job.write('in.csv', Buffer.from('Größe;Preis\r\nS, M;2.034,81\r\nL;-0,5\r\n', 'latin1'));
  job.write('f.mjs', 'export const f = () => 1.5;');
  const command = 'run fn in.csv --module f.mjs#f --args Preis -o out.csv';
  const [, flags] = /input is from, add (.*)\.\n/.exec((await job.ok(command)).stderr);
  expect((await job.ok(`${command} ${flags.replaceAll("'", '')}`)).stderr).not.toContain('spreadsheet');
  expect(readFileSync(job.path('out.csv'), 'utf8')).toBe(
    '\uFEFFGröße;Preis;f;f_error\n"S, M";2034,81;1,5;\nL;-0,5;1,5;\n',
  );
});

test('notes name the flags that a spreadsheet still needs, and the columns whose text may change', async () => {
  const job = jobFolder();
  job.write('in.csv', '\uFEFFn;Prix;Jour\r\n1;0,50;14/04/2026\r\n');
  const notes = (options) =>
    job.go(() => 1, { input: job.path('in.csv'), output: job.path('out.csv'), bom: true, ...options });
  await notes();
  expect(job.messages.splice(0)).toEqual([
    expect.stringMatching(/, add --output-delimiter ';' --output-decimal comma\.$/),
    expect.stringMatching(/^The values of Prix, Jour are written .* --type 'Prix:string'\.$/),
  ]);
  await notes({ type: ['Prix:string', 'Jour:string'], outputDelimiter: ';', overwrite: true });
  expect(job.messages).toEqual([]);
  expect(readFileSync(job.path('out.csv'), 'utf8')).toContain('1;"0,50";14/04/2026;');
});

test('a run warns when a new row changes a type that the last output had', async () => {
  const job = jobFolder();
  const night = async (rows) => {
    job.write('in.csv', `id,day\n${rows}`);
    await job.go(({ id }) => Number(id), { input: job.path('in.csv'), args: 'id', version: '1' });
    return job.messages.splice(0).filter((line) => line.startsWith('Types differ'));
  };
  expect(await night('1,2026-04-03\n')).toEqual([]);
  expect(await night('1,2026-04-03\n2,2026-04-04\n')).toEqual([]);
  expect(await night('1,2026-04-03\n2,soon\n')).toEqual([expect.stringContaining('"day" was date and is string')]);
});
