import { Worker } from 'node:worker_threads';
import { codeOf } from '../../../common/errors.js';
import { formatDuration } from '../../../common/format.js';
import { sleep } from '../../../common/timers.js';
import { InputError, TransientError } from '../../../engine/call-errors.js';
import {
  errorOf,
  type FromThread,
  faultOf,
  faultText,
  type Request,
  type Setup,
  type Source,
  type ToThread,
} from './protocol.js';

/** A thread that takes longer than this to answer is taken to be computing rather than waiting. */
const PING_MS = 250;
const LOAD_SAMPLE_MS = 50;
const BUSY = 0.6;

/** The thread ended during a call: it crashed, or it was ended for never returning. */
export class ThreadEnded extends InputError {
  /** The row or group that it was working on, if it said. */
  unit?: number;
  /** No other call was open on it. */
  wasAlone = false;
  timedOut = false;
}

/** A function that was waiting got no answer in time. */
export class WaitTimedOut extends TransientError {
  unit?: number;
}

export interface Limit {
  ms: number;
  /** Also for a function that is computing. */
  isStrict: boolean;
}

/** One worker thread with a user's module on it. When idle, it does not keep the process alive. */
export class Thread {
  hasEnded = false;
  readonly #worker: Worker;
  readonly #progress = new Int32Array(new SharedArrayBuffer(4));
  readonly #open = new Map<number, { resolve(value: unknown): void; reject(error: Error): void; isCall: boolean }>();
  #nextId = 0;
  #setup?: Setup;
  #load?: { since: ReturnType<Worker['performance']['eventLoopUtilization']>; isBusy: boolean };

  constructor(source: Source, print: (line: string, isWarning?: boolean) => void) {
    const workerData = { source, progress: this.#progress };
    // Its stdout may not be ours, which can hold the output. Reading those streams would keep the process alive.
    const options = { workerData, execArgv: ['--no-deprecation'], stdout: true, stderr: true };
    this.#worker = new Worker(new URL('./worker.js', import.meta.url), options);
    this.#worker.on('message', (message: FromThread) =>
      'line' in message ? print(message.line, message.isWarning) : this.#settle(message),
    );
    this.#worker.on('error', (error) => {
      const isFull = codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY';
      this.#end(
        isFull ? 'The function ran out of memory.' : `The function crashed its thread: ${faultText(faultOf(error))}`,
      );
    });
    this.#worker.on('exit', (code) => this.#end(`The function ended its thread with exit code ${code}.`));
  }

  get calls(): number {
    return this.#open.size;
  }

  /** Whether it has lately been computing most of the time. */
  get isBusy(): boolean {
    const { performance } = this.#worker;
    const now = performance.eventLoopUtilization();
    this.#load ??= { since: now, isBusy: false };
    const { idle, active, utilization } = performance.eventLoopUtilization(now, this.#load.since);
    if (idle + active > LOAD_SAMPLE_MS) this.#load = { since: now, isBusy: utilization > BUSY };
    return this.#load.isBusy;
  }

  ask<T>(
    request: Request,
    { setup, signal, limit }: { setup?: Setup; signal?: AbortSignal; limit?: Limit } = {},
  ): Promise<T> {
    if (this.hasEnded) return Promise.reject(new ThreadEnded('The function ended its thread.'));
    const id = this.#nextId++;
    const ended = new AbortController();
    const giveUp = (error: Error): void => {
      this.#post({ abort: id });
      this.#open.get(id)?.reject(error);
      this.#forget(id);
    };
    const onAbort = (): void => giveUp(signal?.reason);
    const answer = new Promise<T>((resolve, reject) => {
      if (request.method !== 'ping') this.#progress[0] = -1;
      this.#post({ id, request, setup: setup === this.#setup ? undefined : setup });
      this.#setup = setup ?? this.#setup;
      this.#open.set(id, { resolve, reject, isCall: request.method !== 'ping' });
      this.#worker.ref();
    });
    signal?.addEventListener('abort', onAbort);
    if (limit) void this.#watch(limit, ended.signal, giveUp);
    return answer.finally(() => {
      signal?.removeEventListener('abort', onAbort);
      if (limit) ended.abort(null);
    });
  }

  /** A thread that is stuck in a system call cannot be ended, so this does not wait for it. */
  close(): void {
    this.#end('The run stopped.');
  }

  /** The limit is for each row or group of a call that says which it is working on. */
  async #watch({ ms, isStrict }: Limit, ended: AbortSignal, giveUp: (error: Error) => void): Promise<void> {
    const text = `${formatDuration(ms / 1000)} (--timeout)`;
    let [unit, since] = [-1, performance.now()];
    const isStuck = (): boolean => !ended.aborted && Atomics.load(this.#progress, 0) === unit;
    while (!ended.aborted) {
      await sleep(ms / 8, ended);
      if (!isStuck()) [unit, since] = [Atomics.load(this.#progress, 0), performance.now()];
      if (performance.now() - since < ms || ended.aborted) continue;
      const ping = this.ask({ method: 'ping' }).then(
        () => true,
        () => false,
      );
      const isWaiting = await Promise.race([ping, sleep(PING_MS, ended)]);
      if (!isStuck()) continue;
      if (isWaiting)
        return giveUp(
          Object.assign(new WaitTimedOut(`No result within ${text}.`), { unit: unit < 0 ? undefined : unit }),
        );
      if (isStrict) return this.#end(`The function did not return within ${text}.`, true);
      since = performance.now();
    }
  }

  #post(message: ToThread): void {
    this.#worker.postMessage(message);
  }

  #forget(id: number): void {
    this.#open.delete(id);
    if (this.#open.size === 0) this.#worker.unref();
  }

  #settle({ id, value, fault }: Exclude<FromThread, { line: string }>): void {
    if (fault) this.#open.get(id)?.reject(errorOf(fault));
    else this.#open.get(id)?.resolve(value);
    this.#forget(id);
  }

  #end(message: string, timedOut = false): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const at = Atomics.load(this.#progress, 0);
    const wasAlone = [...this.#open.values()].filter(({ isCall }) => isCall).length === 1;
    const error = Object.assign(new ThreadEnded(message), { unit: at < 0 ? undefined : at, wasAlone, timedOut });
    for (const { reject } of this.#open.values()) reject(error);
    this.#open.clear();
    void this.#worker.terminate();
    this.#worker.unref();
  }
}
