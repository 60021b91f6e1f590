import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { provider, texts, writeTexts } from './helpers/tables.js';
import { airports, workdir } from './helpers/workdir.js';

const snapshot = (work) =>
  work
    .files()
    .filter((name) => !name.startsWith('.home'))
    .map((name) => [name, readFileSync(work.path(name), 'latin1')]);

function setUp(work) {
  const whole = readFileSync(airports);
  writeTexts(work.path('in.parquet'), texts(3));
  writeFileSync(work.path('empty.parquet'), '');
  writeFileSync(work.path('cut.parquet'), whole.subarray(0, 5000));
  writeFileSync(work.path('photo.parquet'), Buffer.from('\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0', 'latin1'));
  writeFileSync(work.path('damaged.parquet'), Buffer.from(whole).fill(0xff, 2000, 9000));
  writeFileSync(work.path('theirs.parquet'), whole);
  mkdirSync(work.path('theirs'));
  writeFileSync(work.path('theirs/notes.txt'), 'mine');
  symlinkSync('in.parquet', work.path('link.parquet'));
}

const run = (rest) => `run embed ${rest} API`;

test.each([
  [run('nowhere.parquet --text text -o out.parquet'), 1, /nowhere\.parquet: there is no such file/],
  [run('empty.parquet --text text -o out.parquet'), 1, /empty\.parquet is empty/],
  [run('cut.parquet --text text -o out.parquet'), 1, /cut\.parquet is cut short/],
  [run('photo.parquet --text text -o out.parquet'), 1, /photo\.parquet is not /],
  [run('damaged.parquet --text name -o out.parquet'), 1, /damaged\.parquet is damaged at column "\w+" in row group 0/],
  [run('in.parquet --text txet -o out.parquet'), 2, /--text: there is no column "txet"\.\nDid you mean "text"\?/],
  [run('in.parquet -o out.parquet'), 2, /--text is missing/],
  [run('in.parquet --text text'), 2, /--output is missing/],
  [run('in.parquet --text text --as ID -o out.parquet'), 2, /already has a column "id"\.\n.*--replace/],
  [run('in.parquet --text text -o theirs.parquet'), 2, /bucketline did not write it\.\n.*--overwrite/],
  [run('in.parquet --text text -o link.parquet --overwrite'), 2, /is the input/],
  [run('in.parquet --text text -o theirs'), 2, /theirs is a folder/],
  [run('in.parquet --text text -o out.parquet --rate 500'), 2, /--rate cannot be "500"\.\n.*20\/s/],
  [run('in.parquet --text text -o out.parquet --max-age 30'), 2, /--max-age cannot be "30"\.\n.*unit/],
  [run('in.parquet --text text -o out.parquet --batchsize 3'), 2, /unknown option '--batchsize'/],
  ['run embed in.parquet --text text -o out.parquet --model opnai:x', 2, /Did you mean "openai"/],
  ['run embed in.parquet --text text -o out.parquet --model openai:new --max-cost 1', 2, /none is known.*\n.*--price/],
  ['bucketize in.parquet -o theirs', 2, /did not write: notes\.txt\.\n.*--overwrite/],
  ['bucketize in.parquet -o . --overwrite', 2, /holds the input/],
  ['bucketize damaged.parquet -o buckets', 1, /is damaged at column/],
  ['merge in.parquet -o out.parquet', 1, /is a file, not a folder/],
])('%s', async (command, code, message) => {
  const [work, api] = [workdir(), await provider()];
  setUp(work);
  const before = snapshot(work);
  const result = await work.run(command.replace('API', api.flags), {
    // So that a command which names no server would reach this one, and be counted.
    env: { OPENAI_BASE_URL: `${api.url}/v1`, OPENAI_API_KEY: 'made-up-key' },
  });

  expect(result.stderr).toMatch(message);
  expect(result.stderr).toMatch(/^error: .+\n(.+\n){1,2}$/);
  expect(result.code).toBe(code);
  expect(api.report().requests).toBe(0);
  expect(snapshot(work)).toEqual(before);
});

test('a missing key is named before anything is sent', async () => {
  const [work, proxy] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), texts(3));
  // The default endpoint is under test, so a proxy on loopback stands in the way of any request.
  const env = { OPENAI_BASE_URL: undefined, HTTPS_PROXY: proxy.url };
  const { code, stderr } = await work.run(
    'run embed in.parquet --text text --model openai:text-embedding-3-small -o out.parquet',
    { env },
  );
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/^error: OPENAI_API_KEY is not set\.\n.+\n.+ exit code 2\.\n$/),
  ]);
  expect(work.files()).toEqual(['in.parquet']);
});

test('--overwrite replaces a foreign folder, but a damaged input leaves an earlier dataset whole', async () => {
  const work = workdir();
  setUp(work);
  await work.ok('bucketize in.parquet -o theirs --overwrite');
  expect(work.files('theirs')).toEqual(['_SUCCESS', '_manifest.json', 'bucket=0/part-0.parquet']);
  const before = snapshot(work);
  expect((await work.run('bucketize damaged.parquet -o theirs')).code).toBe(1);
  expect(snapshot(work)).toEqual(before);
});

test('a newer format is refused by name, as input and as output', async () => {
  const work = workdir();
  writeTexts(work.path('in.parquet'), texts(3));
  await work.ok('bucketize in.parquet -o b');
  const manifest = work.path('b/_manifest.json');
  writeFileSync(manifest, readFileSync(manifest, 'utf8').replace('"format": 1', '"format": 2'));
  for (const command of ['merge b -o out.parquet', 'bucketize in.parquet -o b --overwrite']) {
    expect(await work.run(command)).toMatchObject({ code: 1, stderr: expect.stringContaining('b is in format 2') });
  }
});
