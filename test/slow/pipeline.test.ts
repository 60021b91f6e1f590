import { readFileSync, rmSync, utimesSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeData, makeVector, Table, TimestampNanosecond } from 'apache-arrow';
import { expect, test } from 'vitest';
import { embedAt, outcomes, project } from '../helpers/pipelines.js';
import { column, expectVectorsOf, provider, texts, until, writeTable, writeTexts } from '../helpers/tables.js';

const statuses = ({ steps }) => steps.map(({ status }) => status).join(' ');
const ONE = { 'in.csv': 'id,text\n1,one\n' };

/** Two steps that each have `count` rows to send, one at a time. */
function twoSteps(api, count, keys = '') {
  const step = (name) =>
    `  ${name}: { from: ${name}.parquet, to: out/${name}.parquet, ${embedAt(api)}, batch-size: 1, concurrency: 1${keys} }`;
  const work = project(`steps:\n${step('a')}\n${step('b')}`);
  for (const name of ['a', 'b']) writeTexts(work.path(`${name}.parquet`), texts(count, name));
  return work;
}

test('code counts, and is found from the file: imports, scripts and @files', async () => {
  const api = await provider();
  const work = project(
    `steps:
  fn: { from: in.csv, run: fn, module: code/f.mjs, args: [id], param: { by: 2 }, to: fn.jsonl }
  exec: { from: in.csv, run: exec, command: sh code/run.sh, to: exec.jsonl }
  ask: { from: in.csv, run: prompt, model: 'openai:gpt-4o-mini', base-url: '${api.url}/v1', prompt: '@code/ask.txt' }`,
    {
      ...ONE,
      'code/f.mjs': "import { base } from './base.mjs';\nexport const f = (id, { params }) => base + params.by;",
      'code/base.mjs': 'export const base = 10;',
      'code/run.sh': 'sed s/.*/1/',
      'code/ask.txt': 'Say {{text}}',
    },
  );
  await work.go();
  utimesSync(work.path('code/base.mjs'), 1, 1);
  expect(statuses(await work.go())).toBe('up-to-date up-to-date up-to-date');

  work.write('code/base.mjs', 'export const base = 20;');
  work.write('code/run.sh', 'sed s/.*/2/');
  work.write('code/ask.txt', 'Shout {{text}}');
  expect(Object.values(outcomes(await work.go()))).toEqual(Array(3).fill('done: its code or model changed'));
  expect([work.lines('fn.jsonl')[0].f, work.lines('exec.jsonl')[0].result, api.report().billed]).toEqual([22, 2, 2]);
});

test('a setting counts, a rate does not, and a touched input goes no further than its step', async () => {
  const api = await provider();
  const work = project(`steps:
  few: { from: in.parquet, limit: '$[LIMIT:-2]' }
  vectors: { from: few, ${embedAt(api)}, rate: '$[RATE:-100/s]' }`);
  writeTexts(work.path('in.parquet'), texts(5));
  await work.go();
  expect(statuses(await work.go({ set: ['RATE=50/s'] }))).toBe('up-to-date up-to-date');
  utimesSync(work.path('in.parquet'), 1, 1);
  expect(statuses(await work.go())).toBe('done up-to-date');
  expect(outcomes(await work.go({ set: ['LIMIT=3'] })).few).toBe('done: its settings changed');
  expect((await work.error({ set: ['LIMT=3'] })).remedy).toContain('Did you mean "LIMIT"?');
  work.write('.job.yaml.bucketline/steps/few.json', '{"form');
  rmSync(work.path('.job.yaml.bucketline/steps/vectors.json'));
  await work.go();
  expect(api.report()).toMatchObject({ inputs: 3, repeats: 0 });
});

test('a step that reads where another writes comes after it', async () => {
  const work = project(
    `steps:
  all: { from: parts/*.parquet, to: all.jsonl }
  one: { from: in.csv, to: parts/1.parquet }
  two: { from: [in.csv, one], to: parts/2.parquet }`,
    ONE,
  );
  expect((await work.go({ steps: ['all'] })).steps.map(({ name }) => name)).toEqual(['one', 'two', 'all']);
  expect(work.lines('all.jsonl').length).toBe(3);
});

