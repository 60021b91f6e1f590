import { execFile } from 'node:child_process';
import { join, resolve } from 'node:path';
import { type BucketlineError, failure, throwIfStopped, usageError } from '../../common/errors.js';
import type { WorkContext } from '../../storage/scratch.js';

const INSTALL = `Install clang, lld and wasi-libc:
  Debian, Ubuntu:  sudo apt-get install clang lld wasi-libc libclang-rt-dev-wasm32
  macOS:           brew install llvm lld wasi-libc wasi-runtimes
                   export BUCKETLINE_CLANG="$(brew --prefix llvm)/bin/clang"
Or unpack wasi-sdk and set WASI_SDK_PATH. AssemblyScript needs none of this.`;

/** The syntax tree of a file with its headers is text of some megabytes. */
const MAX_OUTPUT = 500_000_000;
const LINK_FLAGS = ['-mexec-model=reactor', '-lm'];

interface Step {
  args: string[];
  cwd?: string;
  stdin?: Uint8Array;
}

interface Outcome {
  ok: boolean;
  stdout: string;
  stderr: string;
}

function clangPath(): string {
  const { BUCKETLINE_CLANG: named, WASI_SDK_PATH: sdk } = process.env;
  // Steps run in other folders.
  if (named) return named.includes('/') ? resolve(named) : named;
  return sdk ? resolve(sdk, 'bin/clang') : 'clang';
}

async function run({ args, cwd, stdin }: Step, signal: AbortSignal | undefined): Promise<Outcome> {
  const outcome = await new Promise<Outcome>((done) => {
    const child = execFile(
      clangPath(),
      ['--target=wasm32-wasi', '-fno-color-diagnostics', ...args],
      { cwd, signal, maxBuffer: MAX_OUTPUT },
      (error, stdout, stderr) => done({ ok: !error, stdout, stderr: (stderr || (error?.message ?? '')).trim() }),
    );
    // A compiler that stops early does not read it all.
    child.stdin?.on('error', () => {}).end(stdin);
  });
  throwIfStopped(signal);
  return outcome;
}

/** Tells a missing toolchain from a fault in the source, by building a program that has none. */
async function explainFailure({ stderr }: Outcome, { scratch, signal }: WorkContext): Promise<BucketlineError> {
  const args = ['-x', 'c', '-', ...LINK_FLAGS, '-o', join(await scratch(), 'probe.wasm')];
  const probe = await run({ args, stdin: Buffer.from('#include <stdlib.h>\n') }, signal);
  if (probe.ok)
    return usageError(`The C code does not compile.\n${stderr}`, 'Fix it and compile again. Nothing was written.');
  const cause = probe.stderr.endsWith('ENOENT') ? 'it is not installed' : probe.stderr.split('\n')[0];
  return failure(`Cannot build WebAssembly with ${clangPath()}: ${cause}`.replace(/\.?$/, '.'), INSTALL);
}

export async function clang(step: Step, context: WorkContext): Promise<Outcome> {
  const outcome = await run(step, context.signal);
  if (!outcome.ok) throw await explainFailure(outcome, context);
  return outcome;
}

/** Links objects, which `names` maps to their sources for the sake of errors. */
export async function link(names: ReadonlyMap<string, string>, output: string, context: WorkContext): Promise<void> {
  // The stack comes first so that its overflow traps. With -O, clang would run any wasm-opt that is on the PATH.
  const layout = '-Wl,--stack-first,-z,stack-size=1048576,--strip-all,--fatal-warnings';
  const outcome = await run({ args: [...names.keys(), ...LINK_FLAGS, layout, '-o', output] }, context.signal);
  if (outcome.ok) return;
  let stderr = outcome.stderr.replace(/\n.*linker command failed.*/, '');
  for (const [object, source] of names) stderr = stderr.replaceAll(object, () => source);
  throw await explainFailure({ ...outcome, stderr }, context);
}
