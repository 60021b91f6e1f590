import { execFile } from 'node:child_process';
import { statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { mapAll } from '../../common/concurrent.js';
import { wrapIoError } from '../errors.js';
import { isLocal } from '../paths.js';
import * as call from './fs.js';

const MANY = 64;
const SYNCS_AT_ONCE = 8;
/** ext4, XFS, Btrfs and overlayfs, where syncing the file system is known to reach the disk. */
const SYNCS_WHOLE = [0xef53, 0x58465342, 0x9123683e, 0x794c7630];

async function syncFileSystem(folder: string): Promise<boolean> {
  if (process.platform !== 'linux' || !SYNCS_WHOLE.includes((await statfs(folder)).type)) return false;
  // Node has no call for syncfs.
  await promisify(execFile)('/bin/sync', ['-f', '--', folder]);
  return true;
}

/** Syncs closed files of one folder. For many, one sync of the file system takes a fraction of the time. */
export async function syncMany(paths: readonly string[]): Promise<void> {
  if (!paths.every(isLocal)) return;
  if (paths.length >= MANY && (await syncFileSystem(dirname(paths[0])).catch(() => false))) return;
  const sync = (path: string): Promise<void> =>
    wrapIoError('write', path, async () => {
      // Some mounts open no file for writing again, and only Windows needs that.
      const descriptor = await call.open(path, process.platform === 'win32' ? 'r+' : 'r');
      await call.datasync(descriptor).finally(() => call.close(descriptor));
    });
  await mapAll(paths, sync, SYNCS_AT_ONCE);
}
