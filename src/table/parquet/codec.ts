import { availableParallelism } from 'node:os';
import pLimit from 'p-limit';
import { WorkerClient } from '../../common/worker.js';
import type { CodecApi } from './codec-worker.js';

/** Each thread keeps the memory of its largest task, so the count is not left to the size of the machine. */
const THREADS = Math.min(2, availableParallelism());
const IDLE_MS = 5000;

const limit = pLimit(THREADS);
const idle: WorkerClient<CodecApi>[] = [];
const releaseIdle = setTimeout(() => {
  for (const worker of idle.splice(0)) void worker.close();
}, IDLE_MS).unref();

/** Runs parquet-wasm on a worker thread, which keeps requests on time and makes a Rust panic survivable. */
export function withCodec<T>(task: (codec: WorkerClient<CodecApi>) => Promise<T>): Promise<T> {
  return limit(async () => {
    const worker = idle.pop() ?? new WorkerClient<CodecApi>(new URL('./codec-worker.js', import.meta.url));
    try {
      const result = await task(worker);
      idle.push(worker);
      releaseIdle.refresh();
      return result;
    } catch (error) {
      // After a panic the module's memory cannot be trusted.
      void worker.close();
      throw error;
    }
  });
}
