import { BucketlineError, messageOf } from '../../../common/errors.js';
import type { Hooks } from '../../../common/hooks.js';
import { WorkerClient } from '../../../common/worker.js';
import { FatalError } from '../../../engine/call-errors.js';
import type { Embedding } from '../backend.js';
import type { Model } from './model.js';
import type { ModelConfig } from './model-config.js';
import { NativeCallLock } from './native-call-lock.js';
import type { ModelWorker, RuntimeInfo } from './worker.js';

/** A shorter job is over before another runtime could be installed. */
const LONG_JOB_MS = 60_000;

/** The main thread's side of the worker that runs a model. The worker starts at the first call. */
export class Embedder {
  readonly #model: Model;
  readonly #config: ModelConfig;
  readonly #lock = new NativeCallLock();
  #onNote: Hooks['onNote'];
  #started?: { worker: WorkerClient<ModelWorker>; loaded: Promise<RuntimeInfo>; at: number };

  constructor(model: Model, config: ModelConfig, onNote: Hooks['onNote']) {
    this.#model = model;
    this.#config = config;
    this.#onNote = onNote;
  }

  async embed(texts: string[], signal: AbortSignal): Promise<Array<Embedding | Error>> {
    signal.throwIfAborted();
    // Shared memory, because a busy worker reads no messages.
    const abandoned = new SharedArrayBuffer(1);
    return new Promise((resolve, reject) => {
      const abandon = () => {
        Atomics.store(new Uint8Array(abandoned), 0, 1);
        reject(signal.reason);
      };
      signal.addEventListener('abort', abandon, { once: true });
      this.#send(texts, abandoned)
        .then(resolve, reject)
        .finally(() => signal.removeEventListener('abort', abandon));
    });
  }

  async close(): Promise<void> {
    this.#lock.shut();
    process.off('exit', this.#lock.shut);
    await this.#started?.worker.close();
  }

  async #send(texts: string[], abandoned: SharedArrayBuffer): Promise<Array<Embedding | Error>> {
    this.#started ??= this.#start();
    const { worker, loaded, at } = this.#started;
    const runtime = await loaded;
    const answers = await worker.call('embed', texts, abandoned).catch(async (error) => {
      // The texts are to blame only if the worker is still there.
      await worker.call('drain').catch((cause) => Promise.reject(this.#fatal(cause)));
      throw error;
    });
    if (runtime.kind === 'wasm' && performance.now() - at > LONG_JOB_MS) this.#suggestNative(runtime);
    return answers;
  }

  #start() {
    // onnxruntime-node reports usage to Microsoft unless told not to. It cannot see a worker's own environment.
    process.env.ORT_DISABLE_TELEMETRY ??= '1';
    const worker = new WorkerClient<ModelWorker>(new URL('./worker.js', import.meta.url));
    process.on('exit', this.#lock.shut);
    const loaded = worker
      .call('load', this.#model, this.#config, this.#lock.memory)
      .catch((cause) => Promise.reject(this.#fatal(cause)));
    return { worker, loaded, at: performance.now() };
  }

  #fatal(cause: unknown): FatalError {
    if (cause instanceof BucketlineError) return new FatalError(cause.message, { remedy: cause.remedy, cause });
    return new FatalError(`The model ${this.#model.name} stopped running: ${messageOf(cause)}`, {
      remedy: 'Check that the machine has memory to spare, and run the same command again.',
      cause,
    });
  }

  #suggestNative({ nativeFault }: RuntimeInfo): void {
    this.#onNote?.(
      nativeFault
        ? `onnxruntime-node would run this model about three times faster, but it does not load: ${nativeFault}`
        : 'This model runs about three times faster with onnxruntime-node installed beside bucketline: ' +
            'ONNXRUNTIME_NODE_INSTALL=skip npm install onnxruntime-node',
    );
    this.#onNote = undefined;
  }
}
