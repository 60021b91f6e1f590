import { existsSync } from 'node:fs';
import { sum } from '../../../common/collections.js';
import { messageOf, usageError } from '../../../common/errors.js';
import { FatalError } from '../../../engine/call-errors.js';
import { estimateTokens } from '../../providers/tokens.js';
import type { BackendOptions, Embedding } from '../backend.js';
import { readHubSettings } from './hub/settings.js';
import type { Model } from './model.js';
import type { ModelConfig } from './model-config.js';
import { ModelThread } from './model-thread.js';
import { DOWNLOAD_MEGABYTES, NATIVE_VERSION, nativeFolder, whyUnsupported } from './native/packages.js';
import type { RuntimeChoice } from './runtime.js';

const VARIABLE = 'BUCKETLINE_ONNX_RUNTIME';
/** Of the model's own time. It is about what the download costs in CPU time, so a shorter job would not repay it. */
const LONG_JOB_MS = 5000;

/** A guess at how many of a text's tokens the network is given, which is what its time depends on. */
export const tokensRead = (text: string, { window }: ModelConfig): number => Math.min(estimateTokens(text), window);

function readRuntimeChoice(): RuntimeChoice {
  const choice = process.env[VARIABLE] || 'auto';
  if (choice === 'auto' || choice === 'native' || choice === 'wasm') return choice;
  throw usageError(`${VARIABLE} is "${choice}".`, 'Set it to auto, native or wasm.');
}

/** Runs a model in the fastest runtime that is at hand, and moves a long job to the native one once it is downloaded. */
export class Embedder {
  readonly #choice = readRuntimeChoice();
  readonly #model: Model;
  readonly #config: ModelConfig;
  readonly #options: BackendOptions;
  readonly #closing = new AbortController();
  readonly #threads: ModelThread[] = [];
  /** The thread that takes new calls. It starts at the first. */
  #current?: ModelThread;
  #started?: Promise<void>;
  #upgraded?: Promise<void>;
  readonly #tokens = { sent: 0, done: 0 };

  constructor(model: Model, config: ModelConfig, options: BackendOptions) {
    this.#model = model;
    this.#config = config;
    this.#options = options;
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
    this.#closing.abort();
    await Promise.all(this.#threads.map((thread) => thread.close()));
    await Promise.allSettled([this.#started, this.#upgraded]);
  }

  #startThread(choice: RuntimeChoice): ModelThread {
    this.#closing.signal.throwIfAborted();
    const thread = new ModelThread(this.#model, this.#config, choice);
    this.#threads.push(thread);
    return thread;
  }

  async #send(texts: string[], abandoned: SharedArrayBuffer): Promise<Array<Embedding | Error>> {
    this.#started ??= this.#start();
    await this.#started;
    const thread = this.#current as ModelThread;
    const { kind, nativeFault } = await thread.loaded;
    if (kind !== 'wasm' || this.#choice !== 'auto') return thread.embed(texts, abandoned);

    const upgrade = () => {
      this.#upgraded ??= this.#upgrade(nativeFault).catch((cause) => this.#noteSlowRuntime(cause));
    };
    const tokens = sum(texts, (text) => tokensRead(text, this.#config));
    this.#tokens.sent += tokens;
    if (this.#expectedMs(thread) > LONG_JOB_MS) upgrade();
    // With a large model, even the first call can take longer than this.
    const timer = setTimeout(upgrade, Math.max(0, LONG_JOB_MS - thread.busyMs));
    try {
      return await thread.embed(texts, abandoned);
    } finally {
      clearTimeout(timer);
      this.#tokens.done += tokens;
    }
  }

  /** How long all the texts sent so far will have taken, at the pace of those that are done. */
  #expectedMs({ busyMs }: ModelThread): number {
    const { sent, done } = this.#tokens;
    return done > 0 ? (busyMs * sent) / done : 0;
  }

  async #start(): Promise<void> {
    this.#current = this.#startThread(this.#choice);
    const { kind, nativeFault } = await this.#current.loaded;
    if (kind !== undefined) return;
    await this.#upgrade(nativeFault).catch((cause) => {
      if (cause instanceof FatalError) throw cause;
      throw new FatalError(`${VARIABLE} is native, but onnxruntime-node cannot be used: ${messageOf(cause)}.`, {
        remedy: `Fix that, or unset ${VARIABLE} to let the model run in WebAssembly.`,
        cause,
      });
    });
  }

  #noteSlowRuntime(cause: unknown): void {
    if (this.#closing.signal.aborted) return;
    this.#options.onNote?.(
      'The model runs in WebAssembly, at about a third of the speed of onnxruntime-node, which cannot be used: ' +
        `${messageOf(cause)}. ${VARIABLE}=wasm turns this note off.`,
    );
  }

  async #upgrade(nativeFault: string | undefined): Promise<void> {
    if (nativeFault) throw new Error(nativeFault);
    if (!existsSync(nativeFolder())) await this.#download();
    const thread = this.#startThread('native');
    try {
      const { kind, nativeFault: fault } = await thread.loaded;
      if (kind !== 'native') throw new Error(fault);
    } catch (error) {
      await thread.close();
      throw error;
    }
    const old = this.#current;
    this.#current = thread;
    await old?.idle();
    await old?.close();
  }

  async #download(): Promise<void> {
    if (this.#options.offline) throw new Error('--offline forbids downloading it');
    if (readHubSettings().offline) throw new Error('HF_HUB_OFFLINE forbids downloading it');
    const unsupported = whyUnsupported();
    if (unsupported) throw new Error(unsupported);
    this.#options.onNote?.(
      `Downloading onnxruntime-node ${NATIVE_VERSION} (${DOWNLOAD_MEGABYTES} MB) with npm, once. ` +
        `It runs the model about three times as fast. ${VARIABLE}=wasm turns this off.`,
    );
    const { downloadNativeRuntime } = await import('./native/download.js');
    await downloadNativeRuntime(this.#closing.signal);
  }
}
