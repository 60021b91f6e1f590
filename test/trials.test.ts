import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inspect, runRows } from '../dist/index.js';
import { jobFolder } from './helpers/job-folder.js';
import { embedAt, outcomes, project } from './helpers/pipelines.js';
import { column, columnNames, provider, texts } from './helpers/tables.js';

const lengthOf = ({ text }) => {
  if (text.endsWith('7')) throw new Error(`No ${text}.`);
  return text.length;
};

test('a trial needs no output: a table on a terminal, and JSONL in a pipe', async () => {
  const [job, api] = [jobFolder(['漢字 '.repeat(60), ...texts(999)]), await provider()];
  const command = `run embed in.parquet --text text ${api.flags} --dimensions 16 --price 1000 --limit 2`;
  const { screen } = await job.terminal(`bucketline ${command}`);
  expect(screen).toMatch(/^text +embedding +id\n─.*\n漢字.* \[-?\d+\.\d{3}, -?\d+\.\d{3}, … 16\] +0\n/);
  expect(screen).toMatch(/\nAll 1,000 rows would cost about \$\d/);
  const { stdout } = await job.ok(command);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).id),
  ).toEqual([0, 1]);
  expect(job.files().filter((name) => !name.startsWith('.home'))).toEqual(['in.parquet']);
  expect((await job.run(command.replace(' --limit 2', ''))).stderr).toContain('--output is missing');
});

test("a trial's projection is near what the whole table then costs", async () => {
  const [job, api] = [jobFolder(texts(900).map((text, row) => text.repeat(1 + (row % 5)))), await provider()];
  const flags = {
    text: 'text',
    model: 'openai:m',
    baseUrl: `${api.url}/v1`,
    price: 10,
    cache: false,
    where: 'id >= 100',
  };
  const { wholeTable } = await job.go('embed', { ...flags, sample: 100, batchSize: 10, rate: '100/s' });
  const whole = await job.go('embed', { ...flags, output: job.path('all.parquet') });
  expect([wholeTable.rows, whole.wholeTable]).toEqual([800, undefined]);
  expect(wholeTable.cost / whole.cost).toBeCloseTo(1, 0.7);
  expect(wholeTable.seconds).toBeGreaterThanOrEqual(1);
});

test('a sample hardly changes with the table, and a seed gives another', async () => {
  const sample = async (all, seed) => {
    const rows = runRows(() => 1, { input: all.map((text) => ({ text })), sample: 100, seed });
    const chosen = [];
    for await (const { text } of rows) chosen.push(text);
    return chosen;
  };
  const all = texts(2000);
  const first = await sample(all);
  const shared = (other) => other.filter((text) => first.includes(text)).length;
  expect(first).toEqual(all.filter((text) => first.includes(text)));
  expect(all.indexOf(first[50])).toBeGreaterThan(700);
  expect(shared(await sample([...texts(40, 'new'), ...all].reverse()))).toBeGreaterThan(94);
  expect(shared(await sample(all, 1))).toBeLessThan(15);
});

test('a trial that replaces a much larger output says so', async () => {
  const job = jobFolder(texts(500));
  for (const output of ['out.parquet', 'out.csv'].map((name) => job.path(name))) {
    await job.go(() => 1, { output });
    await job.go(() => 1, { output, limit: 3 });
    await job.go(() => 1, { output, limit: 2 });
    expect(job.messages.splice(0)).toEqual([expect.stringMatching(/^This trial .*replace/)]);
    await job.go(() => 1, { output });
    await job.go(() => 1, { output, where: 'id = 1' });
    expect(job.messages.splice(0)).toEqual([expect.stringContaining('--where chose have replaced')]);
  }
});

