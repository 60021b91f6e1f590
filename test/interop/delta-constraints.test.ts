// A table's CHECK constraints, as deltalake adds them and as Spark judges them.
import { writeFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { planConstraints } from '../../dist/dataset/delta/constraints.js';
import { run } from '../../dist/index.js';
import { duckdb } from '../helpers/duckdb.js';
import { sparkSetup } from '../helpers/spark-home.mjs';
import { deltaWork } from './delta-work.js';

const spark = sparkSetup();
afterAll(spark.remove);

const CONDITIONS = [
  'id > 2 AND NOT flag',
  'id BETWEEN 1 AND 7 or small * 2 - -1 == -15',
  'single <= 0.33333334',
  'NOT isnan(double) AND abs ( double ) < 1e0',
  'price in (0.25, 1) OR price IS NULL',
  "`text` LIKE 'text _' AND upper(TEXT) != 'TEXT 2'",
  'length(text) = 76',
  "day >= '1970-01-01'",
  "day < DATE '1970-01-01' OR moment > timestamp '2023-11-14 22:13:20.000001Z'",
  'point.x <=> null OR `point` . x > 5',
  'size(vector) = 2 AND big > 9223372036854775801',
  'CASE WHEN flag THEN id > 3 ELSE coalesce(tiny, 0) = -127 END',
];

test('a constraint passes the rows that Spark passes', async () => {
  const { work, py } = deltaWork({ env: spark.env });
  const { schemaString, passed } = await py(`
from pyspark.sql import SparkSession
pq.write_table(every_type(list(range(12))), 'rows.parquet')
rows = SparkSession.builder.master('local[1]').config('spark.sql.session.timeZone', 'UTC').getOrCreate().read.parquet('rows.parquet')
found = rows.selectExpr('id', *${JSON.stringify(CONDITIONS)}).collect()
print(json.dumps({'schemaString': rows.schema.json(), 'passed': [[row[0] for row in found if row[at + 1]] for at in range(${CONDITIONS.length})]}))
rows.sparkSession.stop()`);
  const configuration = Object.fromEntries(CONDITIONS.map((text, at) => [`delta.constraints.c${at}`, text]));
  const constraints = planConstraints({ metadata: { configuration } }, { schemaString, partitionColumns: [] });
  for (const [at, { sql }] of constraints.entries()) {
    const ids = await duckdb(`select id::int from '${work.path('rows.parquet')}' as input where ${sql} order by id`);
    expect(ids, CONDITIONS[at]).toEqual(passed[at]);
    expect(ids.length % 12, CONDITIONS[at]).toBeGreaterThan(0);
  }
});

test('a constraint outlasts an overwrite, and a row that breaks it leaves the table as it was', async () => {
  const { work, py } = deltaWork({ env: {} });
  const write = (ids, rest) => {
    writeFileSync(work.path('in.jsonl'), ids.map((id) => JSON.stringify({ id, k: `k${id}` })).join('\n'));
    const options = { input: work.path('in.jsonl'), output: work.path('t.delta'), returns: 'int32', as: 'score' };
    return run(({ id }) => (id === 7n ? null : Number(id)), { ...options, ...rest });
  };
  const state = () =>
    py(`t = DeltaTable('t.delta')
print(json.dumps([t.version(), sorted(read('t.delta')['id'].to_pylist()), list(t.metadata().configuration)]))`);
  await write([1], { partitionBy: 'k' });
  await py(`DeltaTable('t.delta').alter.add_constraint({'small': "score < 10 and k != 'k5'"})`);
  await write([2, 3]);
  await write([4], { append: true });
  const [kept, files] = [[3, [2, 3, 4], ['delta.constraints.small']], work.files('t.delta')];
  expect(await state()).toEqual(kept);

  await expect(write([6, 11], { append: true })).rejects.toThrow(/constraint small .* score = 11, k = k11\.$/);
  await expect(write([5], { overwrite: true })).rejects.toThrow('k = k5');
  await expect(write([7], { overwrite: true })).rejects.toThrow('score = null');
  await expect(write([1], { overwrite: true, as: 'other' })).rejects.toThrow('in which score is no column');
  expect(await state()).toEqual(kept);
  expect(work.files('t.delta').filter((name) => !name.startsWith('_bucketline'))).toEqual(files);
  await write([6, 11], { append: true, where: 'id < 10' });
  expect((await state())[1]).toEqual([2, 3, 4, 6]);
});
