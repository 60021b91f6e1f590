// Handing a call to Node's thread pool costs several times what a local disk takes to open, close or rename a file. So
// small calls are made on this thread for as long as they are quick, and go to the pool when they are not, as on a mount.

import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { sum } from '../../common/collections.js';

const SLOW_MS = 1;
const SMALL_BYTES = 256 * 1024;
const POOLED_AFTER_SLOW = 256;

let usualMs = 0;
let pooledLeft = 0;

function syncOrPooled<Args extends unknown[], Result>(
  direct: (...args: Args) => Result,
  pooled: (...args: Args) => Promise<Result>,
  isSmall: (...args: Args) => boolean = () => true,
): (...args: Args) => Promise<Result> {
  return async (...args) => {
    if (!isSmall(...args) || --pooledLeft >= 0) return pooled(...args);
    const started = performance.now();
    try {
      return direct(...args);
    } finally {
      // One call that was only held up by another process does not count for much.
      usualMs += (Math.min(performance.now() - started, 4 * SLOW_MS) - usualMs) / 8;
      pooledLeft = usualMs > SLOW_MS ? POOLED_AFTER_SLOW : 0;
    }
  };
}

const [pooledRead, pooledWrite] = [promisify(fs.read), promisify(fs.writev)];

export const open = syncOrPooled<[path: string, flags: string], number>(fs.openSync, promisify(fs.open));
export const close = syncOrPooled<[descriptor: number], void>(fs.closeSync, promisify(fs.close));
export const rename = syncOrPooled<[from: string, to: string], void>(fs.renameSync, fs.promises.rename);
export const readdir = syncOrPooled<[path: string], string[]>(fs.readdirSync, fs.promises.readdir);
export const datasync: (descriptor: number) => Promise<void> = promisify(fs.fdatasync);

export const stat = syncOrPooled(
  (path: string) => fs.statSync(path),
  (path) => fs.promises.stat(path),
);

/** Making an error for each missing file would take longer than the call. */
export const statIfPresent = syncOrPooled(
  (path: string) => fs.statSync(path, { throwIfNoEntry: false }),
  (path) => fs.promises.stat(path).catch(() => undefined),
);

export const exactStat = syncOrPooled(
  (descriptor: number) => fs.fstatSync(descriptor, { bigint: true }),
  (descriptor) => promisify(fs.fstat)(descriptor, { bigint: true }) as Promise<fs.BigIntStats>,
);

export const makeFolders = syncOrPooled(
  (path: string) => fs.mkdirSync(path, { recursive: true }),
  (path) => fs.promises.mkdir(path, { recursive: true }),
);

export const read = syncOrPooled(
  (descriptor: number, into: Uint8Array, at: number) => fs.readSync(descriptor, into, 0, into.length, at),
  async (descriptor, into, at) => (await pooledRead(descriptor, into, 0, into.length, at)).bytesRead,
  (_, into) => into.length <= SMALL_BYTES,
);

export const write = syncOrPooled(
  (descriptor: number, pieces: Uint8Array[]) => fs.writevSync(descriptor, pieces),
  async (descriptor, pieces) => (await pooledWrite(descriptor, pieces)).bytesWritten,
  (_, pieces) => sum(pieces, (piece) => piece.length) <= 4 * SMALL_BYTES,
);
