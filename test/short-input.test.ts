// An export that fails may leave a file with only its first rows.
import { expect, test } from 'vitest';
import { bucketize } from '../dist/index.js';
import { jobFolder } from './helpers/job-folder.js';
import { project } from './helpers/pipelines.js';
import { texts } from './helpers/tables.js';

test.each(['out.parquet', 'out.jsonl'])('an input that has shrunk a lot says so when it replaces %s', async (name) => {
  const job = jobFolder();
  const night = async (rows) => {
    job.setRows(texts(rows));
    await job.go(() => 1, { output: job.path(name), returns: 'int32', version: '1' });
    return job.messages.splice(0);
  };
  expect([await night(40), await night(20)]).toEqual([[], []]);
  expect(await night(2)).toEqual([expect.stringMatching(/^An input of 2 rows has replaced .*--min-rows/)]);
  expect(await night(0)).toEqual([expect.stringMatching(/^An input of 0 rows has replaced /)]);
  expect(await night(0)).toEqual([]);
});

test('--min-rows counts the whole input, and keeps the output', async () => {
  const job = jobFolder(texts(5));
  const refusal = { code: 'failed', message: 'The input has 4 rows, and --min-rows is 5.' };
  expect(await job.go(() => 1, { minRows: 5, where: 'id < 3' })).toMatchObject({ rows: 3 });
  job.setRows(texts(4));
  for (const dryRun of [false, true]) expect(await job.go(() => 1, { minRows: 5, dryRun })).toMatchObject(refusal);
  expect(job.out('id')).toHaveLength(3);
  const splitting = { input: job.common.input, output: job.path('buckets'), minRows: 5 };
  await expect(bucketize(splitting)).rejects.toMatchObject(refusal);
  expect(await job.go(() => 1, { minRows: 1, append: true, output: job.path('t.delta') })).toMatchObject({
    message: expect.stringContaining('--min-rows is not for --append'),
  });
});

test('min-rows stops a step, but not a trial', async () => {
  const work = project('steps:\n  copy: { from: in.csv, min-rows: 3, to: out.jsonl }', { 'in.csv': 'n\n1\n2\n3\n' });
  await work.go();
  work.write('in.csv', 'n\n1\n');
  expect((await work.error()).message).toContain('--min-rows is 3');
  expect(work.lines('out.jsonl')).toHaveLength(3);
  expect(await work.go({ limit: 1 })).toMatchObject({ steps: [{ rows: 1 }] });
  work.write('job.yaml', 'steps:\n  copy: { from: in.csv, min-rows: 1, append: true, to: out.delta }');
  expect((await work.error()).message).toContain('is not for');
});
