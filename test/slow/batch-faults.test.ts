// A run is killed, or loses an answer, before and after each step of each batch protocol. Every run has an empty cache.
import { readdirSync } from 'node:fs';
import pLimit from 'p-limit';
import { expect, test } from 'vitest';
import { asWords, batchJob, batchServer } from '../helpers/batch-jobs.js';
import { column, texts, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

const ROWS = texts(12);
/** Most of a trial can be the wait for a batch that was never created. */
const limit = pLimit(5);

/** Others' batches of the same size, some before ours and some after, so that ours has to be told from them. */
function addOthers(server, api, count) {
  const body = (index) => ({ messages: [{ content: `theirs ${server.batches.length} ${index}` }] });
  for (let added = 0; added < count; added++) {
    const text = ROWS.map((_, index) => JSON.stringify({ custom_id: `theirs-${index}`, body: body(index) })).join('\n');
    server.create(api, text, { isTheirs: true, input: 'their-file', name: 'theirs' });
  }
}

async function trial(provider, step, moment, fault) {
  const [work, server] = [workdir(), await batchServer()];
  const api = provider === 'azure' ? 'openai' : provider;
  writeTexts(work.path('in.parquet'), ROWS);
  const command = [
    'run',
    'prompt',
    'in.parquet',
    ...asWords(batchJob(provider).flagsAt(server.url)),
    '--batch-api',
    '-o',
    'out.parquet',
  ];
  let [running, hasStruck] = [undefined, false];
  addOthers(server, api, 1);
  server.options.intercept = async (name, when) => {
    if (hasStruck || name !== step || when !== moment) return undefined;
    hasStruck = true;
    addOthers(server, api, 4);
    if (fault !== 'kill') return fault;
    running.child.kill('SIGKILL');
    await running.ended;
    return 'drop';
  };

  const codes = [];
  while (codes.length < 6 && codes.at(-1) !== 0) {
    running = work.start([...command, '--cache-dir', `cache-${codes.length}`]);
    const { code, signal, stderr } = await running.ended;
    if (!signal && code !== 0 && code !== 75) throw new Error(`${step}, ${moment}, ${fault}: ${stderr}`);
    codes.push(code);
    server.end();
  }
  const theirs = server.batches.filter(({ isTheirs }) => isTheirs);
  const billed = ROWS.map((text) => server.billed.get(text));
  const uploads = [...server.files.values()].filter(({ purpose }) => purpose === 'batch');
  expect(
    {
      hasStruck,
      answers: column(work.path('out.parquet'), 'answer'),
      billed,
      uploads,
      leftBeside: readdirSync(work.dir).filter((name) => name.startsWith('.out')),
      theirsUntouched: theirs.every(({ isDeleted, state }) => !isDeleted && state === 'done'),
    },
    `${step}, ${moment}, ${fault}`,
  ).toEqual({
    hasStruck: true,
    answers: ROWS.map((text) => `re: ${text}`),
    billed: ROWS.map(() => 1),
    uploads: [],
    leftBeside: [],
    theirsUntouched: true,
  });
}

const LATER_STEPS = ['create', 'poll', 'download', 'delete'];

test.each([
  ['openai', ['upload', ...LATER_STEPS]],
  ['azure', ['create']],
  ['anthropic', ['list', ...LATER_STEPS]],
  ['gemini', ['start', 'upload', ...LATER_STEPS]],
  ['mistral', ['upload', ...LATER_STEPS]],
])('%s bills every input once', async (provider, steps) => {
  const trials = steps.flatMap((step) =>
    ['before', 'after'].flatMap((moment) =>
      ['kill', 'drop', ...(step === 'create' ? [502] : [])].map((fault) =>
        limit(() => trial(provider, step, moment, fault)),
      ),
    ),
  );
  const failures = (await Promise.allSettled(trials)).filter(({ status }) => status === 'rejected');
  if (failures.length > 0) throw failures[0].reason;
});
