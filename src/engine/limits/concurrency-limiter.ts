import { existsSync, readFileSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import pLimit, { type LimitFunction } from 'p-limit';
import { AutoConcurrency } from './auto-concurrency.js';

const FIRST_ANSWER_WAIT_MS = 1000;
const LOAD_SAMPLE_MS = 100;
const BUSY = 0.85;
/** Such answers take no memory to speak of, and the more arrive together, the less each costs to store. */
const SMALL_ANSWER_BYTES = 16_384;

const { eventLoopUtilization } = performance;

/** Half of the files that the process may open, less those that it needs for itself. */
function maxSockets(): number {
  const limits = existsSync('/proc/self/limits') ? readFileSync('/proc/self/limits', 'utf8') : '';
  return (Number(/open files\s+(\d+)/.exec(limits)?.[1] ?? 1024) - 96) / 2;
}

/** The calls that may run at once: a fixed number, or one that `AutoConcurrency` keeps up to date. */
export class ConcurrencyLimiter {
  readonly #limit: LimitFunction;
  readonly #auto?: AutoConcurrency;
  readonly #timer?: NodeJS.Timeout;
  #load = { since: eventLoopUtilization(), isBusy: false };

  constructor(concurrency: number | 'auto') {
    this.#limit = pLimit(concurrency === 'auto' ? 1 : concurrency);
    if (concurrency !== 'auto') return;
    this.#auto = new AutoConcurrency(maxSockets());
    this.#timer = setTimeout(() => this.#tune((auto) => auto.stopWaiting()), FIRST_ANSWER_WAIT_MS).unref();
  }

  /** A short queue keeps every slot busy, and lets a retry have its turn soon. */
  get hasRoom(): boolean {
    return this.#limit.pendingCount < 2 + this.#limit.concurrency / 4;
  }

  get gapMs(): number {
    return this.#auto?.gapMs ?? 0;
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    return this.#limit(task);
  }

  setPace(pace: number): void {
    this.#tune((auto) => auto.setPace(pace));
  }

  observe(latencyMs: number, inFlight: number, bytes: number | 'timeout'): void {
    clearTimeout(this.#timer);
    const isHeld = bytes !== 'timeout' && bytes > SMALL_ANSWER_BYTES && this.#isBusy();
    this.#tune((auto) => auto.observe(latencyMs, isHeld ? 0 : inFlight, bytes));
  }

  /** When this process is the slow part, more calls in flight would only take more memory. */
  #isBusy(): boolean {
    const now = eventLoopUtilization();
    const { idle, active, utilization } = eventLoopUtilization(now, this.#load.since);
    if (idle + active > LOAD_SAMPLE_MS) this.#load = { since: now, isBusy: utilization > BUSY };
    return this.#load.isBusy;
  }

  #tune(change: (auto: AutoConcurrency) => void): void {
    if (!this.#auto) return;
    change(this.#auto);
    if (this.#limit.concurrency !== this.#auto.limit) this.#limit.concurrency = this.#auto.limit;
  }
}
