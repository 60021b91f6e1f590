import { statfsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { tryOr } from '../common/errors.js';
import { isLocal } from './paths.js';

const FUSE = 0x65735546;

function typeOf(path: string): number | undefined {
  return tryOr(() => statfsSync(path).type) ?? (dirname(path) === path ? undefined : typeOf(dirname(path)));
}

/**
 * Whether a local path, which need not exist, is on a FUSE mount. Those of object stores, such as rclone's or a
 * Databricks volume, cannot read a file while it is being written.
 */
export const isMount = (path: string): boolean => isLocal(path) && typeOf(resolve(path)) === FUSE;
