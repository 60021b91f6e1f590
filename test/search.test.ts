import { linkSync, readFileSync } from 'node:fs';
import { Field, Float64, List, Table, vectorFromArray } from 'apache-arrow';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { renderRows } from '../dist/formats/terminal/render-rows.js';
import { search } from '../dist/index.js';
import { compareWith } from '../dist/stages/search/cosine.js';
import { duckdb } from './helpers/duckdb.js';
import { jobFolder } from './helpers/job-folder.js';
import { vectorOf } from './helpers/provider.mjs';
import { scriptedServer } from './helpers/scripted-server.js';
import { texts, writeTable } from './helpers/tables.js';

async function embedded(rows, flags = {}) {
  const [job, api] = [jobFolder(rows), await scriptedServer(() => {})];
  const model = { model: flags.model ?? 'openai:m', baseUrl: `${api.url}/v1` };
  await job.go('embed', { ...(!flags.template && { text: 'text' }), dimensions: 9, ...model, ...flags });
  api.requests.length = 0;
  const { output: input, cacheDir, onWarning } = job.common;
  const find = (more) =>
    search({ input, cacheDir, onWarning, query: 'text 7', ...model, ...more }).catch((error) => error);
  return { ...job, api, find };
}

test('the matches are those of DuckDB, with and without --where, and a query is paid for once', async () => {
  const job = await embedded([null, ...texts(12_000)]);
  const score = `list_cosine_similarity(embedding::double[], [${vectorOf('new', 9)}]::double[])`;
  for (const where of [undefined, 'id % 3 = 1']) {
    const { matches, searched } = await job.find({ query: 'new', top: 2000, where });
    const query = `select id, text, ${score} from '${job.common.output}' where embedding is not null and ${where ?? true} order by 3 desc, 1 limit 2000`;
    const expected = (await duckdb(query)).map((value, at) => (at % 3 === 2 ? expect.closeTo(value, 9) : value));
    expect(matches.flatMap(({ score, row }) => [...Object.values(row), score])).toEqual(expected);
    expect(searched).toBe(where ? 4000 : 12_000);
  }
  expect(await job.find({ where: 'false' })).toMatchObject({ matches: [], column: 'embedding' });
  expect(job.api.requests.map(({ json }) => [json.input, json.dimensions])).toEqual([[['new'], 9]]);
});

test('a table that several threads search gives the matches of one', async () => {
  const job = await embedded(['a']);
  const input = job.path('large.parquet');
  const vectors = 'list_transform(range(1024), n -> (hash(id % 900, n) % 100000)::float)';
  await duckdb(
    `copy (select id::int as id, ${vectors} as v from range(2048) as t(id)) to '${input}' (compression uncompressed, dictionary_size_limit 0)`,
  );
  const ask = { input: Array.from({ length: 26 }, (_, at) => job.path(`${at}.parquet`)), dimensions: 1024, top: 300 };
  for (const path of ask.input) linkSync(input, path);
  const shared = await job.find(ask);
  expect([shared.searched, shared.matches.length]).toEqual([26 * 2048, 300]);
  expect(shared).toEqual(await job.find({ ...ask, where: 'true' }));
});

test('the estimate rules out no vector that could be a match, at any scale', () => {
  for (const length of [1, 7, 384, 9001]) {
    const scoreOf = compareWith(Float32Array.from({ length }, (_, at) => Math.sin(at + 1)));
    for (const scale of [1e-60, 1e-22, 1e-12, 1, 1e16, 1e22, 1e60]) {
      const vector = Float64Array.from({ length }, (_, at) => scale * (Math.sin(at + 1) + Math.cos(at * at)));
      const score = scoreOf(vector, -Infinity);
      expect([Math.abs(score) <= 1, scoreOf(vector, score)]).toEqual([true, score]);
      if (scale === 1) expect(scoreOf(vector, score + 0.01)).toBe(-Infinity);
    }
  }
});

