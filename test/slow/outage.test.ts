import { expect, test } from 'vitest';
import { wait } from '../helpers/simulation.js';
import { expectVectorsOf, provider, texts, until, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

test('no row fails when the server is gone for a minute in mid-run', async () => {
  const [work, api] = [workdir(), await provider({ latency: 20 })];
  const rows = writeTexts(work.path('in.parquet'), texts(5000));
  const { ended } = work.start(
    `run embed in.parquet --text text ${api.flags} --batch-size 5 --bucket-size 500 -o out.parquet --json`,
  );
  await until(() => api.report().billed > 200);
  api.close();
  await wait(60_000);
  const returned = await provider({ port: api.port });

  expect(await ended).toMatchObject({
    code: 0,
    json: { enriched: 5000, failed: 0 },
    stderr: expect.stringContaining('waiting for the service to come back'),
  });
  expect(returned.report().inputs).toBeGreaterThan(1000);
  expectVectorsOf(work.path('out.parquet'), rows);
});
