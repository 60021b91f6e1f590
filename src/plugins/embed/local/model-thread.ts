import { BucketlineError, messageOf } from '../../../common/errors.js';
import { WorkerClient } from '../../../common/worker.js';
import { FatalError } from '../../../engine/call-errors.js';
import type { Embedding } from '../backend.js';
import type { Model } from './model.js';
import type { ModelConfig } from './model-config.js';
import { NativeCallLock } from './native/call-lock.js';
import type { RuntimeChoice } from './runtime.js';
import type { ModelWorker, RuntimeInfo } from './worker.js';

/** The main thread's side of one worker, which runs a model in one runtime. */
export class ModelThread {
  readonly loaded: Promise<RuntimeInfo>;
  readonly #model: Model;
  readonly #lock = new NativeCallLock();
  readonly #worker: WorkerClient<ModelWorker>;
  readonly #calls = new Set<Promise<unknown>>();
  /** For how long it has had a call open, up to the end of the last one. */
  busyMs = 0;
  #countedUntil = 0;

  constructor(model: Model, config: ModelConfig, choice: RuntimeChoice) {
    // onnxruntime-node reports usage to Microsoft unless told not to. It cannot see a worker's own environment.
    process.env.ORT_DISABLE_TELEMETRY ??= '1';
    this.#model = model;
    this.#worker = new WorkerClient(new URL('./worker.js', import.meta.url));
    process.on('exit', this.#lock.shut);
    this.loaded = this.#worker
      .call('load', model, config, choice, this.#lock.memory)
      .catch((cause) => Promise.reject(this.#fatal(cause)));
  }

  embed(texts: string[], abandoned: SharedArrayBuffer): Promise<Array<Embedding | Error>> {
    if (this.#calls.size === 0) this.#countedUntil = performance.now();
    const call = this.#send(texts, abandoned).finally(() => {
      this.#calls.delete(call);
      const now = performance.now();
      this.busyMs += now - this.#countedUntil;
      this.#countedUntil = now;
    });
    this.#calls.add(call);
    return call;
  }

  /** Resolves when every call made so far has ended. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.#calls);
  }

  async close(): Promise<void> {
    this.#lock.shut();
    process.off('exit', this.#lock.shut);
    await this.#worker.close();
  }

  async #send(texts: string[], abandoned: SharedArrayBuffer): Promise<Array<Embedding | Error>> {
    await this.loaded;
    return this.#worker.call('embed', texts, abandoned).catch(async (error) => {
      // The texts are to blame only if the worker is still there.
      await this.#worker.call('drain').catch((cause) => Promise.reject(this.#fatal(cause)));
      throw error;
    });
  }

  #fatal(cause: unknown): FatalError {
    if (cause instanceof BucketlineError) return new FatalError(cause.message, { remedy: cause.remedy, cause });
    return new FatalError(`The model ${this.#model.name} stopped running: ${messageOf(cause)}`, {
      remedy: 'Check that the machine has memory to spare, and run the same command again.',
      cause,
    });
  }
}
