import { describe, test } from 'vitest';
import { folderJob, localJob } from '../helpers/local-job.js';
import { modules, network, WIDTH } from '../helpers/tiny-model.js';

describe('one message with cause and remedy', () => {
  const [failed, usage] = [1, 2];
  const graph = (bytes) => ({ 'onnx/model.onnx': bytes });
  const pooling = (config) => ({ '1_Pooling/config.json': config });

  test.each([
    ['missing files', { ...graph(null), 'tokenizer.json': null }, usage, /no ONNX file .* and no tokenizer/, /export/],
    [
      'a Dense layer',
      { 'modules.json': modules('Transformer', 'Pooling', 'Dense') },
      usage,
      /a Dense module/,
      /Choose/,
    ],
    ['unknown pooling', pooling({ pooling_mode: 'median' }), usage, /median pooling/, /Choose/],
    ['half a network', graph(network().subarray(0, 100)), failed, /Cannot load onnx\/model.onnx/, /whole ONNX export/],
    ['an image model', graph(network({ inputs: ['pixel_values'] })), failed, /input pixel_values/, /text embedding/],
    ['a classifier', graph(network({ output: 'logits' })), failed, /gives logits/, /text embedding/],
    ['half a tokenizer', { 'tokenizer.json': Buffer.from('{"mod') }, failed, /tokenizer.json .* not JSON/, /Check/],
    ['an empty tokenizer', { 'tokenizer.json': {} }, failed, /Cannot load tokenizer.json/, /Check/],
    ['a wrong setting', { 'config.json': { hidden_size: 'big' } }, failed, /hidden_size is wrong/, /Check/],
  ])('%s', (_, changes, code, cause, remedy) => folderJob(changes).expectRefusal({ code, cause, remedy }));

  test.each([
    ['./nowhere', /no model folder ".\/nowhere"/],
    ['acme/tiny@../up', /no model folder/],
    ['in.parquet', /is a file, not a folder/],
  ])('the model %s', (model, cause) => localJob(model).expectRefusal({ code: usage, cause, remedy: /hub id/ }));

  test.each([
    ['--dimensions 8', {}, usage, `more than the ${WIDTH}`, `at most ${WIDTH}`],
    ['--dimensions 9', { 'config.json': null }, failed, `more than the ${WIDTH}`, `at most ${WIDTH}`],
    ['--base-url http://127.0.0.1:1/v1', {}, usage, '--base-url has no use', 'openai:<name>'],
  ])('%s', (flags, changes, code, cause, remedy) => folderJob(changes).expectRefusal({ flags, code, cause, remedy }));
});
