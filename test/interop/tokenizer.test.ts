import { get_encoding } from 'tiktoken';
import { expect, test } from 'vitest';
import { provider, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

const embed = (api, flags) => `run embed in.parquet --text text ${api.flags} -o out.parquet --json ${flags}`;

const SENTENCES = {
  English: [
    'The runway was closed for repairs after the storm.',
    'Passengers waited six hours without any explanation!',
    'A small regional airport <|endoftext|> with friendly staff.',
  ],
  Chinese: [
    '暴风雨过后，跑道因维修而关闭。',
    '旅客们等了六个小时，没有得到任何解释！',
    '这是一座员工很友好的小型支线机场。',
  ],
};

test.each([
  ['English', 500],
  ['Chinese', 500],
  ['Chinese', 12_000],
])("--dry-run comes within 2 percent of OpenAI's tokenizer on %s, over %i rows", async (language, count) => {
  const [work, api] = [workdir(), await provider()];
  const sentences = SENTENCES[language];
  const rows = writeTexts(
    work.path('in.parquet'),
    Array.from({ length: count }, (_, row) => `${row} ${sentences[row % 3].repeat(1 + (row % 20))}`),
  );
  const { json } = await work.ok(embed(api, '--dry-run'));
  const encoding = get_encoding('cl100k_base');
  const real = rows.reduce((sum, text) => sum + encoding.encode_ordinary(text).length, 0);
  expect(Math.abs(json.tokens / real - 1)).toBeLessThan(0.02);
  expect(json.cost).toBeCloseTo((json.tokens * 0.02) / 1e6, 10);
});
