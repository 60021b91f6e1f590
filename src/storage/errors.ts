import { BucketlineError, codeOf, failure, messageOf } from '../common/errors.js';

const FREE_SPACE = 'Free some space and run the same command again; finished work is kept.';
const PERMISSIONS = 'Check its permissions, or choose another path.';
const OPEN_FILES = 'Raise the limit with `ulimit -n`, or lower --concurrency.';

const explanations: Record<string, [cause: string, remedy: string]> = {
  ENOENT: ['there is no such file or folder', 'Check the path.'],
  ENOTDIR: ['a part of the path is a file, not a folder', 'Check the path.'],
  EEXIST: ['a part of the path is a file, not a folder', 'Check the path.'],
  EISDIR: ['it is a folder', 'Give the path of a file.'],
  EACCES: ['permission is denied', PERMISSIONS],
  EPERM: ['permission is denied', PERMISSIONS],
  EROFS: ['the file system is read-only', 'Choose another path.'],
  ENOSPC: ['the disk is full', FREE_SPACE],
  EDQUOT: ['the disk quota is used up', FREE_SPACE],
  EFBIG: ['the file has reached the largest size allowed', 'Raise `ulimit -f`, or choose another disk.'],
  EMFILE: ['too many files are open', OPEN_FILES],
  ENFILE: ['too many files are open', OPEN_FILES],
  ENAMETOOLONG: ['the name is too long', 'Choose a shorter one.'],
};

export function storageError(action: string, path: string, error: unknown): BucketlineError {
  if (error instanceof BucketlineError) return error;
  const [cause, remedy] = explanations[codeOf(error) ?? ''] ?? [messageOf(error), 'Check the path and the disk.'];
  return failure(`Cannot ${action} ${path}: ${cause}.`, remedy, error);
}

/** Runs a file operation, and turns a system error into a cause and a remedy. */
export async function wrapIoError<T>(action: string, path: string, operation: () => Promise<T>): Promise<T> {
  try {
    return await operation();
  } catch (error) {
    throw storageError(action, path, error);
  }
}

/** As `wrapIoError`, for a path that need not exist. */
export function wrapIoErrorUnlessMissing<T>(
  action: string,
  path: string,
  operation: () => Promise<T>,
): Promise<T | undefined> {
  return operation().catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw storageError(action, path, error);
  });
}
