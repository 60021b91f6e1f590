import { extname } from 'node:path';
import { throwIfStopped, usageError } from '../common/errors.js';
import { secondsSince } from '../common/timers.js';
import { chooseFunctions } from '../compile/choose.js';
import type { Language, SourceFile } from '../compile/declaration.js';
import { compileOptions } from '../options.js';
import { signatureJson } from '../plugins/fn/signature.js';
import { ABI, SECTION } from '../plugins/fn/wasm/abi.js';
import { customSection, isWasm, joinSections, readSections } from '../plugins/fn/wasm/binary.js';
import { openModule } from '../plugins/fn/wasm/module.js';
import { makeFolder, readBytes, realpath, stat, writeAtomically } from '../storage/files.js';
import { localCopy } from '../storage/local-copy.js';
import { capabilitiesOf, dirname, displayPath } from '../storage/paths.js';
import { withScratch } from '../storage/scratch.js';
import { inputsOf, parseCallOptions } from './call-options.js';

export interface CompileSummary {
  functions: string[];
  bytes: number;
  seconds: number;
}

const LANGUAGES: Record<string, () => Promise<{ language: Language }>> = {
  '.c': () => import('../compile/c/index.js'),
  '.ts': () => import('../compile/assemblyscript/index.js'),
};

async function readSources(paths: readonly string[]): Promise<SourceFile[]> {
  const other = paths.map(displayPath).find((path) => !Object.hasOwn(LANGUAGES, extname(path)));
  if (other !== undefined)
    throw usageError(
      `${other} is neither C (.c) nor AssemblyScript (.ts).`,
      'JavaScript needs no compiling: give it to `run fn --module`. For other languages, see docs/wasm-abi.md.',
    );
  if (new Set(paths.map((path) => extname(displayPath(path)))).size > 1)
    throw usageError('C and AssemblyScript cannot share a module.', 'Compile each language to a module of its own.');
  const sources = new Map<string, SourceFile>();
  for (const given of paths) {
    const path = await localCopy(given);
    const bytes = path && (await readBytes(path));
    if (!bytes) throw usageError(`There is no file ${displayPath(given)}.`, 'Check the path.');
    sources.set(await realpath(path), { path, bytes });
  }
  return [...sources.values()];
}

/** Only a module is ever replaced, so a source is not, by whatever name or link. */
async function checkOutput(output: string): Promise<void> {
  if (!output.endsWith('.wasm') || !capabilitiesOf(output).canWrite)
    throw usageError(
      `The output ${displayPath(output)} is not a .wasm file on a disk or in a bucket.`,
      'Give one, such as -o functions.wasm.',
    );
  const existing = await stat(output);
  if (!existing) return;
  if (existing.kind !== 'file' || (existing.size > 0 && !isWasm((await readBytes(output)) ?? Buffer.of())))
    throw usageError(`${output} exists, and is not a WebAssembly module.`, 'Choose another --output.');
}

export async function compile(given: { input: unknown }): Promise<CompileSummary> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(compileOptions, given, ['input']);
  const sources = await readSources(inputsOf(given));
  await checkOutput(options.output);
  const { language } = await LANGUAGES[extname(sources[0].path)]();

  return withScratch(async (scratch) => {
    const found = await language.find(sources, { ...hooks, scratch });
    const { units, signatures } = await chooseFunctions(sources, found, language, hooks);
    const built = await language.build(units, { ...hooks, scratch });
    const manifest = JSON.stringify({ abi: ABI, functions: signatures.map(signatureJson) });
    const bytes = joinSections([...readSections(built), customSection(SECTION, manifest)]);
    // What could not be run, as when it reads the clock, is not written.
    await openModule(bytes, 'The compiled code');
    throwIfStopped(hooks.signal);
    await makeFolder(dirname(options.output));
    await writeAtomically(options.output, [Buffer.from(bytes)], dirname(options.output));
    return { functions: signatures.map(({ name }) => name), bytes: bytes.length, seconds: secondsSince(started) };
  });
}
