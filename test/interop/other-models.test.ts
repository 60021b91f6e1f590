// Real models besides the default. They are exported to ONNX here, because not every mirror of the hub has their exports.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { loadTokenizer } from '../../dist/plugins/embed/local/tokenizer.js';
import { cosine, readVectors, writeTexts } from '../helpers/vectors.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const MODELS = {
  multilingual: { id: 'sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2', prefix: '', window: 128 },
  e5: { id: 'intfloat/e5-small-v2', prefix: 'passage: ', window: 512 },
};

const SHORT_TEXTS = [
  'W. H. "Bud" Barron: $1,234.50 (100%) <b>&amp;</b>',
  '暴风雨过后，跑道因维修而关闭。𠮷野家',
  '東京国際空港は大田区にあります。ﾊﾟｽﾎﾟｰﾄをどうぞ～',
  '인천국제공항은 대한민국에 있다'.normalize('NFD'),
  'ท่าอากาศยานน้ำท่วม กำลังทำความสะอาด',
  'مَطَارُ دُبَيّ الدولي ﷺ می\u200cخواهم',
  'इन्दिरा गांधी अंतर्राष्ट्रीय हवाई अड्डा, ज़िला \u095bिला',
  'Международный аэропорт Шереметьево, № 1',
  'Où est l’aéroport ? Crème brûlée, cafe\u0301, Straße, İstanbul, ΟΔΥΣΣΕΥΣ',
  'Sân bay quốc tế Nội Bài ở Việt Nam'.normalize('NFD'),
  'Flying ✈️ with the family 👩‍👩‍👧 🇺🇸 ™️ ‼️ 🫠🫠 𓀀 𓀀',
  'ＦＵＬＬ　ｗｉｄｔｈ １２３！ ﬁ ½ ㈱ …',
  '  Spaces,\ttabs\r\nand\u00a0line\u2028breaks\u0085thin\u2009ones\u3000 ',
  'nul\u0000 bell\u0007 zero\u200bwidth \ufeffmark soft\u00adhyphen \ufffd ▁ [SEP] </s> <mask>',
];
// The subject changes within each model's window and again after it, so a cut in the wrong place shows.
const LONG_TEXTS = [
  ['The runway was closed for snow. ', 'She baked bread with honey. ', 'Interest rates rose again. ']
    .map((sentence, part) => sentence.repeat([12, 60, 5000][part]))
    .join(''),
  '暴风雨过后，跑道因维修而关闭。'.repeat(8) + '她用蜂蜜烤了面包。'.repeat(40) + '利率再次上升。'.repeat(500),
];
const TEXTS = [...SHORT_TEXTS, ...LONG_TEXTS];

/** Each is a config_sentence_transformers.json for e5 with a window of 64, and what Python is asked for each `--input-type`. */
const PROMPTS = {
  document: {
    config: { prompts: { query: 'query: ', document: 'passage: ' } },
    calls: { query: ['encode_query'], document: ['encode_document'] },
  },
  passage: {
    config: { prompts: { query: 'query: ', passage: 'passage: ' } },
    // encode_document is documented to find this prompt, but an empty "document" that the library adds hides it.
    calls: { none: ['encode_document', 'passage'] },
  },
  default: {
    config: { prompts: { query: 'query: ' }, default_prompt_name: 'query' },
    calls: { document: ['encode_document'] },
  },
};
const PROMPTED_TEXTS = SHORT_TEXTS.slice(0, 2);

// One process does it all, because importing PyTorch takes longer than the work.
const PREPARE = `
import json, os, sys, torch
from huggingface_hub import snapshot_download
from sentence_transformers import SentenceTransformer
torch.set_num_threads(1)
os.chdir(sys.argv[1])
job = json.load(open("job.json"))

def link(source, folder, but):
    os.mkdir(folder)
    for name in set(os.listdir(source)) - but:
        os.symlink(os.path.abspath(os.path.join(source, name)), os.path.join(folder, name))

class Encoder(torch.nn.Module):
    def __init__(self, network):
        super().__init__()
        self.network = network
    def forward(self, input_ids, attention_mask):
        return self.network(input_ids=input_ids, attention_mask=attention_mask).last_hidden_state

reference = {}
for name, each in job["models"].items():
    snapshot = snapshot_download(each["id"], allow_patterns=["*.json", "model.safetensors"])
    link(snapshot, name, {"onnx", "model.onnx"})
    model = SentenceTransformer(name, device="cpu")
    texts = [each["prefix"] + text for text in job["texts"]]
    reference[name] = {
        "vectors": model.encode(texts, batch_size=1).tolist(),
        "ids": model.tokenizer(job["mixes"])["input_ids"],
    }
    example = model.tokenizer(["a", "a b c"], padding=True, return_tensors="pt")
    inputs, output = ["input_ids", "attention_mask"], "last_hidden_state"
    torch.onnx.export(
        Encoder(model[0].auto_model).eval(), tuple(example[key] for key in inputs), f"{name}/model.onnx",
        input_names=inputs, output_names=[output], dynamo=False, do_constant_folding=False,
        dynamic_axes={key: {0: "batch", 1: "tokens"} for key in [*inputs, output]})

for name, each in job["prompts"].items():
    files = {"config_sentence_transformers.json": each["config"], "sentence_bert_config.json": {"max_seq_length": 64}}
    link("e5", name, set(files))
    for file_name, content in files.items():
        with open(f"{name}/{file_name}", "w") as file:
            json.dump(content, file)
    model = SentenceTransformer(name, device="cpu")
    reference[name] = {
        input_type: getattr(model, method)(job["promptedTexts"], *prompt_name).tolist()
        for input_type, (method, *prompt_name) in each["calls"].items()}
print(json.dumps(reference))`;

