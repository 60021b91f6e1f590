import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { enrich, merge, run, status } from '../dist/index.js';
import { column, columnNames, expectVectorsOf } from './helpers/tables.js';
import { root, workdir } from './helpers/workdir.js';

// Nothing listens here, and no request is allowed: the address is only part of the jobs' identity.
const server = 'http://127.0.0.1:18765';

test('what format 1 stored opens whole, and nothing in it is paid for again', async () => {
  const { dir, path } = workdir();
  cpSync(join(root, 'fixtures/format-1'), dir, { recursive: true });
  const common = { input: path('buckets'), cacheDir: path('cache'), maxRequests: 0 };
  const embed = { ...common, text: 'name', model: 'openai:m', baseUrl: `${server}/v1`, dimensions: 4 };
  const http = { ...common, url: `${server}/lookup?q={{iata}}`, field: 'lat:float64=place.lat', maxAge: '36500d' };

  // By the stamps alone, and then by the cache alone.
  expect(await enrich('embed', { ...embed, cache: false, output: path('enriched') })).toMatchObject({ cached: 11 });
  expect(await run('http', { ...http, cache: false, output: path('located.parquet') })).toMatchObject({ cached: 11 });
  expect(await enrich('embed', { ...embed, output: path('again') })).toMatchObject({ cached: 11 });
  expect(await run('http', { ...http, output: path('again.parquet') })).toMatchObject({ cached: 11 });
  expect(column(path('again.parquet'), 'lat')).toEqual(column(path('located.parquet'), 'lat'));

  for (const folder of ['enriched', 'again']) {
    await merge({ input: path(folder), output: path('out.parquet') });
    expect(columnNames(path('out.parquet'))).toEqual(['iata', 'state', 'name', 'embedding', 'embedding_error']);
    expect(column(path('out.parquet'), 'state')).toEqual([...Array(5).fill('DE'), ...Array(6).fill('RI')]);
    expectVectorsOf(path('out.parquet'), column(path('out.parquet'), 'name'));
  }
  expect((await status({ input: path('located.parquet') })).rows).toMatchObject({ done: 11 });
});
