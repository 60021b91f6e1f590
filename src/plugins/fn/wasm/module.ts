import { messageOf, usageError } from '../../../common/errors.js';
import { formatList } from '../../../common/format.js';
import { hashBytes } from '../../../common/hash.js';
import { readBytes } from '../../../storage/files.js';
import { displayPath } from '../../../storage/paths.js';
import { parseSignature } from '../signature.js';
import { ABI, type CompleteSignature, callExportOf, completeSignature, SECTION } from './abi.js';
import { isWasm } from './binary.js';
import { isProvided } from './imports.js';
import { withImportedMemory } from './memory-cap.js';

const REBUILD = 'Build it with `bucketline compile`, or see docs/wasm-abi.md for other languages.';

export interface LoadedModule {
  /** For `wasmCaller`, on any thread. */
  module: WebAssembly.Module;
  abi: number;
  functions: CompleteSignature[];
  hash: string;
}

function readManifest(module: WebAssembly.Module, path: string): { abi: number; functions: CompleteSignature[] } {
  const sections = WebAssembly.Module.customSections(module, SECTION);
  if (sections.length === 0) throw usageError(`${path} has no signatures: it lacks the section "${SECTION}".`, REBUILD);
  function damaged(problem: string): never {
    throw usageError(`${path}: the section "${SECTION}" ${problem}.`, REBUILD);
  }
  if (sections.length > 1) damaged(`is there ${sections.length} times`);
  let manifest: { abi?: unknown; functions?: unknown };
  try {
    manifest = Object(JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(sections[0])));
  } catch (error) {
    damaged(`is not JSON: ${messageOf(error)}`);
  }
  const { abi, functions } = manifest;
  if (typeof abi !== 'number' || !Number.isInteger(abi) || abi < 1) damaged('has no version number in "abi"');
  if (abi > ABI)
    throw usageError(
      `${path} needs ABI version ${abi}, and this bucketline knows version ${ABI}.`,
      'Upgrade bucketline, or compile the module again with this one.',
    );
  if (!Array.isArray(functions) || functions.length === 0) damaged('has no list of "functions"');
  const names = new Set<string>();
  const signatures = functions.map((json: unknown) => {
    // Other keys are left for later versions, which may add hints that this one can do without.
    const { name, mode, args, params, returns, cache } = Object(json) as Record<string, unknown>;
    if (typeof name !== 'string' || name === '') damaged('has a function without a "name"');
    if (names.has(name)) damaged(`has the function ${name} twice`);
    names.add(name);
    return completeSignature(parseSignature({ mode, args, params, returns, cache }, name, path), path);
  });
  return { abi, functions: signatures };
}

function checkLinks(module: WebAssembly.Module, functions: readonly CompleteSignature[], path: string): void {
  const refused = WebAssembly.Module.imports(module).filter((each) => !isProvided(each));
  if (refused.length > 0)
    throw usageError(
      `${path} imports what bucketline does not give: ${formatList(refused.map((each) => `${each.module}.${each.name}`))}.`,
      'A module gets no files, network, clock or environment. docs/wasm-abi.md lists what it may import.',
    );
  const exported = new Map(WebAssembly.Module.exports(module).map(({ name, kind }) => [name, kind]));
  const missing = [
    'memory',
    'bucketline_alloc',
    'bucketline_reset',
    ...functions.map(({ name }) => callExportOf(name)),
  ].filter((name) => exported.get(name) !== (name === 'memory' ? 'memory' : 'function'));
  if (missing.length > 0) throw usageError(`${path} does not export ${formatList(missing)}.`, REBUILD);
}

/** Checks a module without running any of it. `path` names it in errors. */
export async function openModule(bytes: Uint8Array<ArrayBuffer>, path: string): Promise<LoadedModule> {
  if (!isWasm(bytes)) throw usageError(`${path} is not a WebAssembly module.`, REBUILD);
  const original = await WebAssembly.compile(bytes).catch((error: unknown) => {
    throw usageError(`${path} is damaged, or needs a newer Node: ${messageOf(error)}.`, REBUILD);
  });
  const { abi, functions } = readManifest(original, path);
  checkLinks(original, functions, path);
  return { module: await WebAssembly.compile(withImportedMemory(bytes, path)), abi, functions, hash: hashBytes(bytes) };
}

export async function loadModule(given: string): Promise<LoadedModule> {
  const [bytes, path] = [await readBytes(given), displayPath(given)];
  if (!bytes) throw usageError(`There is no module ${path}.`, 'Check the path, or build it with `bucketline compile`.');
  return openModule(bytes, path);
}
