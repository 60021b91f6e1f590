import { expect, test } from 'vitest';
import { bucketize } from '../../dist/index.js';
import { duckdb } from '../helpers/duckdb.js';
import { column } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

test('long keys that differ only at their end are sorted and told apart exactly', async () => {
  const work = workdir();
  const input = work.path('in.parquet');
  await duckdb(`COPY (SELECT i::INT AS id, if(i % 97 = 0, NULL, repeat('é', 15000) || (i * 37 % 401)) AS t, (i % 3)::INT AS k
    FROM range(700) r(i)) TO '${input}'`);
  const options = { where: 'id != 5', distinctOn: ['t'], orderBy: ['k', 't desc'], limit: 300, columns: ['id'] };
  await bucketize({ input, output: work.path('out'), ...options });
  const order = 'ORDER BY k, t DESC NULLS LAST, id';
  expect(
    column(
      work.path(
        'out',
        work.files('out').find((name) => name.endsWith('.parquet')),
      ),
      'id',
    ),
  ).toEqual(
    await duckdb(
      `SELECT id FROM '${input}' WHERE id != 5 QUALIFY row_number() OVER (PARTITION BY t ${order}) = 1 ${order} LIMIT 300`,
    ),
  );
});
