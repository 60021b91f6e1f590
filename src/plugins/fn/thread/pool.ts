import pLimit from 'p-limit';
import { cores } from '../../../common/cores.js';
import { failure, stopReason } from '../../../common/errors.js';
import type { Hooks } from '../../../common/hooks.js';
import { FatalError } from '../../../engine/call-errors.js';
import { findCredentials } from '../../secrets/credentials.js';
import { Secrets } from '../../secrets/secrets.js';
import type { ModuleInfo, ModuleSource, Setup, ThreadRequest } from './protocol.js';
import { Thread, ThreadEnded, type Timeout } from './thread.js';

export const CORES = cores();

const SLOW_LOAD_MS = 30_000;

interface PooledThread {
  thread: Thread;
  ready: Promise<ModuleInfo>;
  calls: number;
}

export interface CallOptions {
  setup: Setup;
  signal: AbortSignal;
  limit?: Timeout;
}

/** The threads that run one module: as many as there is work and there are cores for. One that ends is replaced. */
export class ThreadPool {
  /** What the function's log and errors must not show. */
  readonly secrets = new Secrets(findCredentials());
  readonly #warned = new Set<string>();
  readonly #source: ModuleSource;
  readonly #name: string;
  readonly #hooks: Hooks;
  readonly #alone = pLimit(CORES);
  readonly #all = new Set<Thread>();
  #idle: PooledThread[] = [];
  #shared: PooledThread[] = [];
  #hash?: string;
  #isClosed = false;

  constructor(source: ModuleSource, name: string, hooks: Hooks) {
    this.#source = source;
    this.#name = name;
    this.#hooks = hooks;
  }

  /** Loads the module on the first thread. */
  describe(): Promise<ModuleInfo> {
    return this.#idle[this.#idle.push(this.#start()) - 1].ready;
  }

  /** On a thread that does nothing else meanwhile, so that a crash or an endless loop is known to be this call's. */
  callAlone<T>(request: ThreadRequest, options: CallOptions): Promise<T> {
    return this.#alone(async () => {
      const member = this.#takeIdle();
      try {
        await member.ready;
        options.signal.throwIfAborted();
        return await member.thread.ask<T>(request, options);
      } finally {
        this.#idle.push(member);
      }
    });
  }

  /** For calls that mostly wait, of which a thread can have many. If it ends, each is made again on its own. */
  async call<T>(request: ThreadRequest, options: CallOptions): Promise<T> {
    this.#shared = this.#shared.filter(({ thread }) => !thread.hasEnded).sort((a, b) => a.calls - b.calls);
    const isFull = this.#shared.every(({ calls, thread }) => calls > 0 && thread.isBusy);
    if (isFull && this.#shared.length < CORES) this.#shared.unshift(this.#takeIdle());
    const [member] = this.#shared;
    member.calls++;
    try {
      await member.ready;
      return await member.thread.ask<T>(request, options);
    } catch (error) {
      if (!(error instanceof ThreadEnded) || error.wasAlone || this.#isClosed) throw error;
      return await this.callAlone(request, options);
    } finally {
      member.calls--;
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const thread of this.#all) thread.close();
  }

  #takeIdle(): PooledThread {
    this.#idle = this.#idle.filter(({ thread }) => !thread.hasEnded);
    return this.#idle.pop() ?? this.#start();
  }

  #start(): PooledThread {
    if (this.#isClosed) throw new FatalError('The run has stopped.');
    const { signal, onNote, onWarning } = this.#hooks;
    const thread = new Thread(this.#source, (line, isWarning) => {
      if (!isWarning) onNote?.(this.secrets.redact(line));
      // Every thread has the same to say.
      else if (!this.#warned.has(line)) onWarning?.(line);
      if (isWarning) this.#warned.add(line);
    });
    for (const each of this.#all) if (each.hasEnded) this.#all.delete(each);
    this.#all.add(thread);
    const ready = thread.ask<ModuleInfo>({ method: 'describe' }, { signal }).then(
      (info) => {
        this.#hash ??= info.hash;
        if (info.hash === this.#hash) return info;
        throw failure(`${this.#name} was edited during the run.`, 'Run the same command again.');
      },
      (error: Error) => {
        if (signal?.aborted) throw stopReason(signal);
        throw error instanceof ThreadEnded
          ? failure(`Cannot load ${this.#name}: ${error.message}`, 'Fix the module.')
          : error;
      },
    );
    const slow = setTimeout(() => this.#hooks.onWarning?.(`${this.#name} is still loading.`), SLOW_LOAD_MS).unref();
    return { thread, ready: ready.finally(() => clearTimeout(slow)), calls: 0 };
  }
}
