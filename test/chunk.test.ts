import { hash } from 'node:crypto';
import { Field, Struct, Table, Utf8, vectorFromArray } from 'apache-arrow';
import fc from 'fast-check';
import { countTokens } from 'gpt-tokenizer/encoding/cl100k_base';
import { describe, expect, test } from 'vitest';
import { bucketize, inspect, pipeline } from '../dist/index.js';
import { splitText } from '../dist/stages/chunk/split-text.js';
import { jobFolder } from './helpers/job-folder.js';
import { server } from './helpers/server.js';
import { column, columnNames, expectVectorsOf, provider, writeTable } from './helpers/tables.js';
import { root } from './helpers/workdir.js';

const chapters = column(`${root}/fixtures/moby-dick.parquet`, 'text');
const count = (text) => countTokens(text, { disallowedSpecial: new Set() });
const split = (text, size, overlap = 0) =>
  [...splitText(text, { size, overlap, count })].map(({ start, end }) => text.slice(start, end));

const PARTS = [
  ...[
    'word',
    'Mr. Smith',
    '3.14',
    'end. ',
    'Why? ',
    ' ',
    '  ',
    '\n',
    '\n\n',
    '\r\n\r\n',
    '\t',
    '\u00a0',
    '\u3000',
    '# Title\n',
  ],
  ...[
    '这是一个句子。',
    '没有空格的文字',
    'これは文です、',
    'ภาษาไทยไม่มีช่องว่าง',
    'नमस्ते।',
    'مرحبا؟ ',
    '👨‍👩‍👧',
    '🇫🇷',
    'e\u0301',
    '𠮷',
  ],
  ...['<|endoftext|>', 'x'.repeat(300), '\ufeff'],
];
const anyText = fc
  .array(fc.oneof({ weight: 8, arbitrary: fc.constantFrom(...PARTS) }, fc.string({ unit: 'binary' })), {
    maxLength: 80,
    size: 'max',
  })
  .map((parts) => parts.join(''));
const SEEDED = { seed: 7, numRuns: 200 };

