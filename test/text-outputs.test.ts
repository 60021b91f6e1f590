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
