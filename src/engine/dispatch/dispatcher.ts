import { setMaxListeners } from 'node:events';
import { Condition } from '../../common/condition.js';
import { BucketlineError, stopReason } from '../../common/errors.js';
import { startTimer } from '../../common/timers.js';
import { FatalError, ThrottledError, TransientError, UnclearError } from '../call-errors.js';
import { type LiveQuota, limitsUnit, type Rates } from '../limits/allowance.js';
import type { LearnedLimits } from '../limits/limiter.js';
import type { BatchLimits, EngineSettings } from '../settings.js';
import { Batch, type Item } from './batch.js';
import { BatchSizeEstimator } from './batch-size.js';
import type { Service } from './call.js';
import { askedToWait, CircuitBreaker } from './circuit-breaker.js';
import { decide, hasLaterRequestWorked, isSuspect } from './retry-policy.js';
import { type NotSent, type RequestStats, Sender, type SendListener } from './sender.js';

/** How long answers that are on their way are awaited when the run stops. They have been paid for. */
const graceMs = ({ code }: BucketlineError): number =>
  code === 'interrupted' ? 2000 : code === 'failed' ? 10_000 : 60_000;

/** Takes what became of inputs. The slot of a call is held until `answered` has stored its answers. */
export interface ResultHandler<T> {
  answered(items: T[], answers: Uint8Array[]): Promise<void>;
  failed(item: T, error: Error): void;
  /** May change the input of one whose answer is an error, and returns whether it is then to be sent again. */
  amend?(item: T, error: Error): boolean;
}

export interface RunControl {
  /** Fires when no more is sent, with the error that ends the run. */
  readonly signal: AbortSignal;
  readonly stats: RequestStats;
  /** The rates a second that were stated or have been found. */
  readonly quotas?: Required<Rates>;
  /** What holds the run up, for the progress line. */
  readonly waitingFor: string | undefined;
  /** The last error, for as long as anything is being retried. */
  readonly lastError: string | undefined;
  /** Sends no more. Calls that are open get some time to end. */
  stop(reason: unknown): void;
  /** Gives up on the calls that are open. */
  abandon(): void;
}

/** What a run has found out about a service, from which the next can start. */
export interface ServiceLimits extends LearnedLimits {
  batch?: Partial<BatchLimits>;
}

/** Gets an answer or an error for every input of a batch. It keeps a queue of batches, and retries or splits those that fail. */
export class Dispatcher<T extends Item> implements RunControl {
  readonly #halt = new AbortController();
  readonly signal: AbortSignal = this.#halt.signal;
  /** Resolves when the run has stopped and the last call has ended. */
  readonly drained: Promise<void>;
  readonly #sender: Sender<T>;
  readonly #breaker: CircuitBreaker;
  readonly #size = new BatchSizeEstimator();
  readonly #service: Service;
  readonly #retries: number;
  readonly #hasRequestBudget: boolean;
  readonly #quota?: LiveQuota;
  readonly #handler: ResultHandler<T>;
  readonly #changed = new Condition();
  readonly #queue: Batch<T>[] = [];
  readonly #backingOff = new Set<NodeJS.Timeout>();
  readonly #retrying = new Set<Batch<T>>();
  /** The batches that have a slot, and those of them that are halves of one that failed. */
  #running = 0;
  #runningHalves = 0;
  #isPumping = false;
  #isStopped = false;
  #probeTimer?: NodeJS.Timeout;
  #probe?: Batch<T>;
  /** The one batch that is out to show whether its size is too large. */
  #sizeProbe?: Batch<T>;
  #lastGoodSentAt = -Infinity;
  #lastFailed?: Batch<T>;
  #lastError?: string;

