import { basename, extname } from 'node:path';
import { failure, usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { didYouMean } from '../../common/nearest.js';
import { readText, stat } from '../../storage/files.js';
import { localCopy } from '../../storage/local-copy.js';
import { displayPath, isLocal } from '../../storage/paths.js';
import type { CodeHash } from './load/module-files.js';
import { parseSignature, type Signature } from './signature.js';
import { readSignatures } from './source-signatures.js';
import { ThreadPool } from './thread/pool.js';

const SCRIPTS = ['.js', '.mjs', '.cjs', '.ts', '.mts'];

export interface FoundFunction extends CodeHash {
  pool: ThreadPool;
  signature: Signature;
  /** For messages, and the name of its column. */
  name: string;
  file: string;

  kind: 'sync' | 'async' | 'compiled';
}

/** `file#export`. A local file may have a `#` in its own name. */
export async function splitReference(reference: string): Promise<[file: string, name?: string]> {
  const at = reference.lastIndexOf('#');
  const isWhole = at < 0 || (isLocal(reference) && (await stat(reference)));
  return isWhole ? [reference] : [reference.slice(0, at), reference.slice(at + 1)];
}

async function locateModule(reference: string): Promise<[local: string, path: string, name?: string]> {
  const [given, name] = await splitReference(reference);
  const [local, path] = [await localCopy(given), displayPath(given)];
  if (!local || (await stat(local))?.kind !== 'file')
    throw failure(`Cannot read the module ${path}: there is no such file.`, 'Check the path.');
  if (![...SCRIPTS, '.wasm'].includes(extname(path))) {
    const remedy =
      extname(path) === '.c'
        ? `Compile it first: bucketline compile ${path} -o module.wasm`
        : 'Run other languages with the exec plugin.';
    throw usageError(`--module: ${path} is not a ${SCRIPTS.join(', ')} or .wasm file.`, remedy);
  }
  return [local, path, name || undefined];
}

function choose<T extends { name: string }>(functions: readonly T[], wanted: string | undefined, path: string): T {
  const names = functions.map(({ name }) => name);
  const found = functions[names.length === 1 && !wanted ? 0 : names.indexOf(wanted ?? 'default')];
  if (found) return found;
  if (names.length === 0) throw usageError(`${path} exports no function.`, 'Export one.');
  const all = `It exports: ${formatList(names, 30)}.`;
  if (wanted) throw usageError(`${path} exports no function "${wanted}".`, didYouMean(wanted, names) + all);
  throw usageError(`${path} has several functions.`, `Name one, as in --module ${path}#${names[0]}. ${all}`);
}

/** Loads `file#export`. The caller closes the pool. */
export async function findFunction(reference: string, maxMemoryBytes: number, hooks: Hooks): Promise<FoundFunction> {
  const [local, path, wanted] = await locateModule(reference);
  const file = basename(path);
  if (extname(path) === '.wasm') {
    const { module, functions, hash } = await (await import('./wasm/module.js')).loadModule(local);
    const signature = choose(functions, wanted, path);
    const pool = new ThreadPool({ kind: 'wasm', module, maxMemoryBytes }, path, hooks);
    return { pool, signature, name: signature.name, file, hash, kind: 'compiled' };
  }
  const pool = new ThreadPool({ kind: 'script', path: local }, path, hooks);
  try {
    const { functions, hash, legacy } = await pool.describe();
    const { name, isAsync, declared } = choose(functions, wanted, path);
    const written = await readSignatures(path, (await readText(local)) ?? '');
    const signature = declared === undefined ? (written.get(name) ?? { name }) : parseSignature(declared, name, path);
    return {
      pool,
      signature,
      name: name === 'default' ? basename(path, extname(path)) : name,
      file,
      hash,
      legacy,
      kind: isAsync ? 'async' : 'sync',
    };
  } catch (error) {
    pool.close();
    throw error;
  }
}