/** Every pair of these, since most faults of a tokenizer show only where two kinds of character meet. */
const PARTS = [
  ...'aEＡΣｶﾞか東นำक़أи™ﬁ～한👩𓀀▁ \t\r\n\0',
  ...'\u0301\u0306\u0323\u1112\u1161\u0085\u00a0\u200b\u200d\ufe0f\ufeff',
];
const MIXES = PARTS.flatMap((first) => PARTS.map((second) => `a${first}${second}b ${first}${second}\u0301`));

const folder = mkdtempSync(join(tmpdir(), 'bucketline-models-'));
let reference;

beforeAll(async () => {
  const job = { models: MODELS, texts: TEXTS, mixes: MIXES, prompts: PROMPTS, promptedTexts: PROMPTED_TEXTS };
  writeFileSync(join(folder, 'job.json'), JSON.stringify(job));
  reference = JSON.parse(await python(PREPARE, folder));
});
afterAll(() => rmSync(folder, { recursive: true }));

async function embed(model, texts, flags) {
  const work = workdir();
  writeTexts(work.path('in.parquet'), texts);
  const command = ['run', 'embed', 'in.parquet', '--model', `local:${join(folder, model)}`, '-o', 'out.parquet'];
  // With one cache folder, a network is hashed once.
  const env = { BUCKETLINE_ONNX_RUNTIME: 'wasm', OMP_NUM_THREADS: '1', XDG_CACHE_HOME: join(folder, 'cache') };
  const { json } = await work.ok([...command, ...flags, '--no-cache', '--json'], { env });
  return { json, output: work.path('out.parquet') };
}

function expectClose(output, expected) {
  const vectors = readVectors(output);
  expect(vectors).toHaveLength(expected.length);
  for (const [index, vector] of vectors.entries()) {
    expect.soft(cosine(vector, expected[index]), `text ${index}`).toBeGreaterThanOrEqual(0.99999);
    // The multilingual model does not scale its vectors to unit length.
    expect.soft(Math.hypot(...vector), `text ${index}`).toBeCloseTo(Math.hypot(...expected[index]), 3);
  }
}

const names = Object.keys(MODELS);

test.each(names)('the vectors of the %s model are those of sentence-transformers', async (name) => {
  const { prefix } = MODELS[name];
  const { json, output } = await embed(name, TEXTS, prefix ? ['--template', `${prefix}{{text}}`] : ['--text', 'text']);
  expect(json).toMatchObject({ enriched: TEXTS.length, truncated: LONG_TEXTS.length });
  expectClose(output, reference[name].vectors);
});

test.each(names)("the tokens of the %s model are Python's for odd mixes of characters", async (name) => {
  const config = { prompt: '', window: MODELS[name].window };
  const { tokenize } = await loadTokenizer({ name, folder: join(folder, name) }, config);
  expect(MIXES.filter((text, index) => tokenize(text).ids.join() !== reference[name].ids[index].join())).toEqual([]);
});

test.each(Object.entries(PROMPTS).flatMap(([name, { calls }]) => Object.keys(calls).map((type) => [name, type])))(
  'a model with a %s prompt is given the prompt of sentence-transformers for the input type %s',
  async (name, type) => {
    const flags = type === 'none' ? [] : ['--input-type', type];
    const { output } = await embed(name, PROMPTED_TEXTS, ['--text', 'text', ...flags]);
    expectClose(output, reference[name][type]);
  },
);

test.each([
  ['multilingual', 'Part {{text_chunk}} of 東京: {{text}} (end)', '', 128],
  ['document', 'Part {{text_chunk}}: {{text}}', 'passage: ', 64],
])('with --chunk, each piece for the %s model fits its window with "%s"', async (name, template, prompt, window) => {
  // The first has nowhere better to be cut than at the limit.
  const texts = ['東京国際空港'.repeat(window / 3), SHORT_TEXTS.join(' ')];
  const { json, output } = await embed(name, texts, ['--chunk', 'text', '--template', template]);
  expect(json).toMatchObject({ failed: 0, truncated: 0 });
  const script = `
import json, sys, pyarrow.parquet as pq
from tokenizers import Tokenizer
file, output, template = sys.argv[1:]
tokenizer = Tokenizer.from_file(file)
tokenizer.no_truncation()
fill = lambda row: template.replace("{{text_chunk}}", str(row["text_chunk"])).replace("{{text}}", row["text"])
print(json.dumps([len(tokenizer.encode(fill(row))) for row in pq.read_table(output).to_pylist()]))`;
  const counts = JSON.parse(await python(script, join(folder, name, 'tokenizer.json'), output, prompt + template));
  expect(counts.length).toBeGreaterThan(texts.length);
  expect(Math.max(...counts)).toBeLessThanOrEqual(window);
  expect(Math.max(...counts)).toBeGreaterThan(0.75 * window);
});
