import type { Data } from 'apache-arrow';
import { plural } from '../../../common/format.js';
import type { Signature } from '../signature.js';
import { callExportOf, completeSignature } from './abi.js';
import { createHostImports, type HostImports, OutOfMemory } from './imports.js';
import { cappedMemory, MEMORY_IMPORT } from './memory-cap.js';
import { readResults } from './read-results.js';
import { type Call, planCall } from './write-call.js';

/** An instance is replaced once its memory is twice what its first call needed, and this much more. */
const LEAK_ALLOWANCE = 16 * 2 ** 20;

export interface CallerOptions {
  params: Record<string, unknown>;
  maxMemoryBytes: number;
  log(line: string): void;
}

export interface WasmResults {
  rows: number;
  /** One for a scalar result, else one for each field. */
  columns: Data[];
}

interface Instance extends HostImports {
  memory: WebAssembly.Memory;
  exports?: Record<string, (argument?: number) => number>;
  /** The size of the memory after the first call. */
  baselineBytes?: number;
}

/** Allocators that find no memory mostly end in this trap. */
const isAbort = (error: unknown): boolean =>
  error instanceof WebAssembly.RuntimeError && /unreachable/.test(error.message);

/**
 * Calls a function of a module from `loadModule` on whole columns, which have the declared types and an offset of 0.
 * Whatever goes wrong is thrown as a plain Error, and the next call has a new instance.
 */
export function wasmCaller(
  module: WebAssembly.Module,
  declared: Signature,
  { params, maxMemoryBytes, log }: CallerOptions,
): (args: Data[], rows: number) => WasmResults {
  const signature = completeSignature(declared, 'The module');
  const { name } = signature;
  let instance: Instance | undefined;

  function prepare(): Instance {
    const capped = cappedMemory(module, maxMemoryBytes);
    if (!capped) throw new OutOfMemory();
    const { imports, flush } = createHostImports(module, capped.memory, log);
    return { memory: capped.memory, imports: { ...imports, [MEMORY_IMPORT]: { [capped.name]: capped.memory } }, flush };
  }

  function run(current: Instance, call: Call): WasmResults {
    if (!current.exports) {
      current.exports = new WebAssembly.Instance(module, current.imports).exports as Record<string, () => number>;
      current.exports._initialize?.();
    }
    const { exports, memory } = current;
    const address = call.bytes > maxMemoryBytes ? 0 : exports.bucketline_alloc(call.bytes) >>> 0;
    if (address === 0) throw new OutOfMemory();
    if (address % 8 !== 0 || address + call.bytes > memory.buffer.byteLength)
      throw new Error(`bucketline_alloc gave ${address}, which is not a multiple of 8 with room after it.`);
    const records = call.writeTo(memory.buffer, address);
    const rows = exports[callExportOf(name)](address);
    if (!Number.isInteger(rows) || rows < 0) throw new Error(`${name} gave ${rows} as its number of rows.`);
    if (signature.mode === 'row' && rows !== call.rows)
      throw new Error(`${name} gave ${plural(rows, 'result')} for ${plural(call.rows, 'row')}.`);
    const columns = readResults(signature, memory.buffer, records, rows, call.active);
    exports.bucketline_reset();
    return { rows, columns };
  }

  function explain(error: unknown, complaint: string): unknown {
    const tooMuch = `needed more than ${Math.round(maxMemoryBytes / 2 ** 20)}MB of memory (see --max-memory)`;
    if (error instanceof OutOfMemory) return new Error(`${name} ${tooMuch}.`);
    if (isAbort(error))
      return new Error(complaint ? `${name} aborted: ${complaint}` : `${name} aborted, or ${tooMuch}.`);
    if (error instanceof WebAssembly.RuntimeError || error instanceof RangeError)
      return new Error(`${name} crashed: ${error.message}.${complaint && ` ${complaint}`}`);
    return error;
  }

  function attempt(call: Call): WasmResults {
    const isUsed = instance !== undefined;
    try {
      instance ??= prepare();
      const results = run(instance, call);
      instance.flush();
      const size = instance.memory.buffer.byteLength;
      instance.baselineBytes ??= size;
      if (size > 2 * instance.baselineBytes + LEAK_ALLOWANCE) instance = undefined;
      return results;
    } catch (error) {
      const complaint = instance?.flush() ?? '';
      instance = undefined;
      // What earlier calls left in the memory is no fault of these rows.
      if (isUsed && (error instanceof OutOfMemory || isAbort(error))) return attempt(call);
      throw explain(error, complaint);
    }
  }

  return (args, rows) => attempt(planCall(signature, args, params, rows));
}
