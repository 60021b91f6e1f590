import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { folderJob } from './helpers/local-job.js';
import { meanOf } from './helpers/tiny-model.js';
import { expectVectors } from './helpers/vectors.js';

const times = (count, word) => Array(count).fill(word);

describe('a model in a folder', () => {
  test('gives each row the vector of its own text, among texts of many lengths', async () => {
    const colours = ['red', 'green', 'blue'];
    const rows = Array.from({ length: 300 }, (_, row) =>
      Array.from({ length: 10 + (row % 4) }, (_, place) => colours[Math.floor(row / 3 ** place) % 3]),
    );
    const job = folderJob({}, [...rows.map((words) => words.join(' ')), null, 'red\ud83d\u0000']);
    const { json, stderr } = await job.embed('--batch-size 400');
    expect(json).toMatchObject({ enriched: 301, skipped: 1, failed: 0, truncated: 0 });
    expect(stderr).toContain('mean pooling is assumed');
    expectVectors(job.output, [...rows.map((words) => meanOf(...words)), null, meanOf('red')]);
  });

  test('cuts texts to the window and counts them, also when they come from the cache', async () => {
    const texts = ['red '.repeat(14), `${'red '.repeat(14)}blue`, 'green '.repeat(1e6), `blue${' '.repeat(5e6)}red`];
    const job = folderJob({}, [...texts, `blue${' '.repeat(9000)}red`]);
    expect((await job.embed()).json).toMatchObject({ enriched: 5, truncated: 3 });
    const [red, green] = [meanOf(...times(14, 'red')), meanOf(...times(14, 'green'))];
    expectVectors(job.output, [red, red, green, meanOf('blue'), meanOf('blue', 'red')]);

    rmSync(job.output);
    expect((await job.embed()).json).toMatchObject({ cached: 5, truncated: 3 });
  });

  test.each([
    ['short texts', 1, 1],
    ['texts that fill the window', 256, 4],
    ['texts far longer than the window', 2000, 4],
  ])('sizes its calls by the tokens that it reads, and bills and paces none: %s', async (_, words, requests) => {
    const texts = Array.from({ length: 64 }, (_, row) => `${row} ${'red '.repeat(words)}`);
    const job = folderJob({ 'sentence_bert_config.json': { max_seq_length: 256 } }, texts);
    for (const flags of ['--dry-run', '--token-rate 10/min'])
      expect((await job.embed(flags)).json).toMatchObject({ requests, tokens: 0, cost: 0 });
  });
});
