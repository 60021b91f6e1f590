import { statSync } from 'node:fs';

/** Whether a local path, which may be any text at all, leads to a regular file. */
export function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    return false;
  }
}
