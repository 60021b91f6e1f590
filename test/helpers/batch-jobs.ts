import { expect, onTestFinished } from 'vitest';
import { run } from '../../dist/index.js';
import { startBatchServer } from './batch-server.mjs';
import { column, expectVectorsOf, writeTexts } from './tables.js';
import { workdir } from './workdir.js';

/** Each protocol with each plugin that it serves. */
export const BATCH_JOBS = [
  ['openai', 'embed', 'openai:text-embedding-3-small', '/v1'],
  ['openai', 'prompt', 'openai:gpt-5.4-mini', '/v1'],
  ['azure', 'prompt', 'azure:gpt-5.4-mini', ''],
  ['anthropic', 'prompt', 'anthropic:claude-haiku-4-5', ''],
  ['gemini', 'embed', 'gemini:gemini-embedding-001', ''],
  ['gemini', 'prompt', 'gemini:gemini-3.1-flash-lite', ''],
  ['mistral', 'embed', 'mistral:mistral-embed', ''],
  ['mistral', 'prompt', 'mistral:mistral-small-latest', '/v1'],
].map(([provider, plugin, model, base]) => ({
  provider,
  plugin,
  flagsAt: (url) => ({
    model,
    baseUrl: url + base,
    ...(plugin === 'embed' ? { text: 'text' } : { prompt: '{{text}}' }),
  }),
}));

export const batchJob = (provider, plugin = 'prompt') =>
  BATCH_JOBS.find((job) => job.provider === provider && job.plugin === plugin);

/** The same flags as words of a command. */
export const asWords = (flags) =>
  Object.entries(flags).flatMap(([name, value]) => [
    `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`,
    value,
  ]);

export async function batchServer(options) {
  const server = await startBatchServer(options);
  onTestFinished(server.close);
  return server;
}

export const outcomeOf = (running) =>
  running.catch((error) => ({ ...error.summary, code: error.code, message: `${error.message} ${error.remedy}` }));

/** `go` runs the job with an empty cache each time. */
export async function setUpBatchJob({ plugin, flagsAt }, rows, serverOptions) {
  const [work, server] = [workdir(), await batchServer(serverOptions)];
  const [input, out] = [work.path('in.parquet'), work.path('out.parquet')];
  writeTexts(input, rows);
  const messages = [];
  const flags = { input, output: out, ...flagsAt(server.url), batchApi: true };
  const hooks = { onWarning: (text) => messages.push(text), onNote: (text) => messages.push(text) };
  let runs = 0;
  const go = (more = {}) =>
    outcomeOf(run(plugin, { ...flags, ...hooks, cacheDir: work.path(`cache-${++runs}`), ...more }));
  const expectAnswers = (expected = rows) =>
    plugin === 'embed'
      ? expectVectorsOf(out, expected)
      : expect(column(out, 'answer')).toEqual(expected.map((text) => text && `re: ${text}`));
  /** Ends the open batches and runs again, until the job is done. */
  async function finish(more, most = 30) {
    for (let round = 0; round < most; round++) {
      server.end();
      const result = await go(more);
      if (result.code !== 'try-later') return result;
    }
    throw new Error('The job did not finish.');
  }
  return { work, server, input, out, flags, go, finish, expectAnswers, messages };
}
