import { usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { didYouMean } from '../common/nearest.js';
import { readSignatures } from '../plugins/fn/source-signatures.js';
import type { CompleteSignature } from '../plugins/fn/wasm/abi.js';
import { annotate, signatureOf } from './annotate.js';
import {
  type Declaration,
  type FoundFunction,
  type Language,
  type SourceFile,
  type Unit,
  UnsupportedSignatureError,
} from './declaration.js';

function readColumnFunction({ read }: FoundFunction): Declaration | UnsupportedSignatureError {
  try {
    const declared = read();
    return declared.inputs.length > 0 ? declared : new UnsupportedSignatureError('it takes no arguments');
  } catch (error) {
    if (error instanceof UnsupportedSignatureError) return error;
    throw error;
  }
}

/** Decides which of the functions found in each source go into the module, and with what signatures. */
export async function chooseFunctions(
  sources: readonly SourceFile[],
  found: readonly FoundFunction[][],
  { advice }: Language,
  { onWarning }: Hooks,
): Promise<{ units: Unit[]; signatures: CompleteSignature[] }> {
  const units: Unit[] = [];
  const signatures: CompleteSignature[] = [];
  const places = new Map<string, string>();
  const leftOut: string[] = [];

  for (const [index, source] of sources.entries()) {
    const written = await readSignatures(source.path, source.bytes.toString());
    const names = found[index].map(({ name }) => name);
    const stray = [...written.keys()].find((name) => !names.includes(name));
    if (stray !== undefined)
      throw usageError(
        `${source.path} has a signature for ${stray}, but offers no such function.`,
        didYouMean(stray, names) + advice.offer,
      );

    const functions: Declaration[] = [];
    for (const candidate of found[index]) {
      const { name, where } = candidate;
      const declared = readColumnFunction(candidate);
      const annotation = written.get(name);
      if (declared instanceof UnsupportedSignatureError) {
        const problem = `${where}: ${name} cannot be called on columns: ${declared.message}.`;
        if (annotation) throw usageError(problem, 'docs/compile.md lists the types that a function can have.');
        leftOut.push(problem);
        continue;
      }
      if (places.has(name))
        throw usageError(`${name} is defined twice, at ${places.get(name)} and ${where}.`, 'Rename one.');
      places.set(name, where);
      const complete = annotation ? annotate(declared, annotation, where) : declared;
      functions.push(complete);
      signatures.push(signatureOf(complete, annotation?.cache, where));
    }
    units.push({ ...source, functions });
  }

  if (signatures.length === 0) {
    const remedy = leftOut.length > 0 ? 'docs/compile.md lists the types that a function can have.' : advice.offer;
    throw usageError(['There is no function to compile.', ...leftOut].join('\n'), remedy);
  }
  for (const problem of leftOut) onWarning?.(`${problem} It is left out; ${advice.hide}.`);
  return { units, signatures };
}
