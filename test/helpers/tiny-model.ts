// A real ONNX model that is small enough to work out by hand: each token's vector is looked up in a table.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const VOCABULARY = ['[CLS]', '[SEP]', '[UNK]', 'red', 'green', 'blue', 'Red'];
export const WIDTH = VOCABULARY.length;

// Just enough of the protobuf wire format for onnx.proto.
const varint = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)]);
const number = (tag, value) => Buffer.from([...varint(tag << 3), ...varint(value)]);
function field(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([...varint((tag << 3) | 2), ...varint(body.length)]), body]);
}

const [FLOAT, INT64] = [1, 7];
function valueInfo(tag, name, type, axes) {
  const shape = field(2, ...axes.map((axis) => field(1, field(2, axis))));
  return field(tag, field(1, name), field(2, field(1, number(1, type), shape)));
}

/** Token `n` has `scale` in place `n` and zeros elsewhere, so a mean is a count of words. */
export function weights(scale = 1) {
  const table = Float32Array.from({ length: WIDTH * WIDTH }, (_, at) => (at % (WIDTH + 1) === 0 ? scale : 0));
  return Buffer.from(table.buffer);
}

export function network({ scale = 1, inputs = ['attention_mask'], output = 'last_hidden_state', external = '' } = {}) {
  const data = external
    ? [field(13, field(1, 'location'), field(2, external)), number(14, 1)]
    : [field(9, weights(scale))];
  const graph = field(
    7,
    field(1, field(1, 'table'), field(1, 'input_ids'), field(2, output), field(4, 'Gather')),
    field(2, 'tiny'),
    field(5, number(1, WIDTH), number(1, WIDTH), number(2, FLOAT), field(8, 'table'), ...data),
    ...['input_ids', ...inputs].map((name) => valueInfo(11, name, INT64, ['batch', 'tokens'])),
    valueInfo(12, output, FLOAT, ['batch', 'tokens', 'width']),
  );
  return Buffer.concat([number(1, 8), graph, field(8, number(2, 13))]);
}

const tokenizer = {
  added_tokens: [],
  normalizer: { type: 'BertNormalizer', clean_text: true, handle_chinese_chars: true, lowercase: false },
  pre_tokenizer: { type: 'BertPreTokenizer' },
  post_processor: { type: 'BertProcessing', cls: ['[CLS]', 0], sep: ['[SEP]', 1] },
  decoder: null,
  model: {
    type: 'WordPiece',
    unk_token: '[UNK]',
    continuing_subword_prefix: '##',
    vocab: Object.fromEntries(VOCABULARY.map((token, id) => [token, id])),
  },
};

export const modules = (...kinds) =>
  kinds.map((kind, index) => ({ type: `sentence_transformers.models.${kind}`, path: index ? `${index}_${kind}` : '' }));

/** The model's files as bytes, by name. In `changes`, an object is written as JSON and null removes a file. */
export function modelFiles(changes = {}) {
  const files = {
    'config.json': { hidden_size: WIDTH, max_position_embeddings: 16 },
    'tokenizer.json': tokenizer,
    'onnx/model.onnx': network(),
    ...changes,
  };
  const bytesOf = (content) => (Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content)));
  return Object.fromEntries(
    Object.entries(files).flatMap(([name, content]) => (content === null ? [] : [[name, bytesOf(content)]])),
  );
}

export function writeModel(folder, changes = {}) {
  for (const [name, bytes] of Object.entries(modelFiles(changes))) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), bytes);
  }
}

/** What mean pooling and normalising make of these tokens. */
export function meanOf(...words) {
  const counts = VOCABULARY.map((token) => ['[CLS]', ...words, '[SEP]'].filter((word) => word === token).length);
  return counts.map((count) => count / Math.hypot(...counts));
}
