import { expect, test } from 'vitest';
import { bucketize } from '../dist/index.js';
import { duckdb } from './helpers/duckdb.js';
import { project } from './helpers/pipelines.js';
import { column } from './helpers/tables.js';

const writeInput = (path) =>
  duckdb(`COPY (SELECT id::INT AS id, x, x::FLOAT AS f, {a: x} AS s, [x] AS l
    FROM (SELECT id, if(id = 2, 'nan'::DOUBLE, if(id = 1, '-0.0'::DOUBLE, 0)) AS x FROM range(4) r(id))) TO '${path}'`);

const conditions = ['x', 'f', 's.a', 'l[1]'].flatMap((value) => [
  [`${value} != 0`, [2]],
  [`${value} < 100`, [0, 1, 3]],
]);

test('where, sql, order-by and distinct-on take NaN as the greatest number, and -0 as 0', async () => {
  const cases = [
    ...conditions.map(([condition, ids]) => [`where: '${condition}'`, ids]),
    ["sql: 'select id from input where x > 100 and f > 100'", [2]],
    ["sql: 'select id from input where x = (select max(x) from input)'", [2]],
    ["sql: 'select id from input order by x desc, id limit 2'", [2, 0]],
    ['order-by: x', [0, 1, 3, 2]],
    ['distinct-on: x', [0, 2]],
  ];
  const steps = cases.map(([keys], at) => `  s${at}: { from: in.parquet, ${keys}, to: ${at}.parquet }`);
  const work = project(`steps:\n${steps.join('\n')}`);
  await writeInput(work.path('in.parquet'));
  await work.go();
  expect(cases.map(([keys], at) => [keys, column(work.path(`${at}.parquet`), 'id')])).toEqual(cases);
});

test.each(['snappy', 'zstd'])('the statistics of %s buckets hide no NaN from DuckDB', async (compression) => {
  const work = project('');
  await writeInput(work.path('in.parquet'));
  await bucketize({ input: work.path('in.parquet'), output: work.path('out'), compression });
  for (const [condition, ids] of conditions)
    expect(await duckdb(`SELECT id FROM '${work.path('out/*/*.parquet')}' WHERE ${condition}`), condition).toEqual(ids);
});
