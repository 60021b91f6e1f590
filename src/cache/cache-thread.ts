import { BucketlineError, codeOf, failure, messageOf } from '../common/errors.js';
import { WorkerClient } from '../common/worker.js';
import { storageError } from '../storage/errors.js';
import type { CacheApi } from './worker.js';

export function cacheError(path: string, error: unknown): Error {
  if (error instanceof BucketlineError) return error;
  if (/^E[A-Z]+$/.test(codeOf(error) ?? '')) return storageError('use the cache at', path, error);
  const remedy = 'Check its permissions and that the disk has room, or choose another --cache-dir.';
  return failure(`Cannot use the cache at ${path}: ${messageOf(error)}.`, remedy, error);
}

/** A thread that works on one local folder of answers. */
export class CacheThread {
  readonly folder: string;
  readonly #worker = new WorkerClient<CacheApi>(new URL('./worker.js', import.meta.url));

  constructor(folder: string) {
    this.folder = folder;
  }

  call: WorkerClient<CacheApi>['call'] = (method, ...args) =>
    this.#worker.call(method, ...args).catch((error: unknown) => Promise.reject(cacheError(this.folder, error)));

  async close(): Promise<void> {
    // Every answer is already safe. What closing adds, the next run can do as well.
    await this.#worker.call('close').catch(() => {});
    await this.#worker.close();
  }
}