describe('the splitter', () => {
  test('covers every character that is not a space, in order, with pieces that fit', () => {
    fc.assert(
      fc.property(anyText, fc.integer({ min: 4, max: 60 }), fc.nat(3), (text, size, quarters) => {
        const overlap = Math.floor((size * quarters) / 4);
        let [covered, lastStart] = [0, -1];
        for (const { start, end } of splitText(text, { size, overlap, count })) {
          const piece = text.slice(start, end);
          expect([piece.isWellFormed(), count(piece) <= size]).toEqual([true, true]);
          expect([start > lastStart, end > covered, overlap > 0 || start >= covered]).toEqual([true, true, true]);
          expect(text.slice(covered, start)).toMatch(/^[^\S\ufeff]*$/);
          [covered, lastStart] = [end, start];
        }
        expect(text.slice(covered)).toMatch(/^[^\S\ufeff]*$/);
      }),
      SEEDED,
    );
  });

  test('never cuts inside a character that fits', () => {
    const characters = ['👨‍👩‍👧', '🇫🇷', '👍🏽', 'e\u0301', 'กำ', '한', '𠮷', 'a'];
    fc.assert(
      fc.property(fc.array(fc.constantFrom(...characters), { minLength: 1, maxLength: 60, size: 'max' }), (all) => {
        const ends = all.map((_, index) => all.slice(0, index + 1).join('').length);
        for (const { end } of splitText(all.join(''), { size: 20, overlap: 0, count })) expect(ends).toContain(end);
      }),
      SEEDED,
    );
  });

  test('prefers paragraphs, then sentences, then words, and keeps a heading with its text', () => {
    expect(split('One two. Three four.\n\nFive six. Seven.', 8)).toEqual(['One two. Three four.', 'Five six. Seven.']);
    expect(split('Mr. Smith came home. Then he slept well.', 8)).toEqual([
      'Mr. Smith came home.',
      'Then he slept well.',
    ]);
    expect(split('今天天气很好。我们去公园散步。', 12)).toEqual(['今天天气很好。', '我们去公园散步。']);
    expect(split('One two three four five.\n\n# Next\n\nSix seven eight nine.', 11)[1]).toMatch(/^# Next/);
  });

  test('makes few new pieces of a text with one edit', () => {
    const text = chapters.join('\n\n');
    const before = new Set(split(text, 200));
    const changed = Array.from({ length: 10 }, (_, step) => {
      const at = text.indexOf(' ', Math.floor(((step + 0.5) * text.length) / 10));
      const edited = `${text.slice(0, at)} and here a dozen words were put in by an editor${text.slice(at)}`;
      return split(edited, 200).filter((piece) => !before.has(piece)).length;
    });
    expect(before.size).toBeGreaterThan(150);
    expect([Math.max(...changed) <= 6, changed.reduce((a, b) => a + b) <= 25]).toEqual([true, true]);
  });

  test('cuts where it did, since answers are stored under the text of their pieces', () => {
    const pieces = [...chapters, PARTS.join('').repeat(5)].flatMap((text) => [split(text, 200), split(text, 50, 10)]);
    expect(hash('sha1', JSON.stringify(pieces))).toBe('48315563ed3c20daada77580700598661416f86c');
  });
});

test('offsets are in code points, and a null or blank text keeps its row', async () => {
  const texts = [...fc.sample(anyText, { seed: 3, numRuns: 40 }), null, '', ' \n'];
  const job = jobFolder(texts);
  await bucketize({ input: job.common.input, chunk: 'text', chunkSize: 12, chunkOverlap: 3, output: job.path('b') });
  const { head } = await inspect({ input: job.path('b'), limit: 1e6 });
  for (const [id, whole] of texts.entries()) {
    const rows = head.filter((row) => row.id === id);
    expect(rows.map((row) => row.text_chunk)).toEqual([...Array(Math.max(1, rows.length)).keys()]);
    for (const { text, text_start, text_end } of rows)
      expect(text).toBe(whole && [...whole].slice(text_start, text_end).join(''));
  }
});

test('an edit pays for few pieces, as the dry run says, on a machine with no cache too', async () => {
  const [job, api] = [jobFolder(chapters.slice(0, 5)), await provider()];
  const flags = { chunk: 'text', chunkSize: 100, model: 'openai:text-embedding-3-small', baseUrl: `${api.url}/v1` };
  const dry = await job.go('embed', { ...flags, dryRun: true });
  const first = await job.go('embed', flags);
  expect([dry.rows, dry.pending, dry.cost > 0]).toEqual([first.rows, first.enriched, true]);
  expect(columnNames(job.common.output).join()).toBe(
    'id,text,text_chunk,text_start,text_end,embedding,embedding_error',
  );
  job.setRows(chapters.slice(0, 5).map((text, row) => (row === 0 ? `A new first line. ${text}` : text)));
  const second = await job.go('embed', { ...flags, cacheDir: job.path('empty') });
  expect([first.rows > 50, second.enriched > 0 && second.enriched <= 3]).toEqual([true, true]);
  expectVectorsOf(job.common.output, job.out('text'));
});

test('a piece fits the model together with its template', async () => {
  const [job, api] = [jobFolder(), await provider()];
  const [title, text] = ['word '.repeat(4000), chapters.join('\n\n')].map((each) =>
    vectorFromArray([each], new Utf8()),
  );
  writeTable(job.common.input, new Table({ title, text }));
  const model = { model: 'openai:text-embedding-3-small', baseUrl: `${api.url}/v1`, maxFailed: '100%' };
  await job.go('embed', { chunk: 'text', chunkSize: 8000, template: '{{title}}: {{text}}', ...model });
  const sizes = job.out('text').map((piece) => count(`${title.get(0)}: ${piece}`));
  expect([Math.max(...sizes) <= 8191, Math.max(...sizes) > 7000]).toEqual([true, true]);
});

test('any plugin gets pieces, in a pipeline too', async () => {
  const job = jobFolder(['One two. Three four.']);
  const step = {
    from: 'in.parquet',
    run: 'exec',
    command: 'cat',
    args: 'text',
    returns: 'json',
    as: 'echo',
    to: 'out.parquet',
  };
  job.write('job.yaml', JSON.stringify({ steps: { a: { ...step, chunk: 'text', 'chunk-size': 4 } } }));
  await pipeline({ input: job.path('job.yaml'), cacheDir: job.path('cache') });
  expect(job.out('echo')).toEqual([expect.stringContaining('"One two."'), expect.stringContaining('"Three four."')]);
});

test('{{a.b}} reaches into a struct in every template, unless a column has that name', async () => {
  const [job, api, site] = [jobFolder(), await provider(), await server()];
  const struct = new Struct(['b', 'c'].map((name) => new Field(name, new Utf8(), true)));
  const columns = {
    a: vectorFromArray([{ b: 'x/y', c: 'inner' }, null], struct),
    'a.c': vectorFromArray(['own', 'z'], new Utf8()),
  };
  writeTable(job.common.input, new Table(columns));
  const [template, baseUrl] = ['{{a.b}} {{a.c}}', `${api.url}/v1`];
  await job.go('embed', { template: `passage: ${template}`, model: 'openai:m', baseUrl });
  expectVectorsOf(job.common.output, ['passage: x/y own', 'passage:  z']);
  await job.go('prompt', { prompt: template, model: 'openai:m', baseUrl });
  expect(job.out('answer')).toEqual(['x/y own', ' z']);
  await job.go('http', { url: `${site.url}/{{a.b}}`, body: '{"c":"{{a.c}}","b":"{{a.b}}"}', limit: 1 });
  expect(site.requests).toMatchObject([{ url: '/x%2Fy', body: '{"c":"own","b":"x/y"}' }]);
  expect(await job.go('embed', { template: '{{a.d}}' })).toMatchObject({
    code: 'usage',
    remedy: expect.stringContaining('b, c'),
  });
});

test.each([
  [{ chunk: 'id' }, /holds int32, not text/],
  [{ text: 'text', chunkSize: 5 }, /no use without --chunk/],
  [{ chunk: 'text', chunkSize: 5, chunkOverlap: 5 }, /not less than/],
  [{ text: 'text', template: '{{text}}' }, /both give the text/],
  [{ template: 'text' }, /names no column/],
])('%j is wrong usage', async (flags, message) => {
  expect(await jobFolder().go('embed', flags)).toMatchObject({
    code: 'usage',
    message: expect.stringMatching(message),
  });
});
