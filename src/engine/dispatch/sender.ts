import { sum } from '../../common/collections.js';
import { BucketlineError, type Summary, toBucketlineError } from '../../common/errors.js';
import { ThrottledError, TransientError } from '../call-errors.js';
import { Budget, budgetSpent } from '../limits/budget.js';
import { costOf, maxCostOf } from '../limits/cost.js';
import { type LearnedLimits, Limiter, type Permit } from '../limits/limiter.js';
import { TokenForecast } from '../limits/token-forecast.js';
import type { CallContext, Quota, Usage } from '../plugin.js';
import type { EngineSettings } from '../settings.js';
import type { Batch, Item } from './batch.js';
import { Call, type CallHost, type CallResult, type Service } from './call.js';
import { askedToWait } from './circuit-breaker.js';
import { OpenCalls } from './open-calls.js';

export interface RequestStats extends Pick<Summary, 'requests' | 'retries' | 'throttled' | 'tokens'> {
  cost: number;
  /** What the requests whose usage is not known may have cost on top of that. */
  unconfirmedCost: number;
  /** The calls that were answered, and the time that they took together. */
  answered: number;
  answeredMs: number;
}

export const NO_REQUESTS = {
  requests: 0,
  retries: 0,
  throttled: 0,
  tokens: 0,
  cost: 0,
  unconfirmedCost: 0,
  answered: 0,
  answeredMs: 0,
};

/** `too-costly`: the budget has no room for the whole batch. `stopped`: the run ended first. */
export type NotSent = 'too-costly' | 'stopped';

export interface SendListener<T extends Item> {
  /** Whether the batch's contents may have caused the refusal, which is then no evidence of a limit. */
  isSuspect(batch: Batch<T>, error: Error): boolean;
  answered(batch: Batch<T>, answers: Array<Uint8Array | Error>, sentAt: number): void;
  /** `isLimit` says that the limiter takes it for the refusal of a limit. */
  failed(batch: Batch<T>, error: Error, call: { sentAt: number; isLimit: boolean; timedOut: boolean }): void;
  notSent(batch: Batch<T>, reason: NotSent): void;
  /** More calls may be under way. */
  onRoom(): void;
}

function placeOf(items: readonly Item[]): CallContext['place'] {
  const first = items[0].place;
  const last = items[items.length - 1].place;
  return first && last && { bucket: first.bucket, chunk: first.chunk, rows: [first.row, last.row + 1] };
}

class BatchCall<T extends Item> extends Call {
  readonly batch: Batch<T>;
  readonly worstCost: number;
  /** Undefined between one request of the call and the next. */
  permit?: Permit;
  requests = 1;

  constructor(host: CallHost, batch: Batch<T>, worstCost: number, permit: Permit) {
    super(host, placeOf(batch.items));
    this.batch = batch;
    this.worstCost = worstCost;
    this.permit = permit;
  }
}

/** Makes single calls within the budgets and quotas, and counts what they use. It never retries. */
export class Sender<T extends Item> implements CallHost {
  readonly stats: RequestStats = { ...NO_REQUESTS };
  readonly limiter: Limiter;
  readonly open: OpenCalls;
  readonly timeoutMs?: number;
  readonly #service: Service;
  readonly #settings: EngineSettings;
  readonly #halt: AbortController;
  readonly #listener: SendListener<T>;
  readonly #budget: Budget;
  #slowestMs = 0;
  #hasShare: boolean;
  #startingLimits?: LearnedLimits;

  constructor(service: Service, settings: EngineSettings, halt: AbortController, listener: SendListener<T>) {
    this.#service = service;
    this.#settings = settings;
    this.#halt = halt;
    this.#listener = listener;
    this.#budget = new Budget(settings.allowance, settings.spentBefore);
    this.#hasShare = !settings.allowance.quota;
    this.timeoutMs = settings.timeoutMs;
    this.open = new OpenCalls(settings.timeoutMs, !!service.mayQueue);
    this.limiter = new Limiter(settings, new TokenForecast(service.meter?.reservedOutput), listener.onRoom);
    halt.signal.addEventListener('abort', () => this.limiter.close());
  }