  constructor(service: Service, settings: EngineSettings, hasSucceeded: boolean, handler: ResultHandler<T>) {
    setMaxListeners(0, this.signal);
    this.#service = service;
    this.#retries = settings.retries;
    this.#hasRequestBudget = limitsUnit(settings.allowance, 'requests');
    this.#quota = settings.allowance.quota;
    this.#handler = handler;
    this.#breaker = new CircuitBreaker(hasSucceeded);
    this.drained = new Promise((resolve) => this.signal.addEventListener('abort', () => resolve(this.#drain())));
    this.#sender = new Sender(service, settings, this.#halt, {
      isSuspect: (batch, error) => isSuspect(batch, error, this.#lastFailed, this.#lastGoodSentAt),
      answered: (batch, answers, sentAt) => this.#answered(batch, answers, sentAt),
      failed: (batch, error, call) => this.#failed(batch, error, call),
      notSent: (batch, reason) => this.#notSent(batch, reason),
      onRoom: () => this.#advance(),
    });
  }

  get stats(): RequestStats {
    return this.#sender.stats;
  }

  /** The stated or announced quotas. */
  get quotas(): Sender<T>['limiter']['quotas'] {
    return this.#sender.limiter.quotas;
  }

  /** The size past which the service has refused batches. */
  get maxBatch(): BatchLimits {
    return this.#size.limits;
  }

  get learned(): ServiceLimits {
    return { ...this.#sender.limiter.learned, batch: this.#size.limits };
  }

  set learned({ batch: { inputs = Infinity, tokens = Infinity } = {}, ...limits }: ServiceLimits) {
    this.#sender.startFrom(limits);
    this.#size.limits = { inputs, tokens };
  }

  get hasRoom(): boolean {
    if (this.#isStopped) return true;
    if (this.#breaker.isDown) return this.#queue.length + this.#backingOff.size < this.#breaker.lookAhead;
    // A short queue keeps every slot busy.
    return this.#queue.length < 2 + this.#sender.limiter.concurrency / 2;
  }

  get waitingFor(): string | undefined {
    const { limiter, open } = this.#sender;
    if (this.#isStopped) return open.size > 0 ? 'the last answers' : undefined;
    if (this.#breaker.isDown) return 'the service to come back';
    if (limiter.pauseLeftMs > 0) return 'the end of a pause that the service asked for';
    return limiter.isHolding ? 'the rate limit' : undefined;
  }

  get lastError(): string | undefined {
    return this.#retrying.size > 0 && !this.#isStopped ? this.#lastError : undefined;
  }

  stop(reason: unknown): void {
    this.#halt.abort(reason);
  }

  abandon(): void {
    this.#sender.open.abandon();
  }

  untilRoom(): Promise<void> {
    return this.#changed.until(() => this.hasRoom);
  }

  dispatch(items: T[]): void {
    if (this.#isStopped) return;
    this.#queue.push(new Batch(items));
    this.#pump();
  }

  async #drain(): Promise<void> {
    this.#isStopped = true;
    for (const timer of [...this.#backingOff, this.#probeTimer]) clearTimeout(timer);
    this.#changed.notify();
    const timer = startTimer(() => this.abandon(), graceMs(stopReason(this.signal)));
    await this.#changed.until(() => this.#running === 0);
    clearTimeout(timer);
  }

  #advance(): void {
    this.#pump();
    // Whoever fills the queue is woken only when it is half empty.
    const isLow = this.#queue.length < 2 + this.#sender.limiter.concurrency / 4;
    if (isLow || this.#isStopped || this.#breaker.isDown) this.#changed.notify();
  }

  /** One batch at a time waits for the budget and the limiter, so the next is chosen as late as can be. */
  #pump(): void {
    if (this.#isPumping) return;
    this.#isPumping = true;
    for (let batch = this.#takeNext(); batch; batch = this.#takeNext()) {
      this.#running++;
      if (batch.parent) this.#runningHalves++;
      const waiting = this.#trySend(batch);
      if (!waiting) continue;
      void waiting.then(() => {
        this.#isPumping = false;
        this.#advance();
      });
      this.#quota?.setBacklog(true);
      return;
    }
    this.#isPumping = false;
    this.#quota?.setBacklog(this.#queue.length > 0 && !this.#isStopped);
  }

  /** A plugin's meter may throw. */
  #trySend(batch: Batch<T>): Promise<void> | undefined {
    try {
      return this.#sender.send(batch);
    } catch (error) {
      this.stop(error);
      this.#free(batch);
      return undefined;
    }
  }

  #takeNext(): Batch<T> | undefined {
    const queue = this.#queue;
    if (queue.length === 0 || this.#isStopped || this.#running >= this.#sender.limiter.concurrency) return undefined;
    if (this.#breaker.isDown) return this.#takeProbe();
    while (!this.#size.fits(queue[0])) {
      this.#retrying.delete(queue[0]);
      queue.splice(0, 1, ...queue[0].halves(false));
    }
    // One half at a time reaches single rows soonest. That is what shows a job to be at fault when nothing has worked yet,
    // and what lets a run with few requests to spend get anywhere.
    const goesDepthFirst = !this.#breaker.hasSucceeded || this.#hasRequestBudget;
    if (goesDepthFirst && this.#runningHalves > 0) return undefined;
    if (!this.#size.isDoubtful(queue[0])) return queue.shift();
    if (this.#sizeProbe) return undefined;
    this.#sizeProbe = queue.shift();
    return this.#sizeProbe;
  }

  /** The newest batch that is untried, since the older ones may be a run of bad rows. */
  #takeProbe(): Batch<T> | undefined {
    if (this.#probe) return undefined;
    clearTimeout(this.#probeTimer);
    const waitMs = this.#breaker.probeAt - performance.now();
    if (waitMs > 0) {
      this.#probeTimer = startTimer(() => this.#advance(), Math.ceil(waitMs));
      return undefined;
    }
    this.#breaker.probing();
    const untried = this.#queue.findLastIndex((batch) => batch.failedCalls === 0);
    [this.#probe] = this.#queue.splice(Math.max(0, untried), 1);
    return this.#probe;
  }

  #free(batch: Batch<T>): void {
    this.#running--;
    if (batch.parent) this.#runningHalves--;
    if (this.#probe === batch) this.#probe = undefined;
    if (this.#sizeProbe === batch) this.#sizeProbe = undefined;
    this.#advance();
  }

  #notSent(batch: Batch<T>, reason: NotSent): void {
    this.#retrying.delete(batch);
    if (reason === 'too-costly') this.#queue.unshift(...batch.halves(false));
    this.#free(batch);
  }

  #answered(batch: Batch<T>, answers: Array<Uint8Array | Error>, sentAt: number): void {
    const { items, parent } = batch;
    const isAllGood = answers.every((answer) => answer instanceof Uint8Array);
    const good = isAllGood ? items : items.filter((_, index) => answers[index] instanceof Uint8Array);
    const bytes = isAllGood ? answers : answers.filter((answer) => answer instanceof Uint8Array);
    this.#breaker.answered(good.length > 0);
    if (batch.failedCalls > 0) this.#retrying.delete(batch);
    if (good.length > 0) this.#lastGoodSentAt = Math.max(this.#lastGoodSentAt, sentAt);
    this.#size.worked(batch);
    // The batch's size caused those 429s, so the limits that were learned from them are wrong.
    if (
      parent &&
      ++parent.answeredHalves === 2 &&
      this.#size.workedInHalves(parent) &&
      parent.throttledAfterWaiting > 0
    )
      this.#sender.startFrom({});
    const end = (): void => {
      if (!isAllGood)
        for (const [index, answer] of answers.entries())
          if (answer instanceof Error) this.#amendOrFail(items[index], answer);
      this.#free(batch);
    };
    if (good.length === 0) end();
    // A failure to store must not be taken for a fault of the inputs, or they would be sent again.
    else
      this.#handler.answered(good, bytes as Uint8Array[]).then(end, (error: unknown) => {
        this.stop(error);
        end();
      });
  }

  #failed(batch: Batch<T>, error: Error, call: Parameters<SendListener<T>['failed']>[2]): void {
    const fatal = error instanceof BucketlineError ? error : this.#tellBreaker(batch, error, call);
    if (fatal) this.stop(fatal);
    if (!this.#isStopped) this.#recover(batch, error, call);
    this.#free(batch);
  }

  /** Returns the error that ends the run, if any. */
  #tellBreaker(batch: Batch<T>, error: Error, call: { sentAt: number; isLimit: boolean }): BucketlineError | undefined {
    const breaker = this.#breaker;
    const longWait = (): BucketlineError | undefined => askedToWait(this.#sender.limiter.pauseLeftMs, error.message);
    if (error instanceof ThrottledError) return breaker.throttled(error.message) ?? longWait();
    if (!(error instanceof TransientError)) return void breaker.answered(false);
    if (this.#service.hostPerInput) return undefined;
    // Until anything has worked, the single rows of a batch that failed are the only evidence there is.
    const isNew = !batch.parent || (batch.inputs === 1 && this.#lastGoodSentAt === -Infinity);
    const isFresh = batch.failedCalls === 0 && isNew && !batch.failedBefore;
    const isBlocked =
      call.isLimit && !(error instanceof UnclearError) && !hasLaterRequestWorked(batch, this.#lastGoodSentAt);
    return longWait() ?? breaker.failed(error, call.sentAt, isFresh, isBlocked);
  }

  #recover(batch: Batch<T>, error: Error, { isLimit, timedOut }: { isLimit: boolean; timedOut: boolean }): void {
    const now = performance.now();
    const evidence = {
      ...{ isLimit, timedOut, retries: this.#retries, lastGoodSentAt: this.#lastGoodSentAt },
      ...{ freshFailures: this.#breaker.freshFailures, isSizeUntested: this.#size.isUntested(batch) },
    };
    // An outage is waited out, and uses up no retry.
    const isOutage = error instanceof TransientError && this.#breaker.isDown;
    const decision = isOutage ? 0 : decide(batch, error, evidence, now);
    this.#lastFailed = batch;
    this.#size.failed(batch);
    batch.failedCalls++;
    batch.isRetry = error instanceof TransientError;
    batch.firstFailedAt = Math.min(batch.firstFailedAt, now);
    batch.lastFailedAt = now;
    if (typeof decision === 'string') {
      this.#retrying.delete(batch);
      if (decision === 'split') this.#queue.unshift(...batch.halves(true));
      else this.#fail(batch.items[0], error);
      return;
    }
    this.#retrying.add(batch);
    this.#lastError = error.message;
    // One that is refused again lets the others go first, in case it is the cause.
    if (decision === 0)
      this.#queue[(batch.failedCalls > 1 && !evidence.isSizeUntested) || isOutage ? 'push' : 'unshift'](batch);
    else this.#retryAfter(batch, decision);
  }

  #retryAfter(batch: Batch<T>, ms: number): void {
    const timer = startTimer(() => {
      this.#backingOff.delete(timer);
      this.#queue.unshift(batch);
      this.#advance();
    }, ms);
    this.#backingOff.add(timer);
  }

  #amendOrFail(item: T, error: Error): void {
    if (this.#handler.amend?.(item, error)) this.#queue.unshift(Object.assign(new Batch([item]), { isRetry: true }));
    else this.#fail(item, error);
  }

  #fail(item: T, error: Error): void {
    const fatal =
      error instanceof FatalError ? error : this.#service.hostPerInput ? undefined : this.#breaker.rowFailed(error);
    if (fatal) this.stop(fatal);
    else this.#handler.failed(item, error);
  }
}
