import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { hasEnded, type ProcessIdentity, thisProcess } from '../common/process-identity.js';
import { wrapIoError } from './errors.js';
import { list, realpath, remove } from './files.js';

/** Makes a new, empty temporary folder each time. */
export type Scratch = () => Promise<string>;

/** What a step that may need temporary files is given. */
export type WorkContext = Hooks & { scratch: Scratch };

const prefixOf = ({ host, space }: ProcessIdentity): string => `bucketline-${hashValue([host, space]).slice(0, 8)}-`;

/** Whether a path is in one of this process's temporary folders, which no other machine sees. */
export const isTemporary = (path: string): boolean => path.includes(`${prefixOf(thisProcess())}${process.pid}-`);

async function makeRoot(): Promise<string> {
  const self = thisProcess();
  const prefix = prefixOf(self);
  // A process that was killed could not remove its own.
  for (const name of await list(tmpdir()).catch(() => [])) {
    const pid = name.startsWith(prefix) ? Number.parseInt(name.slice(prefix.length), 10) : 0;
    if (hasEnded({ ...self, pid, started: undefined }, self)) await remove(join(tmpdir(), name)).catch(() => {});
  }
  return realpath(
    await wrapIoError('create a folder in', tmpdir(), () => mkdtemp(join(tmpdir(), `${prefix}${self.pid}-`))),
  );
}

/** Temporary folders, under TMPDIR, that last as long as `use` takes. None is made unless it is asked for. */
export async function withScratch<T>(use: (scratch: Scratch) => Promise<T>): Promise<T> {
  let root: Promise<string> | undefined;
  try {
    return await use(async () => {
      root ??= makeRoot();
      const parent = await root;
      return wrapIoError('create a folder in', parent, () => mkdtemp(join(parent, 'part-')));
    });
  } finally {
    await root?.then(remove).catch(() => {});
  }
}
