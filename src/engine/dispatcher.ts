import { setMaxListeners } from 'node:events';
import pRetry from 'p-retry';
import { type BucketlineError, stopReason } from '../common/errors.js';
import { startTimer } from '../common/timers.js';
import { Wakeup } from '../common/wakeup.js';
import { FatalError, ThrottledError, TransientError } from './call-errors.js';
import { Health } from './health.js';
import type { Plugin } from './plugin.js';
import { type Item, Sender } from './sender.js';
import type { EngineSettings } from './settings.js';

const BACK_OFF = { minTimeout: 200, maxTimeout: 10_000, factor: 2, randomize: true };
/** A half of a batch that has used up its retries gets few, or finding one bad row would take many minutes. */
const RETRIES_WHILE_HALVING = 2;

/** How long answers that are on their way are awaited when the run stops. They have been paid for. */
const graceMs = ({ code }: BucketlineError): number =>
  code === 'interrupted' ? 2000 : code === 'failed' ? 10_000 : 60_000;

/** Takes what became of inputs. The slot of a call is held until `answered` has stored its answers. */
export interface Receiver<T> {
  answered(items: T[], answers: Uint8Array[]): Promise<void>;
  failed(item: T, error: string): void;
}

/** Sees each batch through to an answer or an error for every input: waits, retries and halves. */
export class Dispatcher<T extends Item> {
  /** Fires when no more is to be sent, with the error that ends the run. */
  readonly halt = new AbortController();
  readonly sender: Sender;
  readonly health: Health;
  readonly #plugin: Plugin;
  readonly #retries: number;
  readonly #hasRequestBudget: boolean;
  readonly #receiver: Receiver<T>;
  readonly #changed = new Wakeup();
  #batches = 0;
  #halving = 0;

  constructor(plugin: Plugin, settings: EngineSettings, hadGoodAnswer: boolean, receiver: Receiver<T>) {
    setMaxListeners(0, this.halt.signal);
    this.#plugin = plugin;
    this.#retries = settings.retries;
    this.#hasRequestBudget = settings.maxRequests !== undefined;
    this.#receiver = receiver;
    this.health = new Health(hadGoodAnswer, this.halt.signal);
    this.sender = new Sender(plugin, settings, this.health, this.halt);
    this.halt.signal.addEventListener('abort', () => this.#changed.notify());
  }

  get hasRoom(): boolean {
    if (this.halt.signal.aborted) return true;
    if (this.health.isDown) return this.#batches < this.health.lookAhead;
    return this.sender.slots.hasRoom && !(this.#halving > 0 && this.#goesDepthFirst);
  }

  /**
   * One half at a time reaches single rows soonest. That is what shows a job to be at fault when nothing has worked yet,
   * and what lets a run with few requests to spend get anywhere.
   */
  get #goesDepthFirst(): boolean {
    return !this.health.hasGoodAnswer || this.#hasRequestBudget;
  }

  untilRoom(): Promise<void> {
    return this.#changed.until(() => this.hasRoom);
  }

  get waitingFor(): string | undefined {
    const { health, sender } = this;
    if (this.halt.signal.aborted) return sender.inFlight > 0 ? 'the last answers' : undefined;
    if (health.isDown) return 'the service to come back';
    if (sender.limiter.pauseLeftMs > 0) return 'the end of a pause that the service asked for';
    return sender.limiter.isHolding ? 'the rate limit' : undefined;
  }

  /** Once halted, waits a while for the calls that are open. */
  async drain(): Promise<void> {
    const timer = startTimer(() => this.sender.abandon(), graceMs(stopReason(this.halt.signal)));
    await this.#changed.until(() => this.#batches === 0);
    clearTimeout(timer);
  }

  dispatch(batch: T[]): void {
    this.#batches++;
    this.#resolve(batch, this.#retries)
      .catch((error: unknown) => this.halt.abort(error))
      .finally(() => {
        this.#batches--;
        this.#changed.notify();
      });
  }

  async #resolve(batch: T[], retries: number): Promise<void> {
    const { signal } = this.halt;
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
      if (error instanceof FatalError) this.halt.abort(error);
      if (signal.aborted) return;
      if (batch.length === 1) return this.#fail(batch[0], error as Error);
      isHalfSuspect = error instanceof TransientError;
    }
    await this.#halve(batch, isHalfSuspect);
  }

  async #halve(batch: T[], hasUsedRetries: boolean): Promise<void> {
    const middle = Math.ceil(batch.length / 2);
    const resolve = (half: T[]): Promise<void> =>
      this.#resolve(
        half,
        hasUsedRetries && half.length > 1 ? Math.min(this.#retries, RETRIES_WHILE_HALVING) : this.#retries,
      );
    const [first, second] = [batch.slice(0, middle), batch.slice(middle)];
    this.#halving++;
    try {
      if (!this.#goesDepthFirst || hasUsedRetries) await Promise.all([resolve(first), resolve(second)]);
      else await resolve(first).then(() => resolve(second));
    } finally {
      this.#halving--;
    }
  }

  /** One try. An outage is waited out here, outside any slot, and uses up no retry. */
  async #attempt(batch: T[], isFresh: boolean, number: number): Promise<'done' | 'too-costly'> {
    const state = { isFresh, isRetry: number > 1 };
    for (;;) {
      const result = await this.health.gate(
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
    if (this.health.isDown && !isProbe && !this.halt.signal.aborted) return 'outage';
    for (;;) {
      const result = await this.sender.send(batch, state.isFresh && !state.isRetry);
      if (result === 'stopped') return 'done';
      if (result === 'too-costly') return result;
      const error = 'error' in result ? result.error : undefined;
      const neverLeft = error instanceof TransientError && error.delivery === 'unreachable';
      if (state.isRetry && !neverLeft) this.sender.traffic.retries++;
      if ('answers' in result) return this.#deliver(batch, result.answers);
      state.isRetry = error instanceof TransientError && this.health.isDown && !this.#plugin.hostPerInput;
      if (state.isRetry) return 'outage';
      if (!(error instanceof ThrottledError)) throw error;
    }
  }

  async #deliver(batch: T[], answers: Array<Uint8Array | Error>): Promise<'done'> {
    const good = batch.filter((_, index) => answers[index] instanceof Uint8Array);
    const bytes = answers.filter((answer) => answer instanceof Uint8Array);
    // Caught here, or a failure to store would be taken for a fault of the inputs and they would be sent again.
    if (good.length > 0) await this.#receiver.answered(good, bytes).catch((error: unknown) => this.halt.abort(error));
    for (const [index, answer] of answers.entries()) if (answer instanceof Error) this.#fail(batch[index], answer);
    return 'done';
  }

  #fail(item: T, error: Error): void {
    const verdict =
      error instanceof FatalError ? error : this.#plugin.hostPerInput ? undefined : this.health.rowFailed(error);
    if (verdict) this.halt.abort(verdict);
    else this.#receiver.failed(item, error.message);
  }
}
