import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { status } from '../dist/index.js';
import { asWords, BATCH_JOBS, batchJob, setUpBatchJob as setUp } from './helpers/batch-jobs.js';
import { tokensOf } from './helpers/provider.mjs';
import { texts } from './helpers/tables.js';

// The rest is in slow/batch-api.test.ts and slow/batch-faults.test.ts.

const OPENAI = batchJob('openai');

test.each(BATCH_JOBS)('$plugin with $provider submits, waits and collects, and leaves nothing behind', async (job) => {
  const rows = [...texts(20, 'Zoë said "hi"\n🙂'), 'same', null, 'same'];
  const { work, server, out, go, expectAnswers } = await setUp(job, rows);
  const waiting = { code: 'try-later', pending: 22, submitted: 22, skipped: 1, requests: 0, cost: 0 };
  expect(await go()).toMatchObject({ ...waiting, message: expect.stringContaining('22 rows are in 1 batch') });
  expect(await go()).toMatchObject(waiting);
  expect(await status({ input: out })).toMatchObject({
    finished: false,
    batches: [{ id: expect.stringContaining('batch-'), inputs: 21 }],
  });
  server.end();
  const { directCost, batchCost } = await go({ dryRun: true, output: work.path('other.parquet') });
  expect(batchCost).toBeCloseTo(directCost / 2, 12);
  expect(await go()).toMatchObject({ enriched: 21, cached: 1, pending: 0, submitted: 0, requests: 21 });
  expectAnswers();
  expect(server.report()).toEqual({ inputs: 21, repeats: 0, inBatches: 21, direct: 0, leftBehind: 0 });
  expect(readdirSync(work.dir).filter((name) => name.startsWith('.'))).toEqual([]);
});

test('the command exits 75, shows the batch in status, and with --wait stays for it', async () => {
  const { work, server, expectAnswers } = await setUp(OPENAI, texts(3));
  const command = ['run', 'prompt', 'in.parquet', ...asWords(OPENAI.flagsAt(server.url)), '-o', 'out.parquet'];
  expect((await work.ok([...command, '--dry-run'])).stdout).toMatch(/Cost +\$0\.014 \(\$0\.0069 with --batch-api\)/);
  expect(await work.run([...command, '--batch-api'])).toMatchObject({
    code: 75,
    stderr: expect.stringMatching(/3 pending \(all in batches\).*at most \$[\d.]+ to come/),
  });
  expect((await work.ok('status out.parquet')).stdout).toMatch(/batch-\d+ +in_progress +3 +0 /);
  server.options.endsAtPoll = 2;
  const { json } = await work.ok([...command, '--batch-api', '--wait', '--json']);
  expect(json.cost).toBeCloseTo((3 * (0.375 * tokensOf('text 0') + 2.25 * 5)) / 1e6, 12);
  expectAnswers();
});