test('--prefix names every new column, and pays for nothing again', async () => {
  const [job, api] = [jobFolder(texts(9)), await provider()];
  const ask = { model: 'openai:m', baseUrl: `${api.url}/v1`, prompt: '{{text}}', field: { mood: 'enum(a|b)' } };
  const { valueCounts } = await job.go('prompt', ask);
  const second = { input: job.common.output, output: job.path('two.parquet') };
  expect((await job.go('prompt', { ...ask, ...second })).remedy).toContain('--prefix v2_');
  expect(await job.go('prompt', { ...ask, ...second, prefix: 'v2_' })).toMatchObject({
    requests: 0,
    valueCounts: { v2_mood: valueCounts.mood },
  });
  expect(columnNames(second.output).slice(2)).toEqual(['mood', 'answer_error', 'v2_mood', 'v2_answer_error']);
  expect(valueCounts.mood.a).toBe(job.out('mood').filter((mood) => mood === 'a').length);

  job.write('f.mjs', 'export const about = (text) => ({ size: text.length, isLong: false });');
  await job.go('fn', { module: `${job.path('f.mjs')}#about`, args: 'text', prefix: 'my_' });
  expect(columnNames(job.common.output).slice(2).join()).toMatch(/^(my_\w+,)+my_about_error$/);
});

test('inspect lists the failed rows, and those that meet a condition', async () => {
  const job = jobFolder(texts(300));
  for (const input of ['out.parquet', 'out.csv'].map((name) => job.path(name))) {
    await job.go(lengthOf, { output: input });
    const { matching, head } = await inspect({ input, failed: true, where: 'id > 10', columns: 'lengthOf_error' });
    expect([matching, head.length, head[0]]).toEqual([29, 20, { lengthOf_error: 'No text 17.' }]);
  }
  expect((await job.ok('inspect out.parquet --failed --limit 1')).stdout).toMatch(
    /\n 7 +text 7 +∅ +No text 7\.\n\n30 of 300 rows/,
  );
  await expect(inspect({ input: job.common.input, failed: true })).rejects.toMatchObject({ code: 'usage' });
});

test("a pipeline's trial leaves the real outputs alone, and its answers are not paid for again", async () => {
  const api = await provider();
  const yaml = `steps:
  joined: { from: { a: a.csv, b: b.csv }, sql: 'select * from a join b using (id) order by id' }
  vectors: { from: joined, ${embedAt(api)}, to: out.parquet }`;
  const lines = (make) => texts(50).map(make).join('\n');
  const work = project(yaml, {
    'a.csv': `id,text\n${lines((text, id) => `${id},${text}`)}`,
    'b.csv': `id\n${lines((_, id) => 49 - id)}`,
  });
  const trial = await work.go({ sample: 5 });
  expect([column(trial.steps[1].output, 'id').length, existsSync(work.path('out.parquet'))]).toEqual([5, false]);
  expect((await work.go()).steps[1]).toMatchObject({ enriched: 45, cached: 5 });
  const real = readFileSync(work.path('out.parquet'));
  await work.go({ limit: 2 });
  expect(readFileSync(work.path('out.parquet')).equals(real)).toBe(true);
  expect(outcomes(await work.go())).toEqual({ joined: 'up-to-date', vectors: 'up-to-date' });
});

test('a log has the time and the job, and --summary-file appends Markdown in which text stays text', async () => {
  const job = jobFolder(['a', 'b']);
  job.write('f.mjs', 'export function f(text) { if (text === "a") throw new Error("No."); return true; }');
  const command = 'run fn in.parquet --module f.mjs#f --args text --returns bool -o <b>.parquet --summary-file s.md';
  const { stderr } = await job.run(command);
  expect(stderr).toMatch(/^\d{4}-\S+Z \[fn <b>\.parquet\] 2 rows: 1 enriched, 1 failed\. 2 calls/);
  expect(stderr).toMatch(/Z \[fn <b>\.parquet\] Ended with exit code 3\.\n$/);
  await job.ok(`${command} --max-failed 1`);
  const page = readFileSync(job.path('s.md'), 'utf8');
  expect(page.match(/: done.*/g)).toEqual([': done, with failed rows', ': done']);
  expect([
    page.includes('| 2 | 1 | 0 | 0 | 1 | 0 |'),
    page.includes('| f | true | 1 |'),
    /(?<!\\)</.test(page),
  ]).toEqual([true, true, false]);
});
