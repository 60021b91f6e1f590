// Spark's local-cluster: what passes through the driver, what a second executor gives, and how short shards use a quota.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { paginateListObjectsV2 } from '@aws-sdk/client-s3';
import { extensionEnv } from '../scripts/duckdb-extensions.mjs';
import { withCounter } from '../test/helpers/counting-proxy.mjs';
import { startSeaweedFs } from '../test/helpers/seaweedfs.mjs';
import { sparkSetup } from '../test/helpers/spark-home.mjs';
import { BIN, printHead, printRow, withFolder, withProvider, writeTexts } from './harness.mjs';
import { PYTHON } from './race.mjs';

/** The targets are for ten times as many. */
const ROWS = 300_000;
/** Both keep every row. */
const DRIVER_JOBS = [
  ['in place', []],
  ['filtered and sorted', ['--where', 'length(text) > 0', '--order-by', 'id desc']],
];
const cluster = (executors) => ['--spark', `local-cluster[${executors},1,1024]`];
const numbered = (count) => Array.from({ length: count }, (_, row) => `text ${row}`);

/** Unlike `measure`, this gives the peak memory of the command's own process, and not of the Spark that it starts. */
async function drive(folder, args, env, onStart) {
  const started = performance.now();
  const words = [BIN, ...args, '--cache-dir', join(folder, 'cache'), '--json', '--quiet'];
  const child = spawn(process.execPath, words, { cwd: folder, env, stdio: ['ignore', 'pipe', 'inherit'] });
  onStart?.(child.pid);
  let kilobytes = 0;
  const timer = setInterval(() => {
    const status = child.exitCode === null ? readFileSync(`/proc/${child.pid}/status`, 'utf8') : '';
    kilobytes = Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? kilobytes);
  }, 50);
  const [output, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'close')]);
  clearInterval(timer);
  if (code !== 0) throw new Error(`Exit ${code}: ${args.join(' ')}`);
  const seconds = (performance.now() - started) / 1000;
  return { seconds, megabytes: kilobytes / 1024, summary: JSON.parse(output.join('')) };
}

/** Whether the other end of a connection on loopback is that process. */
function isFrom(pid, { remotePort, localPort }) {
  const [from, to] = [remotePort, localPort].map((port) => port.toString(16).toUpperCase().padStart(4, '0'));
  const sockets = readFileSync('/proc/net/tcp', 'utf8')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, local, remote]) => local?.endsWith(`:${from}`) && remote.endsWith(`:${to}`))
    .map((fields) => `socket:[${fields[9]}]`);
  return readdirSync(`/proc/${pid}/fd`).some((fd) => {
    try {
      return sockets.includes(readlinkSync(`/proc/${pid}/fd/${fd}`));
    } catch {
      return false;
    }
  });
}

function writeDelta(table, rows, env) {
  const script = `
import duckdb, os
duckdb.sql('set enable_progress_bar = false')
from deltalake import write_deltalake
text = "concat_ws(' ', " + ', '.join(f"md5(id || '{part}')" for part in 'abcdefgh') + ')'
write_deltalake('${table}', duckdb.sql(f'select id, id % 8 as part, {text} as text from range(${rows}) t(id)').to_arrow_reader(), partition_by=['part'])
os._exit(0)`;
  execFileSync(PYTHON, ['-c', script], { env: { ...env, AWS_ALLOW_HTTP: 'true' }, stdio: 'inherit' });
}

async function bytesUnder({ client }, Prefix) {
  let bytes = 0;
  for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket: 'lake', Prefix }))
    for (const { Size } of Contents) bytes += Size;
  return bytes;
}

