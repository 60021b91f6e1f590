import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { pipeline } from '../dist/index.js';
import { pipelineSchema } from '../scripts/pipeline-schema.mjs';
import { embedAt, outcomes, project } from './helpers/pipelines.js';
import { expectVectorsOf, provider, texts, writeTexts } from './helpers/tables.js';
import { root } from './helpers/workdir.js';

test('only what is new is done, and a dry run says so first', async () => {
  const api = await provider();
  const work = project(`steps:
  vectors: { from: clean, ${embedAt(api)}, to: out/vectors.parquet }
  clean: { from: in.parquet, sql: 'select * from input where text is not null', distinct-on: [text] }`);
  writeTexts(work.path('in.parquet'), [...texts(10), null, 'text 3']);

  const before = work.files();
  const dry = await work.go({ dryRun: true });
  expect(dry).toMatchObject({ pending: 10, steps: [{ name: 'clean', rows: 10 }, { needs: ['clean'] }] });
  expect(dry.cost).toBeGreaterThan(0);
  expect([work.files(), api.report().requests]).toEqual([before, 0]);

  expect(await work.go()).toMatchObject({ enriched: 10 });
  expect(outcomes(await work.go())).toEqual({ clean: 'up-to-date', vectors: 'up-to-date' });

  writeTexts(work.path('in.parquet'), texts(13));
  expect(await work.go({ dryRun: true })).toMatchObject({ pending: 3 });
  expect(outcomes(await work.go())).toEqual({ clean: 'done: its input changed', vectors: 'done: its input changed' });

  rmSync(work.path('out'), { recursive: true });
  expect(outcomes(await work.go())).toEqual({ clean: 'up-to-date', vectors: 'done: its output is missing' });
  expectVectorsOf(work.path('out/vectors.parquet'), texts(13));
  expect(api.report()).toMatchObject({ inputs: 13, repeats: 0 });
});

test('a budget spans the steps, and the next run goes on', async () => {
  const api = await provider();
  const work = project(`max-requests: 5
steps:
  a: { from: a.parquet, ${embedAt(api)}, batch-size: 1 }
  b: { from: b.parquet, ${embedAt(api)}, batch-size: 1 }
  c: { from: b, columns: [id] }`);
  for (const name of ['a', 'b']) writeTexts(work.path(`${name}.parquet`), texts(4, name));
  const error = await work.error();
  expect(error).toMatchObject({ code: 'try-later', message: 'b: Stopped by the budget of 5 requests.' });
  expect(error.summary.steps.map(({ status }) => status)).toEqual(['done', 'stopped', 'blocked']);
  expect(api.report().billed).toBe(5);
  await work.go();
  expect(api.report()).toMatchObject({ billed: 8, repeats: 0 });
});

test('a failed step stops only what needs it, and failed rows are tried again', async () => {
  const api = await provider();
  const work = project(`steps:
  lost: { from: missing.parquet }
  after: { from: lost }
  some: { from: in.parquet, ${embedAt(api)}, max-failed: '$[ALLOWED:-0]' }
  last: { from: some, columns: [id] }`);
  writeTexts(work.path('in.parquet'), ['a', 'POISON', 'b']);
  const { code, summary } = await work.error();
  expect([code, ...summary.steps.map(({ status }) => status)]).toEqual([
    'failed',
    'failed',
    'blocked',
    'failed',
    'blocked',
  ]);
  expect(await work.error({ steps: ['last'] })).toMatchObject({ code: 'failed-rows' });

  const allowed = { steps: ['last'], set: { ALLOWED: 1 } };
  await work.go(allowed);
  expect(outcomes(await work.go(allowed)).some).toBe('done: 1 row failed last time');
  expect(api.report()).toMatchObject({ inputs: 2, repeats: 0 });
});

test('the example runs', async () => {
  const work = project('');
  const input = join(root, 'examples/pipeline/job.yaml');
  const options = { input, workDir: work.path('work'), cacheDir: work.path('cache'), set: { OUT: work.dir } };
  await pipeline({ ...options, steps: ['report'] });
  expect(work.lines('report.jsonl')).toEqual([
    { name: 'Desk lamp', reviews: 3, mood: 3 },
    { name: 'Stool', reviews: 2, mood: 0 },
    { name: 'Kettle', reviews: 2, mood: -1 },
  ]);
});

test('the schema that is shipped is that of the flags: node scripts/pipeline-schema.mjs', () => {
  expect(JSON.parse(readFileSync(join(root, 'pipeline.schema.json'), 'utf8'))).toEqual(pipelineSchema());
});

describe('a mistake in the file is told with its line, before anything runs', () => {
  const second = (...lines) =>
    `steps:\n  first: { from: in.csv, to: first.parquet }\n  second:\n    ${lines.join('\n    ')}`;
  test.each([
    [second('from: first', 'distinct_on: [a]'), 5, 'Did you mean "distinct-on"?'],
    [second('from: first', 'text: [a]'), 5, 'for steps with "run: embed"'],
    [second('from: first', 'text: [a]', 'rum: embed'), 6, 'Did you mean "run"?'],
    [second('from: first', 'run: embedd'), 5, 'Did you mean "embed"?'],
    [second('from: frist'), 4, 'Did you mean "first"?'],
    [second('from: first', 'limit: many'), 5, 'a whole number'],
    [second('from: first', 'where: [a]'), 5, 'cannot take a list'],
    [second('from: first', 'limit:'), 5, 'has no value'],
    [second('from: first', 'from: first'), 5, 'given twice'],
    [second('from: first', 'run: http'), 3, 'has no "url"'],
    [second('from: first', 'run: embed', 'model: opnai:x'), 6, '"openai"'],
    [second('from: first', 'run: embed', 'text: a', 'model: openai:x', 'max-cost: 1'), 8, 'needs a price'],
    [second('from: first', 'run: http', 'url: {{a}}'), 6, 'in quotes'],
    [second('from: first', 'sql: |', '  select *', '  from $[PATHH]'), 7, 'Did you mean "PATH"?'],
    [second('from: { a: first, b: first }'), 4, 'no "sql"'],
    [second('from: first', 'to: out.xlsx'), 5, 'does not write'],
    [second('from: first', 'to: first.parquet'), 5, 'both write'],
    [second('from: data/*.parquet', 'to: data/all.parquet'), 5, 'its own input'],
    [second('from: first', 'to: in.csv', 'format: jsonl'), 4, 'first needs second, which needs first'],
    [second('from: first', 'sql: from input', 'to: t', 'format: delta', 'append: true'), 8, 'cannot tell which rows'],
    [second('from:\u00a0first', 'limit: 1'), 4, 'no-break space'],
    [second('from: abfss://c/t'), 4, 'Mount'],
    [second('from: first', 'run: fn', 'module: az://c/f.js'), 6, 'Mount'],
    ['step:\n  a: { from: in.csv }', 1, 'Did you mean "steps"?'],
    ['steps:\n  ../a: { from: in.csv }', 2, 'cannot be named'],
    ['steps: &a\n  a: *a', 2, 'endless'],
    ['', 1, 'no steps'],
  ])('%j', async (yaml, line, words) => {
    const work = project(yaml, { 'in.csv': 'a\n1\n' });
    const { code, message, remedy } = await work.error();
    expect([code, `${message} ${remedy}`]).toEqual(['usage', expect.stringContaining(words)]);
    expect(message).toContain(`job.yaml:${line}: `);
    expect(work.files()).toEqual(['in.csv', 'job.yaml']);
  });
});