test('a variable stays text in SQL and in a command', async () => {
  const work = project(
    `steps:
  a:
    from: in.jsonl
    sql: |
      -- it's a comment
      select * from input where text = '$[TEXT]';
    where: text = '$[TEXT]'
    run: exec
    command: >-
      node -p 'JSON.stringify([...process.argv.slice(1), "$$[HOME]"])' '$[TEXT]' "$[TEXT]" $[WORD]
    to: out.jsonl`,
  );
  const [text, word] = ['O\'Hare" or $(true) `id` \\ $&', 'a;b|c'];
  work.write('in.jsonl', `${JSON.stringify({ text })}\n{"text":"other"}\n`);
  await work.go({ set: { TEXT: text, WORD: word } });
  expect(work.lines('out.jsonl').map(({ result }) => result)).toEqual([[text, text, word, '$'.concat('{HOME}')]]);
});

test('SQL rounds no column that it passes on, sums exactly, and opens no file', async () => {
  const work = project("steps:\n  a: { from: in.parquet, sql: '$[SQL]', to: out.parquet }");
  const times = (...data) =>
    makeVector(makeData({ type: new TimestampNanosecond('UTC'), data: BigInt64Array.from(data) }));
  const big = makeVector(BigInt64Array.of(2n ** 53n, 1n));
  writeTable(work.path('in.parquet'), new Table({ fine: times(1000n, 1001n), whole: times(1000n, 2000n), big }));
  const notes = [];
  const sql = (SQL) => ({
    set: { SQL },
    onNote: (note) => notes.push(note),
    onWarning: (warning) => notes.push(warning),
  });

  expect((await work.error(sql('from input'))).message).toContain('"fine" has nanoseconds');
  await work.go(sql('select * exclude (fine) from input as refined'));
  expect(notes).toEqual(['a: SQL changes the type of "whole" from timestamp(ns,UTC) to timestamp(us,UTC).']);
  await work.go(sql('select year(fine) as year from input'));
  expect(notes.at(-1)).toContain('"fine" has nanoseconds');
  await work.go(sql('select sum(big) as total from input'));
  expect(column(work.path('out.parquet'), 'total')).toEqual([2n ** 53n + 1n]);
  expect((await work.error(sql(`from '${work.path('in.parquet')}'`))).message).toContain('cannot open files');
  expect((await work.error(sql('select bigg from input'))).remedy).toContain('Did you mean "big"?');
  expect(await work.error(sql('select 1; select 2'))).toMatchObject({ code: 'usage' });
});

test('a dry run counts through a plugin step, and says what it cannot know', async () => {
  const api = await provider();
  const work = project(`steps:
  first: { from: in.parquet, ${embedAt(api)}, limit: 3 }
  second: { from: first, ${embedAt(api, 'text-embedding-3-large')}, as: large }
  third: { from: first, ${embedAt(api)}, as: again, where: embedding_error is null }`);
  writeTexts(work.path('in.parquet'), texts(5));
  const { cost, steps } = await work.go({ dryRun: true });
  expect([cost, ...steps.map(({ pending }) => pending)]).toEqual([null, 3, 3, undefined]);
  expect((await work.ok('pipeline job.yaml --dry-run')).stdout).toMatch(/third +first +\? .* run: it is new/);
  expect(api.report().requests).toBe(0);
});

test('--max-cost is not overshot by the steps together, and runs get to the end', async () => {
  const api = await provider();
  const work = twoSteps(api, 20, ', price: 1000');
  const codes = [];
  for (let billed = 0; codes.at(-1) !== 0 && codes.length < 10; billed = api.report().tokens) {
    const { code, json } = await work.run('pipeline job.yaml --max-cost 0.035 --json');
    codes.push(code);
    expect(api.report().tokens - billed).toBeLessThanOrEqual(35);
    expect(json.cost).toBeCloseTo((api.report().tokens - billed) / 1000);
  }
  expect(codes.join(' ')).toMatch(/^(75 )+0$/);
  expect(api.report()).toMatchObject({ inputs: 40, repeats: 0 });
});

test('a request that got no answer is charged to later steps at its worst case', async () => {
  const [lossy, sound] = [await provider({ drop: 1 }), await provider()];
  const keys = 'batch-size: 1, concurrency: 1, price: 1000, retries: 0';
  const work = project(`steps:
  a: { from: in.parquet, ${embedAt(lossy)}, ${keys}, limit: 1, max-failed: 1 }
  b: { from: in.parquet, ${embedAt(sound)}, ${keys} }`);
  // Each is estimated at 400 tokens, and could be 1,600. There is room for two estimates and a worst case.
  writeTexts(work.path('in.parquet'), texts(5, ' '.repeat(1598)));
  const { summary } = await work.error({ maxCost: 2.5 });
  expect([lossy.report().billed, sound.report().billed]).toEqual([1, 0]);
  expect(summary).toMatchObject({ cost: 0.4, costAtMost: expect.closeTo(1.6, 1) });
});

