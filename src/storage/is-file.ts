import { type Stats, statSync } from 'node:fs';

function statOrNothing(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** Whether a local path, which may be any text at all, leads to a regular file. */
export const isFile = (path: string): boolean => statOrNothing(path)?.isFile() ?? false;
export const isFolder = (path: string): boolean => statOrNothing(path)?.isDirectory() ?? false;
