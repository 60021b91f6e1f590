import { rmSync } from 'node:fs';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { codeOf } from '../common/errors.js';
import { hashBytes } from '../common/hash.js';
import { wrapIoError } from './errors.js';
import { makeFolder, readBytes } from './files.js';
import { basename, isLocal, join } from './paths.js';

let root: Promise<string> | undefined;

async function makeRoot(): Promise<string> {
  const folder = await wrapIoError('create a folder in', tmpdir(), () => mkdtemp(join(tmpdir(), 'bucketline-code-')));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/**
 * A local path for a file of code, since Node and compilers read no other. A copy stands alone in its folder, and lasts
 * as long as the process, which may start a thread on it at any time. A remote file that is missing gives undefined.
 */
export async function localCopy(path: string): Promise<string | undefined> {
  if (isLocal(path)) return path;
  const bytes = await readBytes(path);
  if (!bytes) return undefined;
  root ??= makeRoot();
  const folder = join(await root, hashBytes(bytes));
  const copy = join(folder, basename(path));
  await makeFolder(folder);
  // One that is there has the same content, and may be being read.
  await wrapIoError('write', copy, () => writeFile(copy, bytes, { flag: 'wx' }).catch(unlessPresent));
  return copy;
}

function unlessPresent(error: unknown): void {
  if (codeOf(error) !== 'EEXIST') throw error;
}
