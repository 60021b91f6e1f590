import { setImmediate } from 'node:timers/promises';
import { codeOf, failure, messageOf } from '../common/errors.js';
import { recycle } from '../common/memory.js';
import { WorkerClient } from '../common/worker.js';
import { storageError } from '../storage/errors.js';
import type { AnswerStore, Hit } from './answer-store.js';
import { pack, unpack } from './packed.js';
import type { CacheApi, CacheLocation } from './worker.js';

export const startCacheWorker = (): WorkerClient<CacheApi> => new WorkerClient(new URL('./worker.js', import.meta.url));

export function cacheError(path: string, error: unknown): Error {
  const code = codeOf(error) ?? '';
  if (code.startsWith('SQLITE_FULL'))
    return storageError('write', path, Object.assign(error as Error, { code: 'ENOSPC' }));
  if (/^E[A-Z]+$/.test(code)) return storageError('use the cache at', path, error);
  const remedy = 'Check its permissions and that the disk has room, or choose another --cache-dir.';
  return failure(`Cannot use the cache at ${path}: ${messageOf(error)}.`, remedy, error);
}

interface Saving {
  keys: string[];
  answers: Uint8Array[];
  answeredAt: number;
  done: Promise<void>;
}

/** One job's SQLite file, on a thread of its own so that hashing and writing do not hold up requests. */
export class SqliteStore implements AnswerStore {
  hasAnswers = false;
  readonly #worker = startCacheWorker();
  readonly #path: string;
  #warn?: (message: string) => void;
  #next?: Saving;
  #writing: Promise<unknown> = Promise.resolve();

  private constructor(path: string, warn?: (message: string) => void) {
    this.#path = path;
    this.#warn = warn;
  }

  static async open(location: CacheLocation, warn?: (message: string) => void): Promise<SqliteStore> {
    const store = new SqliteStore(location.path, warn);
    try {
      store.hasAnswers = (await store.#checked(store.#worker.call('open', location))).hasAnswers;
      return store;
    } catch (error) {
      await store.#worker.close();
      throw error;
    }
  }

  async lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    if (keys.length === 0) return [];
    const found = await this.#checked(this.#worker.call('lookUp', keys, notBefore));
    return unpack(found).map((answer, index) => answer && { answer, answeredAt: found.times[index] });
  }

  /** Answers that arrive together, or while a write is under way, share the next one. */
  save(keys: string[], answers: Uint8Array[], answeredAt: number): Promise<void> {
    if (!this.#next) {
      const write = async (): Promise<void> => {
        this.#next = undefined;
        const { spare } = await this.#checked(
          this.#worker.call('save', next.keys, pack(next.answers), next.answeredAt),
        );
        recycle(spare.buffer as ArrayBuffer);
      };
      const next: Saving = {
        keys: [],
        answers: [],
        answeredAt,
        done: this.#writing.then(() => setImmediate()).then(write),
      };
      this.#writing = next.done.catch(() => {});
      this.#next = next;
    }
    for (const [index, key] of keys.entries()) {
      this.#next.keys.push(key);
      this.#next.answers.push(answers[index]);
    }
    return this.#next.done;
  }

  async close(): Promise<void> {
    await this.#writing;
    // Every answer is already safe. What closing adds, the next run can do as well.
    await this.#worker.call('close').catch(() => {});
    await this.#worker.close();
  }

  async #checked<T extends { isDamaged: boolean }>(call: Promise<T>): Promise<T> {
    const result = await call.catch((error: unknown) => Promise.reject(cacheError(this.#path, error)));
    if (result.isDamaged) {
      this.#warn?.(
        `The cache file ${this.#path} was damaged. Its intact answers are kept, and the others will be asked for again.`,
      );
      this.#warn = undefined;
    }
    return result;
  }
}