test('--max-time ends the whole run', async () => {
  const work = twoSteps(await provider({ latency: 100 }), 200);
  const { code, json, stderr } = await work.run('pipeline job.yaml --max-time 3s --json');
  expect([code, json.steps[0].status]).toEqual([75, 'stopped']);
  expect(json.seconds).toBeLessThan(3.5);
  expect(stderr).toContain('Stopped by the budget of 3s.');
});

test('a refresh that a budget stops goes on, and old answers are asked for again', async () => {
  const api = await provider();
  const work = twoSteps(api, 4, ", max-age: '$[AGE:-1d]'");
  await work.go();
  const refresh = { refresh: true, maxRequests: 5 };
  expect(statuses((await work.error(refresh)).summary)).toBe('done stopped');
  expect(statuses(await work.go(refresh))).toBe('up-to-date done');
  expect(api.report().inputs).toBe(16);
  expect(statuses(await work.go({ refresh: true, steps: ['a'] }))).toBe('done');
  await sleep(1100);
  expect(outcomes(await work.go({ set: { AGE: '1s' } })).b).toMatch(/^done: it has answers that are .* old$/);
  expect(api.report().inputs).toBe(28);
});

test.each([
  ['SIGTERM', 143],
  ['SIGKILL', null],
])('a second run exits 75, and after %s the next goes on', async (signal, expected) => {
  const api = await provider({ latency: 100 });
  const work = twoSteps(api, 40);
  const first = work.start('pipeline job.yaml --json');
  await until(() => api.report().billed > 0);
  first.child.kill('SIGSTOP');
  const second = await work.run('pipeline job.yaml');
  expect([second.code, second.stderr]).toEqual([75, expect.stringContaining('Another run')]);
  first.child.kill('SIGCONT');
  first.child.kill(signal);
  const { code, json } = await first.ended;
  expect([code, json && statuses(json)]).toEqual([expected, expected ? 'stopped blocked' : undefined]);

  expect(await work.ok('pipeline job.yaml --quiet')).toMatchObject({ stdout: '', stderr: '' });
  for (const name of ['a', 'b']) expectVectorsOf(work.path(`out/${name}.parquet`), texts(40, name));
  expect(api.report().repeats).toBeLessThanOrEqual(expected ? 0 : 1);
});

test('a secret reaches no message and no file', async () => {
  const api = await provider({ key: 'right-key-123' });
  const work = project(
    `steps:
  look:
    from: in.csv
    run: http
    url: ${api.url}/lookup?q={{text}}&who=$[WHO]
    header:
      Authorization: Bearer $[GEO]
    where: text <> '$[WHO]'
  shell: { from: in.csv, run: exec, command: 'no-such-program-$[DB_PASSWORD]' }`,
    ONE,
  );
  const seen = [];
  for (const [GEO, flag] of [
    ['wrong-key-123', '--dry-run'],
    ['wrong-key-123', '--verbose'],
    ['right-key-123', '--verbose'],
  ]) {
    const env = { GEO, WHO: 'someone-123' };
    const { stdout, stderr } = await work.run(`pipeline job.yaml --set DB_PASSWORD=hunter-123 --json ${flag}`, { env });
    seen.push(stdout, stderr, ...work.files().map((name) => readFileSync(work.path(name), 'latin1')));
  }
  expect(api.report().billed).toBe(1);
  expect(seen.join()).toMatch(/exited with 127.*no-such-program-\$\{DB_PASSWORD\}/);
  expect(seen.join().match(/(key|hunter|someone)-123/g)).toBe(null);
});

test('an append adds an input once, and only the new files of one that has grown', async () => {
  const work = project('steps:\n  a: { from: days/, to: table, format: delta, append: true }', {
    'days/1.csv': 'id\n1\n',
  });
  await work.go();
  rmSync(work.path('.job.yaml.bucketline'), { recursive: true });
  await work.go();
  work.write('days/2.csv', 'id\n2\n');
  expect((await work.go()).steps[0]).toMatchObject({ rows: 1 });
  expect(work.files('table/_delta_log')).toHaveLength(2);
});

test('the file may be UTF-16 with CRLF, and share keys through anchors', async () => {
  const yaml =
    "x-zip: &zip { type: { zip: string } }\nsteps:\n  a:\n    <<: *zip\n    from: in.csv\n    where: zip <> 'é'\n    to: out.jsonl\n";
  const work = project(Buffer.from(`\uFEFF${yaml.replaceAll('\n', '\r\n')}`, 'utf16le'), { 'in.csv': 'zip\n12\né\n' });
  await work.go();
  expect(work.lines('out.jsonl')).toEqual([{ zip: '12' }]);
});
