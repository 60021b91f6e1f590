// A million rows through a batch API: the run that submits them, and the one that collects them and writes the output.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { BIN, measure, pathOf, printHead, printRow, withFolder } from './harness.mjs';
import { PYTHON } from './race.mjs';

const [ROWS, MAX_MEGABYTES] = [1_000_000, 512];
const JOBS = [
  ['`embed` at OpenAI, 256 dimensions', 'embed --text text --model openai:text-embedding-3-small', '/v1'],
  ['`prompt` at Anthropic', 'prompt --prompt {{text}} --model anthropic:claude-haiku-4-5', ''],
];

async function tryJob(folder, url, flags) {
  const [plugin, ...rest] = flags.split(' ');
  const command = [
    process.execPath,
    BIN,
    'run',
    plugin,
    'in.parquet',
    ...rest,
    '--base-url',
    url,
    '--batch-api',
    '-o',
    'out.parquet',
    '--json',
    '-q',
  ];
  const runs = [];
  for (const code of [75, 0]) {
    rmSync(join(folder, 'cache'), { recursive: true, force: true });
    runs.push(await measure(folder, command, { BUCKETLINE_CACHE_DIR: join(folder, 'cache') }, code));
  }
  return runs;
}

export async function batch() {
  printHead([
    'A million rows',
    'Submitting: seconds',
    'Peak MB',
    'Collecting: seconds',
    'Peak MB',
    `Under ${MAX_MEGABYTES} MB`,
  ]);
  for (const [name, flags, base] of JOBS) {
    const settings = JSON.stringify({ dimensions: 256, endsAtPoll: 1 });
    const server = spawn(process.execPath, [
      '--max-old-space-size=8000',
      pathOf('../test/helpers/batch-server.mjs'),
      settings,
    ]);
    try {
      const url = String(await once(server.stdout, 'data')).trim();
      const runs = await withFolder((folder) => {
        const query = `select id, 'row number ' || id || ' of the table, with some words' as text from range(${ROWS}) t(id)`;
        execFileSync(PYTHON, ['-c', `import duckdb; duckdb.sql("copy (${query}) to 'in.parquet'")`], { cwd: folder });
        return tryJob(folder, url + base, flags);
      });
      const { inputs, repeats, direct, leftBehind } = await (await fetch(`${url}/report`)).json();
      if (inputs !== ROWS || repeats + direct + leftBehind > 0 || JSON.parse(runs[1].stdout).enriched !== ROWS)
        throw new Error('Not every row went through a batch once.');
      printRow(
        [name, ...runs.flatMap(({ seconds, megabytes }) => [seconds.toFixed(0), megabytes.toFixed(0)])],
        runs.every(({ megabytes }) => megabytes < MAX_MEGABYTES),
      );
    } finally {
      server.kill();
    }
  }
}
