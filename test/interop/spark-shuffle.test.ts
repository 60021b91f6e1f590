// Jobs that choose, move or cut rows, from Delta to Delta. test/slow/shuffle.test.ts has more of their combinations.
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sparkSetup } from '../helpers/spark-home.mjs';
import { provider } from '../helpers/tables.js';
import { extensionEnv } from './delta-env.js';
import { deltaWork } from './delta-work.js';
import { startConnect } from './spark.js';

const spark = sparkSetup();
let server;
beforeAll(async () => {
  server = await startConnect(spark);
});
afterAll(async () => {
  await server?.close();
  spark.remove();
});

const FUNCTIONS = `
export const place = (id, { bucket, rows }) => [id, bucket, rows].join(' ');
export const total = (table) => [{ ...table.get(0).toJSON(), rows: table.numRows }];`;
const TOTAL = '--module f.mjs#total --mode table --args id,k';

async function setUp() {
  const [{ work, py }, api] = [deltaWork({ env: {} }), await provider()];
  await py(`
for start in range(0, 600, 200):
    ids = range(start, start + 200)
    rows = {'id': ids, 'k': [['b', None, 'a/é'][id % 3] for id in ids], 'odd': [id % 2 for id in ids], 'body': [f'Body {id % 50}. ' * (1 + id % 4) for id in ids]}
    write_deltalake('in', pa.table(rows), partition_by=['odd'], mode='append')
delete_rows('in', lambda rows: list(range(0, rows, 5)))`);
  writeFileSync(work.path('f.mjs'), FUNCTIONS);
  const options = { env: { ...spark.env, ...extensionEnv() } };
  const onSpark = `--spark ${server.url} --spark-shards 2`;
  /** Resolves to the number of rows, if both tables have the same ones in the same order. */
  const compare = () =>
    py(`
import glob
in_order = lambda table: pa.concat_tables(pq.read_table(file, partitioning=None) for file in sorted(glob.glob(f'{table}/**/part-*', recursive=True)))
assert in_order('cluster').equals(in_order('local')), (in_order('cluster'), in_order('local'))
print(same(read('cluster'), read('local'), 'rows'))`);
  return { work, api, options, onSpark, compare };
}

test.each([
  'embed in --text body --where id<400 --chunk body --chunk-size 8 --partition-by k',
  'fn in --module f.mjs#place --args id --distinct-on body --order-by k,id --limit 70 --bucket-size 30',
  'fn in --module f.mjs#place --args id --sample 100 --partition-by k',
  `fn in ${TOTAL} --group-by k --bucket-size 100`,
  'embed in --text body --every-row --columns body,id --bucket-size 100',
])('executors give the table of a local run: %s', async (flags) => {
  const { work, api, options, onSpark, compare } = await setUp();
  const job = `run ${flags}${flags.startsWith('embed') ? ` ${api.flags}` : ''} --format delta --json`;
  const local = await work.ok(`${job} -o local`, options);
  const cluster = await work.ok(`${job} -o cluster ${onSpark}`, options);
  expect(cluster.stderr).not.toContain('This machine reads');
  expect(cluster.json.rows).toBe(local.json.rows);
  expect(await compare()).toBeGreaterThan(2);
  expect(work.files('cluster').filter((name) => /staging|lease/.test(name))).toEqual([]);
});

test('an executor regroups the buckets of `enrich` as this machine would', async () => {
  const { work, options, onSpark } = await setUp();
  const job = `enrich fn in ${TOTAL} --group-by k --table-version 0 -o out --json`;
  const { stderr, json } = await work.ok(`${job} ${onSpark}`, options);
  expect([stderr, json]).toEqual([expect.stringContaining('regrouped'), expect.objectContaining({ enriched: 200 })]);
  expect(work.files('out').filter((name) => name.startsWith('_'))).toEqual(['_SUCCESS', '_manifest.json']);
  expect((await work.ok(job, options)).json).toMatchObject({ rows: 200, enriched: 0 });
});

test('a run without Spark goes on from the buckets of a cluster, and pays only for the rest', async () => {
  const { work, api, options, onSpark, compare } = await setUp();
  const job = `run embed in --text id ${api.flags} --no-cache --where id>99 --order-by k --bucket-size 50 --batch-size 50 --format delta`;
  expect((await work.run(`${job} --max-requests 4 -o cluster ${onSpark}`, options)).code).toBe(75);
  expect(api.report().inputs).toBe(200);
  await work.ok(`${job} -o cluster`, options);
  expect(api.report().inputs).toBe(400);
  await work.ok(`${job} -o local`, options);
  expect(await compare()).toBe(400);
});

test('a wrong condition exits 2 wherever it shows', async () => {
  const { work, options, onSpark } = await setUp();
  const job = (where) =>
    work.run(
      [...`run fn in --module f.mjs#place --args id -o out.delta --json ${onSpark} --where`.split(' '), where],
      options,
    );
  expect(await job('nope > 1')).toMatchObject({ code: 2, stderr: expect.stringContaining('no column "nope"') });
  expect(await job('body::int > 1')).toMatchObject({ code: 2, stderr: expect.stringContaining('Could not convert') });
});
