// A cluster's tasks, played in this process, must make the buckets that `bucketize` makes.
import { mkdtemp } from 'node:fs/promises';
import { deserialize, serialize } from 'node:v8';
import { expect, test } from 'vitest';
import { assignBuckets } from '../../dist/cluster/spark/cluster.js';
import { parseOptions } from '../../dist/common/options.js';
import { slicesIn } from '../../dist/dataset/dataset.js';
import { describeDataset, describeShard, openShard } from '../../dist/dataset/descriptor.js';
import { openInputs } from '../../dist/dataset/inputs.js';
import { readRows } from '../../dist/formats/parquet/read-slices.js';
import { TableReader } from '../../dist/formats/parquet/table-reader.js';
import { bucketizeOptions } from '../../dist/options.js';
import { bucketizeToDataset } from '../../dist/stages/bucketize/bucketize.js';
import { isDivisible, runPass } from '../../dist/stages/passes/passes.js';
import { shuffle } from '../../dist/stages/passes/shuffle.js';
import { rowReader } from '../../dist/table/values.js';
import { duckdb } from '../helpers/duckdb.js';
import { workdir } from '../helpers/workdir.js';

const send = (value) => deserialize(serialize(value));

const inTasks = (tasks, context) => async (name, args, input) => {
  const results = [];
  for (const shard of assignBuckets(input, [...input.buckets.keys()], isDivisible(name) ? tasks : 1)) {
    const own = await openShard(send(describeDataset(input)), send(describeShard(input, shard)), context);
    results.push(send(await runPass(name, send(args), own, { ...context, folder: await context.scratch() })));
  }
  return results;
};

async function contentOf({ schema, buckets }) {
  const positions = schema.columns.flatMap(({ node }, at) => (node.name === 'bucket' ? [] : at));
  const content = [positions.map((at) => schema.columns[at].node.name)];
  for (const bucket of buckets) {
    const rows = [];
    for await (const batch of readRows(new TableReader(schema, positions), { parts: [], slices: slicesIn(bucket) }))
      rows.push(...Array.from({ length: batch.rows }, (_, row) => rowReader(batch)(row)));
    content.push({ path: bucket.entry.path, count: bucket.entry.rows, rows });
  }
  return content;
}

// Four buckets of the default size, with equal rows, nulls, and a column that only folder names have.
const ROWS = `select i % 30000 as id, nullif(hash(i % 30000) % 7, 3)::int as kind, (hash(i % 30000) % 500)::int as key,
  case when i % 30000 % 97 > 0 then repeat('Some words. ', i % 30000 % 4) end as text, [i % 3] as list, i // 16000 as part
  from range(32000) t(i) order by i`;

test.each([
  { where: 'key < 9', bucketSize: 100 },
  { where: 'id > 29990 and part = 1', limit: 5, chunk: 'text', chunkSize: 4 },
  { where: 'false', partitionBy: 'kind' },
  { where: 'false', orderBy: 'id' },
  { limit: 150, chunk: 'text', chunkSize: 4, columns: 'text,id', bucketSize: 40 },
  { where: 'key < 200', sample: 300, seed: 3, bucketSize: 1000 },
  { distinctOn: 'key,kind', sample: 200, orderBy: 'kind desc', limit: 150, columns: 'id' },
  { where: 'key < 20', orderBy: 'kind nulls first,text desc', bucketSize: 200, chunk: 'text', chunkSize: 4 },
  { distinctOn: 'key', orderBy: 'id desc', partitionBy: 'kind,part' },
  { where: 'key < 30', buckets: 5, hashBy: 'kind', columns: 'list,id' },
  { where: 'key < 30', buckets: 300, hashBy: 'id', orderBy: 'key' },
])('three tasks make the buckets of one machine: %j', async (flags) => {
  const { path } = workdir();
  await duckdb(`copy (${ROWS}) to '${path('in')}' (format parquet, partition_by (part), row_group_size 6000)`);
  const context = { scratch: () => mkdtemp(path('scratch-')) };
  const table = await openInputs([path('in')], {}, context);
  const options = parseOptions(bucketizeOptions, { ...flags, output: path('buckets') });
  const expected = await contentOf(await bucketizeToDataset(table, options, context));
  expect(expected[1].count > 0).toBe(flags.where !== 'false');
  expect(await contentOf(await shuffle(table, options, 'origin', inTasks(3, context), context))).toEqual(expected);
});
