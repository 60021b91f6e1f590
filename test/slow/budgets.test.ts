import { expect, test } from 'vitest';
import { expectVectorsOf, provider, texts, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

const embed = (api, flags) => `run embed in.parquet --text text ${api.flags} -o out.parquet --json ${flags}`;

test.each([
  ['--max-cost 0.0025 --price 1', 0, (ledger) => ledger.tokens / 1e6, 0.0025],
  ['--max-cost 0.005 --price 1', 0.2, (ledger) => ledger.tokens / 1e6, 0.005],
  ['--max-requests 50', 0.2, (ledger) => ledger.requests, 50],
])(
  '%s is never overshot when %d of the answers are lost, and repeated runs finish',
  async (budget, drop, spentBy, most) => {
    const [work, api] = [workdir(), await provider({ drop, latency: 5 })];
    const rows = writeTexts(work.path('in.parquet'), texts(1000, 'a longer text'));
    const codes = [];
    let answered = 0;
    while (codes.at(-1) !== 0 && codes.length < 10) {
      const before = spentBy(api.report());
      const { code, json } = await work.run(embed(api, `--batch-size 10 --bucket-size 400 ${budget}`));
      codes.push(code);
      expect(spentBy(api.report()) - before).toBeLessThanOrEqual(most + 1e-12);
      expect(json.enriched + json.cached + json.pending).toBe(1000);
      // No run finds more than earlier runs were given, and all runs together are given each row once.
      expect(json.cached).toBeLessThanOrEqual(answered);
      answered += json.enriched;
    }
    expect(answered).toBe(1000);
    expect(codes.join(' ')).toMatch(/^(75 )+0$/);
    expectVectorsOf(work.path('out.parquet'), rows);
    if (!drop) expect(api.report().repeats).toBe(0);
  },
);

test('--max-time stops with 75, and nothing is paid for twice', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), texts(100));
  const stopped = await work.run(embed(api, '--batch-size 1 --rate 1/h --max-time 3s'));
  expect([stopped.code, stopped.stderr]).toEqual([75, expect.stringContaining('budget of 3s')]);
  await work.ok(embed(api, '--max-time 30d'));
  expect(api.report()).toMatchObject({ inputs: 100, repeats: 0 });
});

test('--dry-run sends and writes nothing, and counts exactly what is then billed', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), [...texts(3000), null, ' ', ...texts(3000)]);
  const first = await work.ok(embed(api, '--dry-run --rate 2/s --batch-size 100'));
  expect(first.json).toMatchObject({
    dryRun: true,
    rows: 6002,
    pending: 3000,
    cached: 3000,
    skipped: 2,
    requests: 30,
    estimatedSeconds: 15,
  });
  expect([api.report().requests, work.files()]).toEqual([0, ['in.parquet']]);

  await work.run(embed(api, '--bucket-size 500 --max-requests 3'));
  const [before, files] = [api.report(), work.files()];
  const { json } = await work.ok(embed(api, '--bucket-size 500 --dry-run'));
  expect(work.files()).toEqual(files);
  await work.ok(embed(api, '--bucket-size 500'));
  expect([json.pending, json.requests]).toEqual([
    api.report().inputs - before.inputs,
    api.report().requests - before.requests,
  ]);
  expect((await work.ok(embed(api, '--bucket-size 500 --dry-run'))).json).toMatchObject({
    pending: 0,
    requests: 0,
    cost: 0,
  });
});
