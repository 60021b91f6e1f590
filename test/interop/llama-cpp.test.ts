// A real model server with one slot, which queues what it cannot work on.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { condaProgram } from '../../scripts/conda-env.mjs';
import { column, until, writeTexts } from '../helpers/tables.js';
import { root, workdir } from '../helpers/workdir.js';
import { python } from './python.js';
import { freePort, startServer } from './servers.js';

const model = join(root, '.conda', 'SmolLM2-135M-Instruct.gguf');
const CITIES = ['Paris', 'Tokyo', 'Lima', 'Cairo', 'Oslo', 'Delhi', 'Rome', 'Quito', 'Hanoi', 'Dakar', 'Riga', 'Perth'];
const OVERLONG = 'word '.repeat(3000);

beforeAll(async () => {
  condaProgram('llama-server');
  const script = readFileSync(new URL('./to_gguf.py', import.meta.url), 'utf8');
  if (!existsSync(model)) await python(script, 'HuggingFaceTB/SmolLM2-135M-Instruct', model);
});

async function llamaServer(...flags) {
  const port = await freePort();
  const args = [
    '-m',
    model,
    '--port',
    port,
    '--parallel',
    1,
    '--ctx-size',
    1024,
    '--threads',
    1,
    '--offline',
    ...flags,
  ];
  // Where that is allowed it goes before the other tests, whose load would change how long an answer takes.
  const server = await startServer('nice', ['-n', '-15', condaProgram('llama-server'), ...args.map(String)], port);
  await until(() => /server is listening/.test(server.output()));
  return {
    ...server,
    flags: ['--model', 'openai:smol', '--base-url', `${server.url}/v1`, '-o', 'out.parquet', '--json'],
  };
}

/** The tasks that the client gave up on. The server also cancels one that it has refused itself. */
function cancelledIn(log) {
  const ids = (pattern) => [...log.matchAll(pattern)].map(([, id]) => id);
  return ids(/cancel task, id_task = (\d+)/g).filter((id) => !ids(/task id = (\d+), error/g).includes(id));
}

test('prompt gets typed fields, an overlong text fails its row, and no request is cancelled', async () => {
  const [work, server] = [workdir(), await llamaServer()];
  writeTexts(work.path('in.parquet'), [...CITIES, OVERLONG]);
  const ask = ['--prompt', 'Is {{text}} large or small, and is it a capital?', '--temperature', '0'];
  const fields = ['--field', 'size:enum(large|small)', '--field', 'capital:bool'];
  const { code, json } = await work.run(['run', 'prompt', 'in.parquet', ...ask, ...fields, ...server.flags]);
  expect([code, json]).toMatchObject([3, { enriched: CITIES.length, failed: 1, requests: CITIES.length + 1 }]);
  const out = (name) => column(work.path('out.parquet'), name);
  expect(
    out('size')
      .slice(0, -1)
      .every((size) => ['large', 'small'].includes(size)),
  ).toBe(true);
  expect(
    out('capital')
      .slice(0, -1)
      .every((capital) => typeof capital === 'boolean'),
  ).toBe(true);
  expect(out('answer_error').at(-1)).toMatch(/context size.*--max-chars/);
  expect(cancelledIn(server.output())).toEqual([]);
});

// Its timeout is fitted to the server's speed, which a shared machine can change in mid-run.
test('a queue that is longer than the timeout costs no request', async () => {
  const [work, server] = [workdir(), await llamaServer()];
  writeTexts(work.path('in.parquet'), [...CITIES, ...CITIES.map((city) => `${city} by night`)]);
  const command = ['run', 'prompt', 'in.parquet', '--prompt', 'Write a story about {{text}}.', ...server.flags];
  // Every answer runs to its cap, so that all take about as long as the first.
  const endless = ['--max-tokens', '16', '--max-failed', '100%'];
  const { seconds } = (await work.ok([...command, ...endless, '--limit', '1'])).json;
  // The server's few threads each wait up to five seconds on an idle connection before they take the next.
  const timeout = Math.ceil(5 + 4 * seconds);
  const queued = ['--concurrency', '24', '--timeout', `${timeout}s`, '--no-cache'];
  const { json, stderr } = await work.ok([...command, ...endless, ...queued, '--verbose']);
  expect(json, stderr).toMatchObject({ requests: 24, retries: 0 });
  expect(json.seconds).toBeGreaterThan(timeout);
  expect(cancelledIn(server.output())).toEqual([]);
  // The log does show a request that is given up on.
  await work.run([...command, '--limit', '1', '--timeout', '100ms', '--retries', '0', '--no-cache']);
  await until(() => cancelledIn(server.output()).length > 0);
});

test('embed fails an overlong text with no retry, and stops at a server that does not embed', async () => {
  const [work, server, chatOnly] = [
    workdir(),
    await llamaServer('--embeddings', '--pooling', 'mean'),
    await llamaServer(),
  ];
  writeTexts(work.path('in.parquet'), [...CITIES, 'word '.repeat(700)]);
  const embed = ({ flags }) => work.run(['run', 'embed', 'in.parquet', '--text', 'text', ...flags]);
  expect(await embed(server)).toMatchObject({ code: 3, json: { enriched: CITIES.length, failed: 1, retries: 0 } });
  expect(column(work.path('out.parquet'), 'embedding_error').at(-1)).toMatch(/too large.*--max-chars/);
  expect(await embed(chatOnly)).toMatchObject({ code: 1, stderr: expect.stringContaining('--embeddings') });
});
