import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Table, tableToIPC, Utf8, vectorFromArray } from 'apache-arrow';
import * as wasm from 'parquet-wasm';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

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
    return await use({ model, ledger: async () => (await fetch(`${url}/stats`)).json() });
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

/** Runs the command in `folder` with an empty cache. Resolves to its summary and its peak resident memory. */
export async function bucketline(folder, args) {
  const peakFile = join(folder, 'peak');
  const env = { PATH: process.env.PATH, BUCKETLINE_CACHE_DIR: join(folder, 'cache'), PEAK_FILE: peakFile };
  const command = [
    '--import',
    new URL('./peak-memory.mjs', import.meta.url).href,
    pathOf('../bin/bucketline.js'),
    ...args,
    '--json',
    '--quiet',
  ];
  // The usual limit of open files.
  const child = spawn('sh', ['-c', 'ulimit -n 1024 && exec "$@"', 'sh', process.execPath, ...command], {
    cwd: folder,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [output, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'close')]);
  if (code !== 0) throw new Error(`Exit ${code}: bucketline ${args.join(' ')}`);
  return {
    summary: JSON.parse(output.join('')),
    peakMegabytes: Math.round(Number(readFileSync(peakFile, 'utf8')) / 1e6),
  };
}

/** Prints a row of a Markdown table, and fails the benchmark if its target was missed. */
export function printRow(cells, isMet) {
  console.log(`| ${[...cells, ...(isMet === undefined ? [] : [isMet ? 'yes' : 'NO'])].join(' | ')} |`);
  if (isMet === false) process.exitCode = 1;
}

export function printHead(cells) {
  console.log();
  printRow(cells);
  printRow(cells.map(() => '---'));
}
