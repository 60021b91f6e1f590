// Kills a job again and again, and judges each input that is paid for twice by the server's own record.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const [BATCH, CONCURRENCY] = [10, 4];
const MAX_LOSS_MS = 30_000;

/**
 * Before each run a row is put in front of the table, so that no bucket stays as it was. With the disk kept, a kill may
 * cost the requests that were open. With the disk lost, it may cost the answers of the last half minute.
 */
export async function killTrial({ folder, bin, s3, kills, seed, flags, losesDisk }) {
  let state = seed;
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  /** For each text, when it was last answered and by which run. */
  const answered = new Map();
  const killedAt = [];
  const repeatsOfRun = [];
  let [killed, repeats, unexcused, requests, latency] = [0, 0, 0, 0, 0];
  const server = createServer(async (request, response) => {
    const run = killedAt.length;
    const body = await request.toArray().catch(() => undefined);
    if (!body) return;
    const { input } = JSON.parse(Buffer.concat(body));
    requests++;
    await sleep(latency);
    for (const text of input) {
      const before = answered.get(text);
      answered.set(text, { run, at: performance.now() });
      if (!before) continue;
      repeats++;
      repeatsOfRun[before.run] = (repeatsOfRun[before.run] ?? 0) + 1;
      const isExcused = losesDisk
        ? killedAt[before.run] - before.at < MAX_LOSS_MS
        : repeatsOfRun[before.run] <= BATCH * CONCURRENCY;
      if (!isExcused || killedAt[before.run] === undefined) unexcused++;
    }
    response.end(
      JSON.stringify({
        data: input.map((text, index) => ({ index, embedding: [text.length, Number(text.split(' ')[1]), 1] })),
      }),
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const place = `s3://lake/${randomUUID()}`;
  const home = join(folder, 'home');
  function start(args) {
    const env = { PATH: process.env.PATH, HOME: home, TMPDIR: folder, ...s3.env };
    const child = spawn(process.execPath, [bin, ...args], { cwd: folder, env, stdio: ['ignore', 'ignore', 'pipe'] });
    return { child, ended: Promise.all([once(child, 'exit'), child.stderr.toArray()]) };
  }
  async function succeed(args) {
    const [[code], errors] = await start(args).ended;
    if (code !== 0) throw new Error(`Exit ${code}: ${args.join(' ')}\n${errors.join('')}`);
  }
  const own = flags.replaceAll('PLACE', place).split(' ');
  const output = own[own.indexOf('-o') + 1];
  const model = `--model openai:m --base-url http://127.0.0.1:${server.address().port} --batch-size ${BATCH} --concurrency ${CONCURRENCY}`;
  const command = [...`run embed in.csv --text text --bucket-size 500 --quiet ${model}`.split(' '), ...own];
  const rows = Array.from({ length: 2000 }, (_, row) => `old ${row}`);
  const write = () => writeFileSync(join(folder, 'in.csv'), `text\n${rows.join('\n')}\n`);

  try {
    // The first rows are then in the previous output alone.
    write();
    await succeed(command);
    rmSync(home, { recursive: true, force: true });
    latency = losesDisk ? 1000 : 20;
    rows.push(...Array.from({ length: kills * (losesDisk ? 2000 : 300) }, (_, row) => `new ${row}`));
    while (killed < kills) {
      rows.unshift(`front ${killedAt.length}`);
      write();
      const target = requests + 1 + random() * (losesDisk ? 190 : 30);
      const { child, ended } = start(command);
      // One kill in four comes at any moment from the start, as the buckets are made or the previous output is read.
      if (random() < 0.25 && !losesDisk) await sleep(2500 * random());
      else while (requests < target && child.exitCode === null) await sleep(2);
      await sleep(latency * random());
      child.kill('SIGKILL');
      const at = performance.now();
      const [[code], errors] = await ended;
      if (code) throw new Error(`Exit ${code} before kill ${killedAt.length + 1}: ${errors.join('')}`);
      await sleep(latency + 10);
      killedAt.push(at);
      if (code === 0) rows.push(...Array.from({ length: 3000 }, (_, row) => `more${killedAt.length} ${row}`));
      if (code !== 0) killed++;
      if (losesDisk) rmSync(home, { recursive: true, force: true });
    }
    latency = 0;
    write();
    await succeed(command);
    await succeed(['bucketize', output, '-o', 'check']);
    await succeed(['merge', 'check', '-o', 'check.jsonl']);
  } finally {
    server.close().closeAllConnections();
  }
  const table = readFileSync(join(folder, 'check.jsonl'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const isSameTable =
    table.length === rows.length &&
    rows.every(
      (text, row) =>
        table[row].text === text &&
        String(table[row].embedding) === String([text.length, Number(text.split(' ')[1]), 1]),
    );
  return { kills: killed, repeats, unexcused, isSameTable };
}

export const KILL_SETTINGS = {
  'the local cache': { flags: '-o out.parquet' },
  'a cache on S3': { flags: '--cache-dir PLACE/cache -o out.parquet' },
  'the record of --every-row': { flags: '--every-row -o out.parquet' },
  'the record of --every-row on S3': { flags: '--every-row -o PLACE/out.parquet' },
  'the files beside an output on S3': { flags: '-o PLACE/out.parquet', losesDisk: true },
  'a cache on S3 alone': { flags: '--cache-dir PLACE/cache -o out.parquet', losesDisk: true },
};
