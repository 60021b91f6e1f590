import { cpSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { folderJob } from '../helpers/local-job.js';
import { meanOf, modules, network, weights } from '../helpers/tiny-model.js';
import { expectVectors } from '../helpers/vectors.js';

const times = (count, word) => Array(count).fill(word);

describe('a model in a folder', () => {
  test("follows sentence-transformers' files", async () => {
    const files = {
      'modules.json': modules('Transformer', 'Pooling'),
      '1_Pooling/config.json': { pooling_mode_mean_tokens: true, pooling_mode_cls_token: true },
      'sentence_bert_config.json': { max_seq_length: 4, do_lower_case: true },
      'config_sentence_transformers.json': { default_prompt_name: 'query', prompts: { query: 'blue ' } },
    };
    const job = folderJob(files, ['Red green']);
    await job.embed();
    expectVectors(job.output, [[1, ...times(6, 0), 0.25, 0.25, 0, 0.25, 0, 0.25, 0]]);
  });

  test('knows the other pooling modes', async () => {
    const pooling = { pooling_mode: ['max', 'lasttoken', 'mean_sqrt_len_tokens', 'weightedmean'] };
    const files = { 'modules.json': modules('Transformer', 'Pooling'), '1_Pooling/config.json': pooling };
    const job = folderJob(files, ['red red']);
    await job.embed();
    const starts = [
      [1, 1, 0, 1],
      [0, 1, 0, 0],
      [0.5, 0.5, 0, 1],
      [0.1, 0.4, 0, 0.5],
    ];
    expectVectors(job.output, [starts.flatMap((start) => [...start, 0, 0, 0])]);
  });

  test('may keep its network at the top and its weights in a file of their own', async () => {
    const external = { 'model.onnx': network({ external: 'model.onnx_data' }), 'model.onnx_data': weights() };
    const job = folderJob({ ...external, 'onnx/model.onnx': null }, ['red']);
    await job.embed();
    expectVectors(job.output, [meanOf('red')]);
  });

  test('--dimensions keeps the start of each vector, at unit length', async () => {
    const job = folderJob({}, ['red red blue']);
    await job.embed('--dimensions 4');
    expectVectors(job.output, [meanOf('red', 'red').slice(0, 4)]);
  });

  test('is known to the cache by its contents and not by its path', async () => {
    const job = folderJob();
    await job.embed();
    cpSync(job.path('tiny'), job.path('copy'), { recursive: true });
    const embedWithCopy = async (output) =>
      (await job.ok(`run embed in.parquet --text text --model local:copy -o ${output} --json`)).json;
    expect(await embedWithCopy('same.parquet')).toMatchObject({ cached: 2 });

    writeFileSync(job.path('copy/onnx/model.onnx'), network({ scale: 2 }));
    expect(await embedWithCopy('weights.parquet')).toMatchObject({ enriched: 2 });
    writeFileSync(job.path('copy/sentence_bert_config.json'), '{"max_seq_length": 3}');
    expect(await embedWithCopy('window.parquet')).toMatchObject({ enriched: 2 });
  });

  test('is hashed again when a large file changes and keeps its size and time', async () => {
    const job = folderJob({ 'onnx/model.onnx': network({ external: 'model.onnx_data' }) });
    for (const scale of [1, 2]) {
      writeFileSync(job.path('tiny/onnx/model.onnx_data'), Buffer.concat([weights(scale)], 17e6));
      utimesSync(job.path('tiny/onnx/model.onnx_data'), 1, 1);
      expect((await job.embed()).json).toMatchObject({ enriched: 2 });
    }
  });

  test('fails a row whose vector is not finite', async () => {
    const job = folderJob({ 'onnx/model.onnx': network({ scale: Number.NaN }) }, ['red']);
    expect((await job.run(job.command('--json'))).json).toMatchObject({ enriched: 0, failed: 1 });
  });
});
