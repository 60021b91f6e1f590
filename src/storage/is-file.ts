import { statSync } from 'node:fs';
import { tryOr } from '../common/errors.js';

const statOrNothing = (path: string) => tryOr(() => statSync(path, { throwIfNoEntry: false }));

/** Whether a local path, which may be any text at all, leads to a regular file. */
export const isFile = (path: string): boolean => statOrNothing(path)?.isFile() ?? false;
export const isFolder = (path: string): boolean => statOrNothing(path)?.isDirectory() ?? false;
