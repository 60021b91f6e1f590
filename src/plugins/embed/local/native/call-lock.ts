const INSIDE = 0;
const SHUT = 1;
const MAX_WAIT_MS = 30_000;

/**
 * Ending a worker while it is inside onnxruntime-node aborts the whole process. The worker makes each such call
 * through this lock, and the main thread shuts the lock before it ends the worker.
 */
export class NativeCallLock {
  readonly memory: SharedArrayBuffer;
  readonly #flags: Int32Array;

  constructor(memory = new SharedArrayBuffer(8)) {
    this.memory = memory;
    this.#flags = new Int32Array(memory);
  }

  async through<T>(call: () => Promise<T>): Promise<T> {
    Atomics.store(this.#flags, INSIDE, 1);
    try {
      if (Atomics.load(this.#flags, SHUT)) throw new Error('The model was closed.');
      return await call();
    } finally {
      Atomics.store(this.#flags, INSIDE, 0);
      Atomics.notify(this.#flags, INSIDE);
    }
  }

  /** Waits for the call under way, if any. It blocks, because a process that is exiting cannot await. */
  readonly shut = (): void => {
    Atomics.store(this.#flags, SHUT, 1);
    Atomics.wait(this.#flags, INSIDE, 1, MAX_WAIT_MS);
  };
}
