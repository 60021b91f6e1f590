import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cosine, readVectors, writeTexts } from '../helpers/vectors.js';
import { airports, workdir } from '../helpers/workdir.js';
import { python } from './python.js';
import { hubEnv } from './real-model.js';

const online = { env: hubEnv };

const TEXTS = [
  'Thigpen Bay Springs',
  "Chicago O'Hare International",
  'a',
  '  Spaces,\ttabs\r\nand\u00a0line\u2028breaks  ',
  'W. H. "Bud" Barron: $1,234.50 (100%) <b>&amp;</b>',
  'Où est l’aéroport ? Crème brûlée, cafe\u0301',
  'Größenwahn in der Straße, İstanbul ve ılık',
  'Международный аэропорт Шереметьево',
  'ΟΔΥΣΣΕΥΣ ο πολύτροπος',
  '東京国際空港は大田区にあります。',
  '北京首都国际机场 𠮷野家 a𠀀b',
  '인천국제공항은 대한민국에 있다',
  'مَطَارُ دُبَيّ الدولي',
  'इन्दिरा गांधी अंतर्राष्ट्रीय हवाई अड्डा ท่าอากาศยาน',
  'Flying ✈️ with the family 👩‍👩‍👧 🇺🇸',
  'nul\u0000 bell\u0007 zero\u200bwidth \ufeffmark soft\u00adhyphen \ufffd [SEP] [mask]',
  `${'x'.repeat(101)} ${'pneumono'.repeat(12)} ＦＵＬＬ ﬁ`,
  // With [CLS] and [SEP], the first fills the window and the second is one token over.
  `${'plane '.repeat(253)}harbour`,
  `${'plane '.repeat(254)}harbour`,
  // The subject changes between tokens 128 and 256, and again after 256, so a cut in the wrong place shows.
  ['The runway was closed for snow. ', 'She baked bread with honey. ', 'Interest rates rose again. ']
    .map((sentence, part) => sentence.repeat(part < 2 ? 20 : 5000))
    .join(''),
];

async function referenceVectors(work, texts) {
  writeFileSync(work.path('texts.json'), JSON.stringify(texts));
  const script = `
import json, sys
from sentence_transformers import SentenceTransformer
model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2", device="cpu")
print(json.dumps(model.encode(json.load(open(sys.argv[1]))).tolist()))`;
  return JSON.parse(await python(script, work.path('texts.json')));
}

function expectClose(vectors, reference) {
  expect(vectors).toHaveLength(reference.length);
  for (const [index, vector] of vectors.entries()) {
    expect(cosine(vector, reference[index]), `text ${index}`).toBeGreaterThanOrEqual(0.99999);
    expect(Math.hypot(...vector)).toBeCloseTo(1, 5);
  }
}

test('the vectors are those of sentence-transformers, whatever batch they were in', async () => {
  const work = workdir();
  const reference = await referenceVectors(work, TEXTS);
  const results = [];
  // Each stride is prime to 20, and so gives another order of the same texts.
  for (const [batchSize, stride] of [
    [1, 1],
    [3, 7],
    [64, 19],
  ]) {
    const order = TEXTS.map((_, row) => (row * stride) % TEXTS.length);
    const texts = order.map((index) => TEXTS[index]);
    writeTexts(work.path('in.parquet'), texts);
    const flags = `--batch-size ${batchSize} --no-cache --json`;
    const { json } = await work.ok(`run embed in.parquet --text text -o ${batchSize}.parquet ${flags}`, online);
    expect(json).toMatchObject({ enriched: 20, truncated: 2 });
    const vectors = readVectors(work.path(`${batchSize}.parquet`));
    results.push(TEXTS.map((_, index) => vectors[order.indexOf(index)]));
  }
  expectClose(results[0], reference);
  for (const vectors of results) expect(vectors).toEqual(results[0]);
});

test('the airports are embedded with no key, in one step and in three', async () => {
  const work = workdir();
  const { json } = await work.ok(
    ['run', 'embed', airports, '--text', 'name,city', '-o', 'out.parquet', '--json'],
    online,
  );
  expect(json).toMatchObject({ rows: 3376, skipped: 0, failed: 0, pending: 0, truncated: 0 });
  const vectors = readVectors(work.path('out.parquet'));

  const script = `
import json, sys, pyarrow.parquet as pq
source, output = map(pq.read_table, sys.argv[1:])
assert output.select(source.column_names).equals(source)
print(json.dumps([f"{row['name']} {row['city']}" for row in source.to_pylist()]))`;
  const texts = JSON.parse(await python(script, airports, work.path('out.parquet')));
  expectClose(vectors, await referenceVectors(work, texts));

  await work.ok(['bucketize', airports, '-o', 'buckets']);
  await work.ok('enrich embed buckets --text name,city -o enriched', online);
  await work.ok('merge enriched -o merged.parquet');
  expect(readVectors(work.path('merged.parquet')).join('\n') === vectors.join('\n')).toBe(true);
});

test("Python's hub client finds what was downloaded", async () => {
  const work = workdir();
  writeTexts(work.path('in.parquet'), ['Thigpen']);
  await work.ok('run embed in.parquet --text text -o out.parquet', { env: { ...hubEnv, HF_HUB_CACHE: 'hub' } });
  const script = `
import os, sys
from huggingface_hub import hf_hub_download, scan_cache_dir
assert not scan_cache_dir(sys.argv[1]).warnings
path = hf_hub_download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx", cache_dir=sys.argv[1], local_files_only=True)
print(os.path.getsize(path))`;
  expect(Number(await python(script, work.path('hub')))).toBeGreaterThan(90e6);
});
