import { isMainThread } from 'node:worker_threads';
import pLimit from 'p-limit';
import { cores } from '../../common/cores.js';
import { WorkerClient } from '../../common/worker.js';
import type { ParquetWasmApi } from './wasm-worker.js';

// WebAssembly memory never shrinks, so a thread keeps that of its largest task until it is ended. Hence few threads,
// and each is ended when it has been idle for a while, or has long had only tasks far smaller than its largest.
const THREADS = isMainThread ? Math.min(2, cores()) : 1;
/** Starting a thread costs as much as coding this, so a small job has just one. */
const BYTES_FOR_ONE_THREAD = 4 * 2 ** 20;
const IDLE_MS = 5000;
const LARGE_TASK_BYTES = 3 * 2 ** 20;
const SMALL_TASKS_BEFORE_RENEWAL = 16;

interface Thread {
  worker: WorkerClient<ParquetWasmApi>;
  /** Since its last large task, if it has had one. */
  smallTasks?: number;
}

const limit = pLimit(1);
let bytesSoFar = 0;
const idle: Thread[] = [];
const releaseIdle = setTimeout(() => {
  for (const { worker } of idle.splice(0)) void worker.close();
}, IDLE_MS).unref();

function putBack(thread: Thread, taskBytes: number): void {
  if (taskBytes > LARGE_TASK_BYTES) thread.smallTasks = 0;
  else if (thread.smallTasks !== undefined && taskBytes < LARGE_TASK_BYTES / 4) thread.smallTasks++;
  if (thread.smallTasks === SMALL_TASKS_BEFORE_RENEWAL) void thread.worker.close();
  else idle.push(thread);
  releaseIdle.refresh();
}

/** Runs parquet-wasm on a worker thread, which keeps requests on time and makes a Rust panic survivable. */
export function runParquetWasm<Method extends keyof ParquetWasmApi>(
  method: Method,
  ...args: Parameters<ParquetWasmApi[Method]>
): Promise<Uint8Array> {
  bytesSoFar += args[0].length;
  if (bytesSoFar > BYTES_FOR_ONE_THREAD && limit.concurrency < THREADS) limit.concurrency = THREADS;
  return limit(async () => {
    const thread = idle.pop() ?? {
      worker: new WorkerClient<ParquetWasmApi>(new URL('./wasm-worker.js', import.meta.url)),
    };
    const inputBytes = args[0].length;
    try {
      const result: Uint8Array = await thread.worker.call(method, ...args);
      putBack(thread, Math.max(inputBytes, result.length));
      return result;
    } catch (error) {
      // After a panic the module's memory cannot be trusted.
      void thread.worker.close();
      throw error;
    }
  });
}
