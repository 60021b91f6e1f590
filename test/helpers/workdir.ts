import { execFile, spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { inTerminal } from '../../scripts/terminal.mjs';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const bin = join(root, 'bin/bucketline.js');
export const airports = join(root, 'fixtures/airports.parquet');

/** Nothing of the developer's own setup (keys, proxies, caches) reaches the command, and no model is downloaded. */
const isolatedEnv = (dir) => ({
  PATH: process.env.PATH,
  HOME: join(dir, '.home'),
  HF_HUB_OFFLINE: '1',
  AWS_EC2_METADATA_DISABLED: 'true',
  METADATA_SERVER_DETECTION: 'none',
  OPENAI_BASE_URL: 'http://127.0.0.1:1/v1',
});

/** A scratch folder that is removed after the test, and the real command run in it. */
export function workdir() {
  const dir = mkdtempSync(join(tmpdir(), 'bucketline-test-'));
  const children = [];
  onTestFinished(async () => {
    for (const { child } of children) child.kill('SIGKILL');
    await Promise.all(children.map(({ ended }) => ended));
    rmSync(dir, { recursive: true, force: true });
  });

  /** `args` is an array, or a string that is split at spaces. An `env` value of undefined unsets the variable. */
  function start(args, { env = {}, wrapper = [], command = bin } = {}) {
    const words = typeof args === 'string' ? args.split(' ') : args;
    const [program, ...rest] = [...wrapper, process.execPath, command, ...words];
    const child = spawn(program, rest, { cwd: dir, env: { ...isolatedEnv(dir), ...env } });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const ended = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        const json = words.includes('--json') && output.stdout ? JSON.parse(output.stdout) : undefined;
        resolve({ code, signal, json, ...output });
      });
    });
    children.push({ child, ended });
    return { child, ended, output };
  }

  const run = (args, options) => start(args, options).ended;
  return {
    dir,
    start,
    run,
    path: (...parts) => join(dir, ...parts),
    /** Runs the command, and fails the test unless it exits 0. */
    async ok(args, options) {
      const result = await run(args, options);
      if (result.code !== 0) throw new Error(`Exit ${result.code ?? result.signal}: ${args}\n${result.stderr}`);
      return result;
    },
    /** Runs shell commands on a terminal, with `bucketline` on the PATH. */
    terminal(commands, { env } = {}) {
      const folder = join(dir, '.home/bin');
      if (mkdirSync(folder, { recursive: true })) symlinkSync(bin, join(folder, 'bucketline'));
      return inTerminal(commands, {
        cwd: dir,
        env: { ...isolatedEnv(dir), PATH: `${folder}:${process.env.PATH}`, ...env },
      });
    },
    /** Runs another program, and gives what it prints. */
    exec: async ([program, ...args]) =>
      (await promisify(execFile)(program, args, { cwd: dir, env: isolatedEnv(dir), timeout: 60_000 })).stdout,
    /** With these folders of the repository in it. */
    withLinksTo(...names) {
      for (const name of names) symlinkSync(join(root, name), join(dir, name));
      return this;
    },
    /** Every file under a folder, sorted. */
    files: (folder = '.') =>
      readdirSync(join(dir, folder), { recursive: true })
        .filter((name) => statSync(join(dir, folder, name), { throwIfNoEntry: false })?.isFile())
        .sort(),
  };
}
