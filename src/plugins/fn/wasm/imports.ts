import { randomFillSync } from 'node:crypto';
import { StringDecoder } from 'node:string_decoder';
import { HOST_IMPORTS, WASI_IMPORTS } from './abi.js';

const MAX_LINE = 4096;
const LINES_KEPT = 4;
const STDERR = 2;
const ERRNO = { success: 0, badFile: 8, notSupported: 52 };
const CHARACTER_DEVICE = 2;
const RIGHT_TO_WRITE = 64;

/** The module has asked for more than its cap. */
export class OutOfMemory extends Error {}

export const isProvided = ({ module, name, kind }: WebAssembly.ModuleImportDescriptor): boolean =>
  kind === 'function' &&
  (module === WASI_IMPORTS || (module === HOST_IMPORTS && ['fail', 'log', 'out_of_memory'].includes(name)));

/** Cuts what is written to a stream into lines of a bounded length. */
function lineWriter(onLine: (line: string) => void) {
  const decoder = new StringDecoder('utf8');
  let open = '';
  return {
    write(bytes: Buffer): void {
      const lines = (open + decoder.write(bytes)).split('\n').map((line) => line.slice(0, MAX_LINE));
      open = lines.pop() ?? '';
      for (const line of lines) onLine(line.toWellFormed());
    },
    flush(): void {
      if (open !== '') onLine(open.toWellFormed());
      open = '';
    },
  };
}

export interface HostImports {
  imports: WebAssembly.Imports;
  /** Ends a call's output, and returns the last of it that went to stderr, where an assertion or a panic explains itself. */
  flush(): string;
}

/** All that a module can reach: a log, a way to fail, random bytes, and a WASI that refuses the rest. */
export function createHostImports(
  module: WebAssembly.Module,
  memory: WebAssembly.Memory,
  log: (line: string) => void,
): HostImports {
  function bytesAt(address: number, length: number): Buffer {
    if ((address >>> 0) + (length >>> 0) > memory.buffer.byteLength)
      throw new Error('The module gave the host an address outside its memory.');
    return Buffer.from(memory.buffer, address >>> 0, length >>> 0);
  }
  const textAt = (address: number, length: number): string => bytesAt(address, length).subarray(0, MAX_LINE).toString();

  let complaints: string[] = [];
  const streams = new Map([
    [1, lineWriter(log)],
    [
      STDERR,
      lineWriter((line) => {
        complaints = [...complaints, line].slice(-LINES_KEPT);
        log(line);
      }),
    ],
  ]);

  function nothingToCount(count: number, size: number): number {
    for (const address of [count, size]) bytesAt(address, 4).fill(0);
    return ERRNO.success;
  }
  const wasi: WebAssembly.ModuleImports = {
    fd_write(file: number, pieces: number, count: number, written: number) {
      const stream = streams.get(file);
      if (!stream) return ERRNO.badFile;
      let total = 0;
      for (let index = 0; index < count; index++) {
        const piece = bytesAt(pieces + 8 * index, 8);
        const bytes = bytesAt(piece.readUInt32LE(0), piece.readUInt32LE(4));
        for (let at = 0; at < bytes.length; at += MAX_LINE) stream.write(bytes.subarray(at, at + MAX_LINE));
        total += bytes.length;
      }
      bytesAt(written, 4).writeUInt32LE(total >>> 0);
      return ERRNO.success;
    },
    // To a terminal, libc writes each line at once, so none is lost in a trap.
    fd_fdstat_get(file: number, address: number) {
      if (!streams.has(file)) return ERRNO.badFile;
      const state = bytesAt(address, 24).fill(0);
      state[0] = CHARACTER_DEVICE;
      state[8] = RIGHT_TO_WRITE;
      return ERRNO.success;
    },
    // libc looks for open folders when it starts, and exits on any other answer.
    fd_prestat_get: () => ERRNO.badFile,
    args_sizes_get: nothingToCount,
    environ_sizes_get: nothingToCount,
    args_get: () => ERRNO.success,
    environ_get: () => ERRNO.success,
    // Hash tables seed themselves with it.
    random_get(address: number, length: number) {
      randomFillSync(bytesAt(address, length));
      return ERRNO.success;
    },
    proc_exit(status: number) {
      throw new WebAssembly.RuntimeError(`it called exit(${status})`);
    },
  };
  const unsupported = WebAssembly.Module.imports(module).map(({ name }) => [name, () => ERRNO.notSupported]);

  return {
    imports: {
      [WASI_IMPORTS]: { ...Object.fromEntries(unsupported), ...wasi },
      [HOST_IMPORTS]: {
        fail(address: number, length: number) {
          throw new Error(textAt(address, length) || 'The function failed without a message.');
        },
        log(address: number, length: number) {
          for (const line of textAt(address, length).replace(/\n$/, '').split('\n')) log(line);
        },
        out_of_memory() {
          throw new OutOfMemory();
        },
      },
    },
    flush() {
      for (const stream of streams.values()) stream.flush();
      return complaints.splice(0).join(' ').trim();
    },
  };
}
