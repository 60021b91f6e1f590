import { setMaxListeners } from 'node:events';
import pRetry from 'p-retry';
import { Condition } from '../../common/condition.js';
import { type BucketlineError, stopReason } from '../../common/errors.js';
import { startTimer } from '../../common/timers.js';
import { FatalError, ThrottledError, TransientError } from '../call-errors.js';
import { limitsUnit } from '../limits/allowance.js';
import type { EngineSettings } from '../settings.js';
import type { Service } from './call.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { type Item, type RequestStats, Sender } from './sender.js';

const BACK_OFF = { minTimeout: 200, maxTimeout: 10_000, factor: 2, randomize: true };
/** A half of a batch that has used up its retries gets few, or finding one bad row would take many minutes. */
const RETRIES_WHILE_BISECTING = 2;

/** How long answers that are on their way are awaited when the run stops. They have been paid for. */
const graceMs = ({ code }: BucketlineError): number =>
  code === 'interrupted' ? 2000 : code === 'failed' ? 10_000 : 60_000;

/** Takes what became of inputs. The slot of a call is held until `answered` has stored its answers. */
export interface ResultHandler<T> {
  answered(items: T[], answers: Uint8Array[]): Promise<void>;
  failed(item: T, error: string): void;
}

export interface RunControl {
  /** Fires when no more is sent, with the error that ends the run. */
  readonly signal: AbortSignal;
  readonly stats: RequestStats;
  /** What holds the run up, for the progress line. */
  readonly waitingFor: string | undefined;
  /** Sends no more. Calls that are open get some time to end. */
  stop(reason: unknown): void;
  /** Gives up on the calls that are open. */
  abandon(): void;
}

/** Gets an answer or an error for every input of a batch. It waits, retries, and splits a batch that is rejected. */
export class Dispatcher<T extends Item> implements RunControl {
  readonly #halt = new AbortController();
  readonly signal: AbortSignal = this.#halt.signal;
  /** Resolves when the run has stopped and the last call has ended. */
  readonly drained: Promise<void>;
  readonly sender: Sender;
  readonly breaker: CircuitBreaker;
  readonly #service: Service;
  readonly #retries: number;
  readonly #hasRequestBudget: boolean;
  readonly #handler: ResultHandler<T>;
  readonly #changed = new Condition();
  #batches = 0;
  #bisecting = 0;

