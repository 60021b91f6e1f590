import { chmod, chown } from 'node:fs/promises';
import { isLocal } from '../paths.js';
import * as call from './fs.js';

/** Gives `target` the mode, owner and group of the file `original`, if there is one, as far as the system allows. */
export async function copyPermissions(original: string, target: string): Promise<void> {
  const stats = isLocal(original) ? await call.statIfPresent(original).catch(() => undefined) : undefined;
  if (!stats?.isFile()) return;
  const own = await call.stat(target);
  // Only root may give a file away, but anyone may choose among their own groups.
  if (own.uid !== stats.uid || own.gid !== stats.gid)
    await chown(target, stats.uid, stats.gid)
      .catch(() => chown(target, -1, stats.gid))
      .catch(() => {});
  // Whoever may read the file may enter the folder.
  const mode = (own.isDirectory() ? stats.mode | ((stats.mode & 0o44) >> 2) | 0o700 : stats.mode) & 0o777;
  // Some mounts have no modes.
  if ((own.mode & 0o777) !== mode) await chmod(target, mode).catch(() => {});
}
