import { tableFromArrays } from 'apache-arrow';
import { expect, test } from 'vitest';
import { collect } from '../dist/common/concurrent.js';
import { runRows, TransientError } from '../dist/index.js';
import { server } from './helpers/server.js';
import { texts } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

test('rows in memory come back with their values, and the results of an inline function', async () => {
  const input = [
    { id: 2n ** 62n, tags: ['a'], place: { lat: 1.5 }, zip: '007' },
    { id: 1n, tags: [], zip: null },
  ];
  let calls = 0;
  async function describe({ id }) {
    if (calls++ === 0) throw new TransientError('Busy.');
    return { isLarge: id > 1n };
  }
  expect(await collect(runRows(describe, { input }))).toMatchObject([
    { ...input[0], describe: { isLarge: true } },
    { ...input[1], place: null, describe: { isLarge: false } },
  ]);
  await expect(collect(runRows(describe, { input: [{ a: 1 }, 7] }))).rejects.toThrow(/Row 1 of the input/);
  expect(await collect(runRows(describe, { input: tableFromArrays({ id: new BigInt64Array() }) }))).toEqual([]);
});

test('an inline function is cached only under a version', async () => {
  const options = { input: tableFromArrays({ n: Int32Array.of(1, 2) }), cacheDir: workdir().path('cache') };
  const times = async (factor, version) =>
    (await collect(runRows(({ n }) => n * factor, { ...options, version, as: 'r' }))).map(({ r }) => r);
  const results = [await times(2), await times(3), await times(4, 'a'), await times(5, 'a'), await times(6, 'b')];
  expect(results.map(([first]) => first)).toEqual([2, 3, 4, 4, 6]);
});

test('fields and headers can be maps, and leaving the loop ends the spending', async () => {
  const api = await server(({ headers }) => JSON.stringify({ a: { b: headers['x-text'] } }));
  const rows = runRows('http', {
    ...{ input: texts(5000).map((text) => ({ text })), url: api.url, cache: false, rate: '200/s' },
    ...{ header: new Map([['X-Text', '{{text}}']]), field: { echo: 'string=a.b' } },
  });
  for await (const row of rows) {
    expect(row).toEqual({ text: 'text 0', echo: 'text 0', response_error: null });
    break;
  }
  expect(api.requests.length).toBeLessThan(2500);
});