  constructor(service: Service, settings: EngineSettings, hasSucceeded: boolean, handler: ResultHandler<T>) {
    setMaxListeners(0, this.signal);
    this.#service = service;
    this.#retries = settings.retries;
    this.#hasRequestBudget = limitsUnit(settings.allowance, 'requests');
    this.#handler = handler;
    this.breaker = new CircuitBreaker(hasSucceeded, this.signal);
    this.sender = new Sender(service, settings, this.breaker, this.#halt);
    this.drained = new Promise((resolve) => this.signal.addEventListener('abort', () => resolve(this.#drain())));
  }

  get stats(): RequestStats {
    return this.sender.stats;
  }

  stop(reason: unknown): void {
    this.#halt.abort(reason);
  }

  abandon(): void {
    this.sender.abandon();
  }

  get hasRoom(): boolean {
    if (this.signal.aborted) return true;
    if (this.breaker.isDown) return this.#batches < this.breaker.lookAhead;
    return this.sender.slots.hasRoom && !(this.#bisecting > 0 && this.#goesDepthFirst);
  }

  /**
   * One half at a time reaches single rows soonest. That is what shows a job to be at fault when nothing has worked yet,
   * and what lets a run with few requests to spend get anywhere.
   */
  get #goesDepthFirst(): boolean {
    return !this.breaker.hasSucceeded || this.#hasRequestBudget;
  }

  untilRoom(): Promise<void> {
    return this.#changed.until(() => this.hasRoom);
  }

  get waitingFor(): string | undefined {
    const { breaker, sender } = this;
    if (this.signal.aborted) return sender.inFlight > 0 ? 'the last answers' : undefined;
    if (breaker.isDown) return 'the service to come back';
    if (sender.limiter.pauseLeftMs > 0) return 'the end of a pause that the service asked for';
    return sender.limiter.isHolding ? 'the rate limit' : undefined;
  }

  async #drain(): Promise<void> {
    this.#changed.notify();
    const timer = startTimer(() => this.sender.abandon(), graceMs(stopReason(this.signal)));
    await this.#changed.until(() => this.#batches === 0);
    clearTimeout(timer);
  }

  dispatch(batch: T[]): void {
    this.#batches++;
    this.#resolve(batch, this.#retries)
      .catch((error: unknown) => this.stop(error))
      .finally(() => {
        this.#batches--;
        this.#changed.notify();
      });
  }

  async #resolve(batch: T[], retries: number): Promise<void> {
    const { signal } = this;
    const isFresh = batch.some((item) => !item.failedBefore);
    let isHalfSuspect = false;
    try {
      if (signal.aborted) return;
      // Nearly every first try works, so the retry loop is entered only when one has not.
      const first = this.#attempt(batch, isFresh, 1);
      const retry = (): typeof first => {
        const attempt = (number: number): typeof first =>
          number === 1 ? first : this.#attempt(batch, isFresh, number);
        const shouldRetry = ({ error }: { error: Error }): boolean => error instanceof TransientError;
        return pRetry(attempt, { ...BACK_OFF, retries, shouldRetry, signal });
      };
      if ((await first.catch(retry)) === 'done') return;
    } catch (error) {
      if (error instanceof FatalError) this.stop(error);
      if (signal.aborted) return;
      if (batch.length === 1) return this.#fail(batch[0], error as Error);
      isHalfSuspect = error instanceof TransientError;
    }
    await this.#bisect(batch, isHalfSuspect);
  }

  async #bisect(batch: T[], hasUsedRetries: boolean): Promise<void> {
    const middle = Math.ceil(batch.length / 2);
    const resolve = (half: T[]): Promise<void> =>
      this.#resolve(
        half,
        hasUsedRetries && half.length > 1 ? Math.min(this.#retries, RETRIES_WHILE_BISECTING) : this.#retries,
      );
    const [first, second] = [batch.slice(0, middle), batch.slice(middle)];
    this.#bisecting++;
    try {
      if (!this.#goesDepthFirst || hasUsedRetries) await Promise.all([resolve(first), resolve(second)]);
      else await resolve(first).then(() => resolve(second));
    } finally {
      this.#bisecting--;
    }
  }

  /** One try. An outage is waited out here, outside any slot, and uses up no retry. */
  async #attempt(batch: T[], isFresh: boolean, number: number): Promise<'done' | 'too-costly'> {
    const state = { isFresh, isRetry: number > 1 };
    for (;;) {
      const result = await this.breaker.gate(
        (isProbe) => this.sender.slots.run(() => this.#sendInSlot(batch, state, isProbe)),
        !state.isRetry,
      );
      this.#changed.notify();
      if (result !== 'outage') return result;
    }
  }

  /** Throttling is waited out here, so that it uses up no retry either. */
  async #sendInSlot(
    batch: T[],
    state: { isFresh: boolean; isRetry: boolean },
    isProbe: boolean,
  ): Promise<'done' | 'too-costly' | 'outage'> {
    this.#changed.notify();
    if (this.breaker.isDown && !isProbe && !this.signal.aborted) return 'outage';
    for (;;) {
      const result = await this.sender.send(batch, state.isFresh && !state.isRetry);
      if (result === 'stopped') return 'done';
      if (result === 'too-costly') return result;
      const error = 'error' in result ? result.error : undefined;
      const neverLeft = error instanceof TransientError && error.delivery === 'unreachable';
      if (state.isRetry && !neverLeft) this.sender.stats.retries++;
      if ('answers' in result) return this.#deliver(batch, result.answers);
      state.isRetry = error instanceof TransientError && this.breaker.isDown && !this.#service.hostPerInput;
      if (state.isRetry) return 'outage';
      if (!(error instanceof ThrottledError)) throw error;
    }
  }

  async #deliver(batch: T[], answers: Array<Uint8Array | Error>): Promise<'done'> {
    const good = batch.filter((_, index) => answers[index] instanceof Uint8Array);
    const bytes = answers.filter((answer) => answer instanceof Uint8Array);
    // Caught here, or a failure to store would be taken for a fault of the inputs and they would be sent again.
    if (good.length > 0) await this.#handler.answered(good, bytes).catch((error: unknown) => this.stop(error));
    for (const [index, answer] of answers.entries()) if (answer instanceof Error) this.#fail(batch[index], answer);
    return 'done';
  }

  #fail(item: T, error: Error): void {
    const verdict =
      error instanceof FatalError ? error : this.#service.hostPerInput ? undefined : this.breaker.rowFailed(error);
    if (verdict) this.stop(verdict);
    else this.#handler.failed(item, error.message);
  }
}
