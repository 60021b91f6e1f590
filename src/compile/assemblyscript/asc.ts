import { readFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Program } from '#assemblyscript';
import asc from '#assemblyscript/asc';
import { throwIfStopped, usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';

const RUNTIME = fileURLToPath(new URL('../../../runtime/assembly', import.meta.url));
const RUNTIME_FILE = /(?:^|\/)node_modules\/bucketline\/assembly\/(\w+\.ts)$/;
const OUTPUT = 'module.wasm';

export interface Build {
  /** Paths in the module are relative to this file's folder, so that it is the same wherever it is built. */
  first: string;
  entries: string[];
  /** Text to take in place of what is on disk, by absolute path. */
  texts: ReadonlyMap<string, string>;
  flags: string[];
}

/** From asc's `ERROR …\n … in a.ts(3,5)` to the `path/a.ts:3:5` that editors and terminals follow. */
const withUserPaths = (report: string, folder: string): string =>
  report
    .replace(
      /(└─ in |^ +in )(?!~lib\/)(.+)\((\d+),(\d+)\)$/gm,
      (_, lead, file, line, column) => `${lead}${join(folder, file)}:${line}:${column}`,
    )
    .trim();

export async function runCompiler(
  { first, entries, texts, flags }: Build,
  { signal }: Hooks,
): Promise<{ program: Program; binary: Uint8Array; warnings: string }> {
  const folder = dirname(first);
  let program: Program | undefined;
  let binary: Uint8Array = new Uint8Array();
  const { error, stderr } = await asc.main(
    [
      ...entries.map((entry) => resolve(entry)),
      '--baseDir',
      resolve(folder),
      '--noColors',
      '--outFile',
      OUTPUT,
      ...flags,
    ],
    {
      async readFile(name, base) {
        // An asconfig.json nearby is meant for another build, and could name code for the compiler to run.
        if (!name.endsWith('.ts')) return null;
        const own = RUNTIME_FILE.exec(name)?.[1];
        const path = own ? join(RUNTIME, own) : resolve(base, name);
        return texts.get(path) ?? readFile(path, 'utf8').catch(() => null);
      },
      writeFile(name, contents) {
        if (name.endsWith(OUTPUT)) binary = contents as Uint8Array;
      },
      transforms: [
        {
          afterInitialize: (made: Program) => {
            program = made;
          },
        },
      ] as never,
    },
  );
  throwIfStopped(signal);
  const report = withUserPaths(stderr.toString(), folder);
  if (error || !program)
    throw usageError(
      `The AssemblyScript code does not compile.\n${report.replace(/\s*FAILURE \d+ \w+ error\(s\)$/, '') || error?.message}`,
      'Fix it and compile again. Nothing was written. Ordinary TypeScript needs no compiling: give it to `run fn --module`.',
    );
  return { program, binary, warnings: report };
}