test('a model and a server that only the table names are not called, and the remedy works', async () => {
  const job = await embedded(texts(9));
  const [command, env] = [['search', 'out.parquet', 'text 7', '--top', '1'], { OPENAI_API_KEY: 'dummy-key' }];
  const [bare] = await Promise.all(
    [[], ['--model', 'openai:m']].map(async (flags) => {
      const result = await job.run([...command, ...flags], { env });
      expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('only if you name it') });
      return result;
    }),
  );
  expect(job.api.requests).toEqual([]);
  const { stdout } = await job.ok([...command, .../Add (.*)\.\n/.exec(bare.stderr)[1].split(' ')], { env });
  expect(stdout).toBe('{"score":1.0,"id":7,"text":"text 7"}\n');
});

test('a query is sent as a query', async () => {
  const e5 = await embedded(['a'], { template: 'passage: {{text}}' });
  const voyage = await embedded(['a'], { model: 'voyage:m', dimensions: 8 });
  await Promise.all([e5.find(), voyage.find()]);
  expect([e5.api.requests[0].json.input, voyage.api.requests[0].json.input_type]).toEqual([['query: text 7'], 'query']);
});

test('the record holds no secret, and follows its column through later jobs', async () => {
  const job = await embedded(texts(9));
  const second = {
    input: job.common.output,
    output: job.path('two.parquet'),
    text: 'id',
    as: 'other',
    model: 'openai:n',
  };
  await job.go('embed', {
    ...second,
    baseUrl: `${job.api.url}/private-path/v1?key=private-key`,
    extra: 'user=private-name',
  });
  const bytes = readFileSync(second.output).toString('latin1');
  const footer = Buffer.from(/\/\/\/\/\/[\w+/]{200,}/.exec(bytes)[0], 'base64').toString();
  expect([footer.includes('openai:n'), /private/.test(bytes + footer)]).toEqual([true, false]);
  const input = second.output;
  expect(await job.find({ input })).toMatchObject({ remedy: 'Give --column one of embedding, other.' });
  expect((await job.find({ input, column: 'embedding' })).matches[0].row).toMatchObject({ id: 7 });
  expect(job.messages).toEqual([]);
  await job.find({ input, column: 'other' });
  expect(job.messages).toEqual([
    expect.stringContaining('made with openai:n'),
    expect.stringContaining('--extra for user'),
  ]);
});

test("another program's vectors need --model, and a wrong length is an error", async () => {
  const job = await embedded(['a']);
  const vectors = [Array(8).fill(0), vectorOf('other', 8), [], Array(8).fill(Number.NaN), vectorOf('text 7', 8)];
  const v = vectorFromArray(vectors, new List(new Field('item', new Float64(), true)));
  writeTable(job.path('theirs.parquet'), new Table({ score: vectorFromArray(Int32Array.from(vectors.keys())), v }));
  const input = job.path('theirs.parquet');
  expect(await job.find({ input, model: undefined })).toMatchObject({
    code: 'usage',
    remedy: 'Name its model with --model.',
  });
  const { stdout } = await job.ok(['search', input, 'text 7', '--model', 'openai:m', '--base-url', job.api.url]);
  expect(stdout).toMatch(/^{"_score":1.0,"score":4}\n{"_score":[^,]+,"score":1}\n$/);
  expect((await job.find({ input, dimensions: 4 })).message).toMatch(/has 4 numbers, and "v" has 8/);
  expect((await job.find({ input: job.common.input })).message).toMatch(/no column of vectors/);
  expect((await job.find({ query: ' ' })).message).toMatch(/empty/);
});

test.each([30, 80, 200])('a table fits %i columns, whatever its text', (width) => {
  const columns = Object.entries({ id: 'int64', name: 'string', text: 'string', v: 'list<float32>', n: 'float64' }).map(
    ([name, type]) => ({ name, type }),
  );
  const rows = ['漢字'.repeat(60), '👨‍👩‍👧 e\u0301 '.repeat(40), 'a\nb\x1b[2J', null].map((text, id) => ({
    ...{ id: 2n ** 62n + BigInt(id), name: '名前', text, v: Array(384).fill(0.25), n: 1 / 3 },
  }));
  for (const isWhole of [false, true]) {
    const shown = renderRows(columns, rows, { first: ['text'], width, isWhole });
    expect(Math.max(...shown.split('\n').map((line) => stringWidth(line)))).toBeLessThanOrEqual(width);
    expect([shown.startsWith('text'), shown.includes('\x1b'), shown.split('漢').length === 61]).toEqual([
      true,
      false,
      isWhole || width === 200,
    ]);
  }
});
