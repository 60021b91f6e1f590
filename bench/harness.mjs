import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Table, tableToIPC, Utf8, vectorFromArray } from 'apache-arrow';
import * as wasm from 'parquet-wasm';

export const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
export const BIN = pathOf('../bin/bucketline.js');

export async function withFolder(use) {
  const folder = mkdtempSync(join(tmpdir(), 'bucketline-bench-'));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The stand-in API as a process of its own, so that it shares no event loop with anything that is measured. */
export async function withProvider(flags, use) {
  const child = spawn(process.execPath, [pathOf('../test/helpers/provider.mjs'), ...flags], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  try {
    const url = String(await once(child.stdout, 'data')).trim();
    const model = ['--model', 'openai:text-embedding-3-small', '--base-url', `${url}/v1`];
    return await use({ url, model, ledger: async () => (await fetch(`${url}/stats`)).json() });
  } finally {
    child.kill();
  }
}

export function writeTexts(path, texts) {
  const table = new Table({
    id: vectorFromArray(Int32Array.from(texts.keys())),
    text: vectorFromArray(texts, new Utf8()),
  });
  const properties = new wasm.WriterPropertiesBuilder().setCompression(wasm.Compression.SNAPPY).build();
  writeFileSync(path, wasm.writeParquet(wasm.Table.fromIPCStream(tableToIPC(table, 'stream')), properties));
}

/** Runs a command in `folder` as a whole process. Resolves to its seconds, CPU seconds, peak megabytes and stdout. */
export async function measure(folder, command, env = {}, expectedCode = 0) {
  const report = join(folder, 'measured.json');
  const child = spawn(pathOf('../.venv/bin/python'), [pathOf('./measure.py'), report, ...command], {
    cwd: folder,
    env: { PATH: process.env.PATH, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const [output, errors, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, 'close'),
  ]);
  if (code !== expectedCode) throw new Error(`Exit ${code}: ${command.join(' ')}\n${errors.join('')}`);
  return { ...JSON.parse(readFileSync(report, 'utf8')), stdout: output.join('') };
}

/** The same for our command, with its cache in `folder`, and with its summary. */
export async function bucketline(folder, args, { env } = {}) {
  const command = [process.execPath, BIN, ...args, '--json', '--quiet'];
  const measured = await measure(folder, command, { ...env, BUCKETLINE_CACHE_DIR: join(folder, 'cache') });
  return { ...measured, summary: JSON.parse(measured.stdout), peakMegabytes: Math.round(measured.megabytes) };
}

export const formatRow = (cells) => `| ${cells.join(' | ')} |`;

/** Prints a row of a Markdown table, and fails the benchmark if its target was missed. */
export function printRow(cells, isMet) {
  console.log(formatRow([...cells, ...(isMet === undefined ? [] : [isMet ? 'yes' : 'NO'])]));
  if (isMet === false) process.exitCode = 1;
}

export function printHead(cells) {
  console.log();
  printRow(cells);
  printRow(cells.map(() => '---'));
}
