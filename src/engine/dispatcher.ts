import { setMaxListeners } from 'node:events';
import pRetry from 'p-retry';
import { Wakeup } from '../common/wakeup.js';
import { ThrottledError, TransientError } from './call-errors.js';
import { Health } from './health.js';
import type { Plugin } from './plugin.js';
import { type Item, Sender } from './sender.js';
import type { EngineSettings } from './settings.js';

const BACK_OFF = { minTimeout: 200, maxTimeout: 10_000, factor: 2, randomize: true };
/** A half of a batch that has used up its retries gets few, or finding one bad row would take many minutes. */
const RETRIES_WHILE_HALVING = 2;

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
  readonly #receiver: Receiver<T>;
  readonly #changed = new Wakeup();
  #batches = 0;
  #halving = 0;

  constructor(plugin: Plugin, settings: EngineSettings, hadGoodAnswer: boolean, receiver: Receiver<T>) {
    setMaxListeners(0, this.halt.signal);
    this.#plugin = plugin;
    this.#retries = settings.retries;
    this.#receiver = receiver;
    this.health = new Health(hadGoodAnswer, this.halt.signal);
    this.sender = new Sender(plugin, settings, this.health, this.halt);
    this.halt.signal.addEventListener('abort', () => this.#changed.notify());
  }

  get hasRoom(): boolean {
    // Until something has worked, it is cheaper to learn from the batches at hand whether anything will.
    const isInDoubt = this.#halving > 0 && !this.health.hasGoodAnswer;
    return this.halt.signal.aborted || (this.sender.slots.hasRoom && !isInDoubt);
  }

  untilRoom(): Promise<void> {
    return this.#changed.until(() => this.hasRoom);
  }

  untilIdle(): Promise<void> {
    return this.#changed.until(() => this.#batches === 0);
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
      const attempt = (number: number) => this.sender.slots.run(() => this.#attempt(batch, isFresh, number));
      const shouldRetry = ({ error }: { error: Error }): boolean => error instanceof TransientError;
      if ((await pRetry(attempt, { ...BACK_OFF, retries, shouldRetry, signal })) === 'done') return;
    } catch (error) {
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
      // One half at a time reaches single rows soonest, which is what shows a job to be at fault.
      if (this.health.hasGoodAnswer || hasUsedRetries) await Promise.all([resolve(first), resolve(second)]);
      else await resolve(first).then(() => resolve(second));
    } finally {
      this.#halving--;
    }
  }

  /** One try, in a slot. Throttling and outages are waited out here, so that they use up no retry. */
  async #attempt(batch: T[], isFresh: boolean, number: number): Promise<'done' | 'too-costly'> {
    this.#changed.notify();
    for (let isRetry = number > 1; ; ) {
      const result = await this.health.gate(() => this.sender.send(batch, isFresh && !isRetry));
      if (result === 'stopped') return 'done';
      if (result === 'too-costly') return result;
      if (isRetry) this.sender.traffic.retries++;
      if ('answers' in result) return this.#deliver(batch, result.answers);
      const isOutage = result.error instanceof TransientError && this.health.isDown && !this.#plugin.hostPerInput;
      if (!isOutage && !(result.error instanceof ThrottledError)) throw result.error;
      isRetry = isOutage;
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
    const verdict = this.health.rowFailed(error);
    if (verdict) this.halt.abort(verdict);
    else this.#receiver.failed(item, error.message);
  }
}
