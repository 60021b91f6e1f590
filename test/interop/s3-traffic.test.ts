// What a run sends to S3 and fetches from it, against SeaweedFS.
import { readFileSync } from 'node:fs';
import { HeadObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { withCounter } from '../helpers/counting-proxy.mjs';
import { startSeaweedFs } from '../helpers/seaweedfs.mjs';
import { expectVectorsOf, provider, texts, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

let s3;
beforeAll(async () => {
  s3 = await startSeaweedFs();
});
afterAll(() => s3?.close());

async function setUp() {
  const [work, api] = [workdir(), await provider()];
  async function upload(Key, rows) {
    writeTexts(work.path('part.parquet'), rows);
    await s3.client.send(new PutObjectCommand({ Bucket: 'lake', Key, Body: readFileSync(work.path('part.parquet')) }));
  }
  const embed = (input, rest) =>
    withCounter(s3, (env) => work.ok(`run embed s3://lake/${input} --text text ${api.flags} --json ${rest}`, { env }));
  return { work, upload, embed };
}

const sizeOf = async (Key) => (await s3.client.send(new HeadObjectCommand({ Bucket: 'lake', Key }))).ContentLength;

test('the input is fetched once, and the output is sent once', async () => {
  const { upload, embed } = await setUp();
  await upload('once/in.parquet', texts(60_000));
  const { traffic } = await embed('once/in.parquet', '-o s3://lake/once/out.parquet');
  expect(traffic.bytes).toBeLessThan(1.2 * ((await sizeOf('once/in.parquet')) + (await sizeOf('once/out.parquet'))));
  expect(traffic.requests.length).toBeLessThan(80);
});

test.each(['parquet', 'delta'])(
  'a rerun to %s reads a listing and a few footers, and still sees any change',
  async (format) => {
    const { work, upload, embed } = await setUp();
    const parts = Array.from({ length: 60 }, (_, index) => texts(5, `part ${index}`));
    const keyOf = (index) => `${format}/in/day=${index}/part.parquet`;
    for (const [index, rows] of parts.entries()) await upload(keyOf(index), rows);
    const again = (flags = '') => embed(`${format}/in`, `-o s3://lake/${format}/out.${format}${flags}`);
    await again();

    const { json, traffic } = await again();
    expect(json).toMatchObject({ rows: 300, cached: 300, requests: 0 });
    expect(traffic.requests.filter((request) => request.includes('/day=')).length).toBeLessThanOrEqual(2);
    expect(traffic.requests.filter((request) => !/^(GET|HEAD) /.test(request))).toEqual([]);
    expect(traffic.requests.length).toBeLessThan(40);

    // Of the same size, and in a file that is no sample.
    parts[40] = texts(5, 'trap 40');
    await upload(keyOf(40), parts[40]);
    expect((await again()).json).toMatchObject({ rows: 300, enriched: 5 });
    expect((await again(' --limit 250')).json).toMatchObject({ rows: 250, enriched: 0 });
    if (format !== 'parquet') return;
    await work.ok('bucketize s3://lake/parquet/out.parquet -o check', { env: s3.env });
    expectVectorsOf(work.path('check/bucket=0/part-0.parquet'), parts.flat().slice(0, 250));
  },
);