async function driver(folder, env) {
  const head = ['Table MB', 'Driver kB', 'Of the table', 'Driver peak MB', 'Of the first', 'Seconds', 'Target met'];
  printHead(['Delta to Delta on S3, partitioned', ...head]);
  writeFileSync(join(folder, 'size.mjs'), 'export const size = (text) => text.length;');
  const s3 = await startSeaweedFs();
  try {
    const sizes = [ROWS, 10 * ROWS];
    for (const rows of sizes) writeDelta(`s3://lake/in-${rows}`, rows, s3.env);
    let first;
    for (const [rows, name, flags] of DRIVER_JOBS.flatMap((job) => sizes.map((rows) => [rows, ...job]))) {
      const job = ['run', 'fn', `s3://lake/in-${rows}`, '--module', 'size.mjs', '--args', 'text', '--returns', 'int32'];
      const output = ['--format', 'delta', '--partition-by', 'part', '-o', `s3://lake/out-${flags.length}-${rows}`];
      let pid;
      const { traffic, megabytes, seconds, summary } = await withCounter(
        s3,
        (proxied) =>
          drive(folder, [...job, ...flags, ...output, ...cluster(2)], { ...env, ...proxied }, (id) => (pid = id)),
        (socket) => isFrom(pid, socket),
      );
      if (rows === ROWS) first = megabytes;
      const bytes = await bytesUnder(s3, `in-${rows}/`);
      const isFlat = traffic.bytes < bytes / 100 && megabytes <= 1.3 * first;
      printRow(
        [
          `${rows.toLocaleString('en')} rows, ${name}`,
          (bytes / 1e6).toFixed(0),
          (traffic.bytes / 1e3).toFixed(0),
          `${((100 * traffic.bytes) / bytes).toFixed(2)}%`,
          megabytes.toFixed(0),
          (megabytes / first).toFixed(2),
          seconds.toFixed(0),
        ],
        summary.rows === rows && traffic.bytes > 0 && (rows === ROWS || isFlat),
      );
    }
  } finally {
    await s3.close();
  }
}

/** The job is long because Spark's processes start on the same two cores. The start is the job with a row for each executor. */
async function executors(folder, env) {
  printHead(['A CPU-bound function', 'Seconds', 'Times as fast', 'Of which to start', 'Without that', 'Target met']);
  writeFileSync(
    join(folder, 'stir.mjs'),
    `export function stir(id) {
      let state = id + 1;
      for (let step = 0; step < 1e6; step++) state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + step | 0;
      return state;
    }`,
  );
  async function time(count, rows) {
    writeTexts(join(folder, 'in.parquet'), numbered(rows));
    const job = ['run', 'fn', 'in.parquet', '--module', 'stir.mjs', '--args', 'id', '--returns', 'int32'];
    const output = ['--bucket-size', String(Math.ceil(rows / 20)), '--format', 'delta', '-o', `out-${count}-${rows}`];
    return (await drive(folder, [...job, ...output, ...cluster(count)], env)).seconds;
  }
  let first;
  for (const count of [1, 2]) {
    const [start, whole] = [await time(count, count), await time(count, 600_000)];
    first ??= { start, whole };
    const [speedUp, withoutStart] = [first.whole / whole, (first.whole - first.start) / (whole - start)];
    printRow(
      [`Executors: ${count}`, whole.toFixed(0), speedUp.toFixed(2), start.toFixed(0), withoutStart.toFixed(2)],
      count === 1 || speedUp >= 1.7,
    );
  }
}

async function quota(folder, env) {
  printHead(['24 shards on two executors', 'Seconds', 'Quota used', 'Refused', 'Target met']);
  for (const [rate, rows] of [
    [20, 50],
    [50, 250],
  ])
    await withProvider(['--rps', String(rate), '--latency', '100'], async ({ model, ledger }) => {
      writeTexts(join(folder, 'in.parquet'), numbered(24 * rows));
      const job = ['run', 'embed', 'in.parquet', '--text', 'text', ...model, '--dimensions', '8', '--no-cache'];
      const limits = [
        '--batch-size',
        '1',
        '--rate',
        `${rate}/s`,
        '--bucket-size',
        String(rows),
        '--spark-shards',
        '24',
      ];
      await drive(folder, [...job, ...limits, '-o', `${rate}.parquet`, ...cluster(2)], env);
      const { quotaUsed, throttledShare, seconds } = await ledger();
      printRow(
        [`${rows} requests each, at ${rate}/s`, seconds.toFixed(0), quotaUsed.toFixed(3), throttledShare.toFixed(3)],
        quotaUsed >= 0.85 && throttledShare <= 0.01,
      );
    });
}

/** So that no measured run has to pack the runtime. */
function warmUp(folder, env) {
  writeTexts(join(folder, 'in.parquet'), numbered(1));
  const job = ['run', 'fn', 'in.parquet', '--module', 'same.mjs', '--args', 'id', '-o', 'out.parquet'];
  writeFileSync(join(folder, 'same.mjs'), 'export const same = (id) => id;');
  return drive(folder, [...job, '--spark', 'local[1]'], env);
}

export async function spark({ only }) {
  const home = sparkSetup();
  const env = { ...home.env, ...extensionEnv() };
  try {
    await withFolder((folder) => warmUp(folder, env));
    for (const [name, run] of Object.entries({ driver, executors, quota }))
      if (name.includes(only)) await withFolder((folder) => run(folder, env));
  } finally {
    home.remove();
  }
}