  /** They are for a whole quota, so they wait until this process's share of it is known. */
  startFrom(limits: LearnedLimits): void {
    if (this.#hasShare) this.limiter.learned = limits;
    else this.#startingLimits = limits;
  }

  /** The listener is told what comes of it. If it has to wait for its turn, this returns a promise of that. */
  send(batch: Batch<T>): Promise<void> | undefined {
    const worstCost = this.#budget.limitsCost ? sum(batch.items, (item) => this.#worstCost(item)) : 0;
    const admitted = this.#admit(batch, worstCost, false);
    if (admitted instanceof Promise) return admitted.then((permit) => this.#start(batch, worstCost, permit));
    this.#start(batch, worstCost, admitted);
    return undefined;
  }

  announce({ permit }: BatchCall<T>, quotas: readonly Quota[]): void {
    if (permit) this.limiter.announce(permit, quotas);
  }

  async nextRequest(call: BatchCall<T>): Promise<void> {
    const { batch, permit, worstCost } = call;
    if (!permit || call.hasEnded) throw new TransientError('The call has ended.');
    // The wait for the rate limit is not the service's time.
    this.open.remove(call, true);
    this.stats.requests++;
    call.permit = undefined;
    this.limiter.accepted(permit);
    this.#budget.expectRequests(++call.requests);
    this.#budget.release(worstCost, 0);
    const next = await this.#admit(batch, worstCost, true);
    if (typeof next === 'string') throw new TransientError('The run stopped.');
    call.permit = next;
    this.open.add(call, next.sentAt);
  }

  ended(call: BatchCall<T>, result: CallResult): void {
    const { batch, permit, worstCost, usage } = call;
    this.open.remove(call, !result.error);
    if (!permit) {
      this.#listener.notSent(batch, 'stopped');
      return;
    }
    this.#budget.release(worstCost, this.#bill(result.error, usage, permit, worstCost));
    const { sentAt } = permit;
    if (result.error) {
      const { error, timedOut } = result;
      const isLimit = this.#learnFromError(call, permit, error, timedOut);
      const hasLeft = !(error instanceof TransientError && error.delivery === 'unreachable');
      if (isLimit) this.stats.throttled++;
      if (batch.isRetry && hasLeft) this.stats.retries++;
      this.#listener.failed(batch, error, { sentAt, isLimit, timedOut });
      return;
    }
    const { answers } = result;
    let bytes = 0;
    for (let index = 0; index < answers.length; index++) bytes += (answers[index] as Uint8Array).length ?? 0;
    if (batch.isRetry) this.stats.retries++;
    const ms = performance.now() - sentAt;
    this.stats.answered++;
    this.stats.answeredMs += ms;
    this.#slowestMs = Math.max(ms, 0.95 * this.#slowestMs);
    this.limiter.accepted(permit, usage, bytes);
    this.#listener.answered(batch, answers, sentAt);
  }

  #start(batch: Batch<T>, worstCost: number, permit: Permit | NotSent): void {
    if (typeof permit === 'string') {
      this.#listener.notSent(batch, permit);
      return;
    }
    const call = new BatchCall(this, batch, worstCost, permit);
    this.open.add(call, permit.sentAt);
    void call.start(
      this.#service,
      batch.items.map((item) => item.input),
    );
  }

  /** Reserves the budget for one request and waits for its turn. The next request of an open call goes first. */
  #admit(batch: Batch<T>, worstCost: number, isNext: boolean): Permit | NotSent | Promise<Permit | NotSent> {
    if (this.#hasShare && this.#budget.tryReserve(worstCost, isNext)) return this.#acquire(batch, worstCost, isNext);
    return this.#reserve(batch, worstCost, isNext).then((short) => short ?? this.#acquire(batch, worstCost, isNext));
  }

  async #reserve(batch: Batch<T>, worstCost: number, isNext: boolean): Promise<NotSent | undefined> {
    const short = await this.#budget.reserve(worstCost, isNext).catch(toBucketlineError);
    if (short instanceof BucketlineError) return this.#stop(short);
    if (short?.unit === 'cost' && batch.inputs > 1 && !isNext) return 'too-costly';
    if (short) return this.#stop(this.#budget.explain(short, worstCost));
    if (!this.#hasShare) await this.#joinQuota().catch((error: unknown) => this.#stop(toBucketlineError(error)));
    return undefined;
  }

  async #joinQuota(): Promise<void> {
    await this.#settings.allowance.quota?.join(this.#halt.signal);
    this.#hasShare = true;
    if (this.#startingLimits) this.startFrom(this.#startingLimits);
  }

  #acquire(batch: Batch<T>, worstCost: number, isNext: boolean): Permit | NotSent | Promise<Permit | NotSent> {
    const turn = this.limiter.acquire(this.#service.meter ? batch.tokens : 0, isNext);
    if (!(turn instanceof Promise)) return this.#checkTime(turn, worstCost);
    const longWait = askedToWait(this.limiter.pauseLeftMs);
    if (longWait) this.#stop(longWait);
    return turn.then((permit) => this.#checkTime(permit, worstCost));
  }

  #checkTime(permit: Permit | undefined, worstCost: number): Permit | NotSent {
    const { deadline } = this.#settings;
    // An answer that would come too late would be paid for and thrown away.
    if (deadline && performance.now() + 1.5 * this.#slowestMs > deadline.at) this.#stop(budgetSpent(deadline.text));
    if (permit && !this.#halt.signal.aborted) return permit;
    this.#budget.release(worstCost, undefined);
    return 'stopped';
  }

  #stop(reason: BucketlineError): 'stopped' {
    this.#halt.abort(reason);
    return 'stopped';
  }

  #worstCost({ input }: Item): number {
    return maxCostOf(this.#service.meter?.atMost(input) ?? { input: 0 }, this.#settings.price);
  }

  /** Counts a call's usage. Returns what it took from the budget, or undefined if it never left. */
  #bill(error: Error | undefined, reported: Usage | undefined, permit: Permit, worstCost: number): number | undefined {
    const delivery = error instanceof TransientError ? error.delivery : undefined;
    if (delivery === 'unreachable') return undefined;
    this.stats.requests++;
    const isUnknown = !reported && (!error || delivery === 'unanswered');
    const usage = reported ?? { input: isUnknown ? Math.round(permit.reservations[1]?.units ?? 0) : 0 };
    const cost = costOf(usage, this.#settings.price);
    this.stats.tokens += usage.input + (usage.output ?? 0);
    this.stats.cost += cost;
    if (isUnknown) this.stats.unconfirmedCost += Math.max(0, worstCost - cost);
    return isUnknown ? worstCost : cost;
  }

  /** Tells the limiter of a call that failed. Returns whether that takes it for the refusal of a limit. */
  #learnFromError({ batch, usage }: BatchCall<T>, permit: Permit, error: Error, timedOut: boolean): boolean {
    const isCertain = error instanceof ThrottledError;
    const isTransient = error instanceof TransientError && !this.#service.hostPerInput;
    if (isCertain || (isTransient && error.delivery === 'refused')) {
      const unit = isCertain ? error.unit : undefined;
      const isSuspect = this.#listener.isSuspect(batch, error);
      return this.limiter.refused(permit, { isCertain, isSuspect, unit, retryAfterMs: error.retryAfterMs });
    }
    if (isTransient && error.retryAfterMs) this.limiter.pause(error.retryAfterMs);
    this.limiter.accepted(permit, usage, isTransient && timedOut ? 'timeout' : undefined);
    return false;
  }
}
