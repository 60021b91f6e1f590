import type { Worker } from 'node:worker_threads';
import { codeOf } from '../../../common/errors.js';
import { formatDuration } from '../../../common/format.js';
import { sleep } from '../../../common/timers.js';
import { WorkerClient } from '../../../common/worker.js';
import { InputError, TransientError } from '../../../engine/call-errors.js';
import {
  errorText,
  type FunctionWorker,
  fromFunctionError,
  type LogLine,
  type ModuleSource,
  type Setup,
  type ThreadRequest,
  toFunctionError,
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

export interface Timeout {
  ms: number;
  /** Also for a function that is computing. */
  isStrict: boolean;
}

function describeEnd(cause: { error: unknown } | { exitCode: number }): string {
  if ('exitCode' in cause) return `The function ended its thread with exit code ${cause.exitCode}.`;
  if (codeOf(cause.error) === 'ERR_WORKER_OUT_OF_MEMORY') return 'The function ran out of memory.';
  return `The function crashed its thread: ${errorText(toFunctionError(cause.error))}`;
}

/** One worker thread with a user's module on it. When idle, it does not keep the process alive. */
export class Thread {
  readonly #client: WorkerClient<FunctionWorker>;
  readonly #progress = new Int32Array(new SharedArrayBuffer(4));
  #calls = 0;
  #setup?: Setup;
  #load?: { since: ReturnType<Worker['performance']['eventLoopUtilization']>; isBusy: boolean };

  constructor(source: ModuleSource, print: (line: string, isWarning?: boolean) => void) {
    const workerData = { source, progress: this.#progress };
    this.#client = new WorkerClient(new URL('./worker.js', import.meta.url), {
      // Its stdout may not be ours, which can hold the output. Reading those streams would keep the process alive.
      worker: { workerData, execArgv: ['--no-deprecation'], stdout: true, stderr: true },
      onNotice: ({ line, isWarning }: LogLine) => print(line, isWarning),
      deserialize: fromFunctionError,
      explainEnd: (cause) => this.#endedError(describeEnd(cause)),
    });
  }

  get hasEnded(): boolean {
    return this.#client.hasEnded;
  }

  /** Whether it has lately been computing most of the time. */
  get isBusy(): boolean {
    const { performance } = this.#client.worker;
    const now = performance.eventLoopUtilization();
    this.#load ??= { since: now, isBusy: false };
    const { idle, active, utilization } = performance.eventLoopUtilization(now, this.#load.since);
    if (idle + active > LOAD_SAMPLE_MS) this.#load = { since: now, isBusy: utilization > BUSY };
    return this.#load.isBusy;
  }

  ask<T>(
    request: ThreadRequest,
    { setup, signal, limit }: { setup?: Setup; signal?: AbortSignal; limit?: Timeout } = {},
  ): Promise<T> {
    if (this.hasEnded) return Promise.reject(new ThreadEnded('The function ended its thread.'));
    const isCall = request.method !== 'ping';
    const [cancel, ended] = [new AbortController(), limit && new AbortController()];
    const onAbort = (): void => cancel.abort(signal?.reason);
    if (isCall) this.#progress[0] = -1;
    const answer = this.#client.request<T>(
      'answer',
      [request, setup === this.#setup ? undefined : setup],
      cancel.signal,
    );
    this.#setup = setup ?? this.#setup;
    this.#calls += Number(isCall);
    signal?.addEventListener('abort', onAbort);
    if (limit && ended) void this.#watch(limit, ended.signal, (error) => cancel.abort(error));
    return answer.finally(() => {
      this.#calls -= Number(isCall);
      signal?.removeEventListener('abort', onAbort);
      ended?.abort(null);
    });
  }

  close(): void {
    this.#end('The run stopped.');
  }

  /** The limit is for each row or group of a call that says which it is working on. */
  async #watch({ ms, isStrict }: Timeout, ended: AbortSignal, giveUp: (error: Error) => void): Promise<void> {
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

  /** A thread that is stuck in a system call cannot be ended, so this does not wait for it. */
  #end(message: string, timedOut = false): void {
    void this.#client.close(this.#endedError(message, timedOut));
    this.#client.worker.unref();
  }

  #endedError(message: string, timedOut = false): ThreadEnded {
    const at = Atomics.load(this.#progress, 0);
    return Object.assign(new ThreadEnded(message), {
      unit: at < 0 ? undefined : at,
      wasAlone: this.#calls === 1,
      timedOut,
    });
  }
}
