import { sum } from '../../common/collections.js';
import { BucketlineError, type Summary, toBucketlineError } from '../../common/errors.js';
import { ThrottledError, TransientError } from '../call-errors.js';
import { Budget, budgetSpent, costOf } from '../limits/budget.js';
import { ConcurrencyLimiter } from '../limits/concurrency-limiter.js';
import { Limiter, type Permit } from '../limits/limiter.js';
import type { CallContext, Usage } from '../plugin.js';
import type { EngineSettings } from '../settings.js';
import { type CallResult, callOnce, type Service } from './call.js';
import type { CircuitBreaker } from './circuit-breaker.js';

/** An input on its way to the service. */
export interface Item {
  input: unknown;
  /** The plugin's estimate. */
  tokens: number;
  place?: { bucket: string; chunk: number; row: number };
  failedBefore: boolean;
}

export interface RequestStats extends Pick<Summary, 'requests' | 'retries' | 'throttled' | 'tokens'> {
  cost: number;
  /** What the requests whose usage is not known may have cost on top of that. */
  unconfirmedCost: number;
}

export const NO_REQUESTS = { requests: 0, retries: 0, throttled: 0, tokens: 0, cost: 0, unconfirmedCost: 0 };

/** `too-costly`: the budget has no room for the whole batch. `stopped`: the run ended first. */
export type SendResult = CallResult | 'too-costly' | 'stopped';

function placeOf(batch: readonly Item[]): CallContext['place'] {
  const first = batch[0].place;
  const last = batch[batch.length - 1].place;
  return first && last && { bucket: first.bucket, chunk: first.chunk, rows: [first.row, last.row + 1] };
}

/** Makes single calls within the budgets and quotas, and counts what they use. It never retries. */
export class Sender {
  readonly stats: RequestStats = { ...NO_REQUESTS };
  readonly limiter: Limiter;
  readonly slots: ConcurrencyLimiter;
  readonly #service: Service;
  readonly #settings: EngineSettings;
  readonly #breaker: CircuitBreaker;
  readonly #halt: AbortController;
  readonly #budget: Budget;
  readonly #open = new Set<() => void>();
  #slowestMs = 0;

  constructor(service: Service, settings: EngineSettings, breaker: CircuitBreaker, halt: AbortController) {
    this.#service = service;
    this.#settings = settings;
    this.#breaker = breaker;
    this.#halt = halt;
    this.#budget = new Budget(settings.allowance);
    this.limiter = new Limiter(settings.rates, settings.allowance);
    this.slots = new ConcurrencyLimiter(settings.concurrency);
    this.slots.setPace(this.limiter.pace);
    halt.signal.addEventListener('abort', () => this.limiter.close());
  }

  get inFlight(): number {
    return this.#open.size;
  }

  /** Gives up on the calls that are open. */
  abandon(): void {
    for (const giveUp of this.#open) giveUp();
  }

  /** `isFresh` says that these inputs have not failed before. */
  async send(batch: readonly Item[], isFresh: boolean): Promise<SendResult> {
    if (this.#halt.signal.aborted) return 'stopped';
    const worstCost = this.#budget.limitsCost ? sum(batch, (item) => this.#worstCost(item)) : 0;
    const first = await this.#admit(batch, worstCost);
    if (typeof first === 'string') return first;

    // Undefined between one request of the call and the next.
    let permit: Permit | undefined = first;
    let [requests, hasEnded] = [1, false];
    const nextRequest = async (): Promise<void> => {
      if (!permit || hasEnded) throw new TransientError('The call has ended.');
      this.stats.requests++;
      this.limiter.accepted(permit);
      permit = undefined;
      this.#budget.expectRequests(++requests);
      this.#budget.release(worstCost, 0);
      const next = await this.#admit(batch, worstCost, true);
      if (typeof next !== 'string' && hasEnded) this.#budget.release(worstCost, undefined);
      if (typeof next === 'string' || hasEnded) throw new TransientError('The run stopped.');
      permit = next;
    };
    const inputs = batch.map((item) => item.input);
    const result = await callOnce(this.#service, inputs, {
      timeoutMs: this.#settings.timeoutMs,
      open: this.#open,
      place: placeOf(batch),
      reportQuotas: (quotas) => permit && this.limiter.learn(permit, quotas),
      nextRequest,
    });
    hasEnded = true;
    if (!permit) return 'stopped';
    this.#budget.release(worstCost, this.#bill(result, permit, worstCost));
    const verdict = this.#learn(result, permit, isFresh);
    if (verdict) this.#stop(verdict);
    return result;
  }

  /** Reserves the budget for one request and waits for its turn. The next request of an open call goes first. */
  async #admit(batch: readonly Item[], worstCost: number, isNext = false): Promise<Permit | 'too-costly' | 'stopped'> {
    const short = await this.#budget.reserve(worstCost, isNext).catch(toBucketlineError);
    if (short instanceof BucketlineError) return this.#stop(short);
    if (short?.unit === 'cost' && batch.length > 1 && !isNext) return 'too-costly';
    if (short) return this.#stop(this.#budget.explain(short, worstCost));
    await this.#settings.allowance.flush?.().catch((error: BucketlineError) => this.#stop(error));
    const permit = await this.#permit(batch, isNext);
    if (!permit) this.#budget.release(worstCost, undefined);
    return permit ?? 'stopped';
  }

  #stop(reason: BucketlineError): 'stopped' {
    this.#halt.abort(reason);
    return 'stopped';
  }

  #worstCost({ input }: Item): number {
    return costOf(this.#service.meter?.atMost(input) ?? { input: 0 }, this.#settings.price);
  }

  async #permit(batch: readonly Item[], isNext: boolean): Promise<Permit | undefined> {
    const longWait = this.#breaker.askedToWait(this.limiter.pauseLeftMs);
    if (longWait) this.#stop(longWait);
    const estimate = sum(batch, (item) => item.tokens);
    const permit = await this.limiter.acquire(estimate, this.slots.gapMs, isNext);
    const { deadline } = this.#settings;
    // An answer that would come too late would be paid for and thrown away.
    if (deadline && performance.now() + 1.5 * this.#slowestMs > deadline.at) this.#stop(budgetSpent(deadline.text));
    return this.#halt.signal.aborted ? undefined : permit;
  }

  /** Counts a call's usage. Returns what it took from the budget, or undefined if it never left. */
  #bill(result: CallResult, permit: Permit, worstCost: number): number | undefined {
    const delivery = 'error' in result && result.error instanceof TransientError ? result.error.delivery : undefined;
    if (delivery === 'unreachable') return undefined;
    this.stats.requests++;
    const isUnknown = !result.usage && ('answers' in result || delivery === 'unanswered');
    const usage: Usage = result.usage ?? { input: isUnknown ? Math.round(permit.tokens.units) : 0 };
    const cost = costOf(usage, this.#settings.price);
    this.stats.tokens += usage.input + (usage.output ?? 0);
    this.stats.cost += cost;
    if (isUnknown) this.stats.unconfirmedCost += Math.max(0, worstCost - cost);
    return isUnknown ? worstCost : cost;
  }

  /** Tells the limiter, the concurrency limit and the circuit breaker how a call went. Returns the error that ends the run, if any. */
  #learn(result: CallResult, permit: Permit, isFresh: boolean): BucketlineError | undefined {
    const latencyMs = performance.now() - permit.sentAt;
    if ('answers' in result) {
      const good = result.answers.filter((answer) => answer instanceof Uint8Array);
      const bytes = sum(good, (answer) => answer.length);
      this.limiter.accepted(permit, result.usage && result.usage.input + (result.usage.output ?? 0));
      this.#breaker.answered(good.length > 0);
      this.#slowestMs = Math.max(latencyMs, 0.95 * this.#slowestMs);
      this.slots.observe(latencyMs, this.inFlight + 1, bytes);
      this.slots.setPace(this.limiter.pace);
      return undefined;
    }
    const { error } = result;
    if (error instanceof BucketlineError) return error;
    if (error instanceof ThrottledError) {
      this.stats.throttled++;
      this.limiter.throttled(permit, error.unit, error.retryAfterMs);
      return this.#breaker.throttled(error.message, this.limiter.pauseLeftMs);
    }
    if (!(error instanceof TransientError)) return void this.#breaker.answered(false);
    if (this.#service.hostPerInput) return undefined;
    if (result.timedOut) this.slots.observe(latencyMs, this.inFlight + 1, 'timeout');
    if (error.retryAfterMs) this.limiter.pause(error.retryAfterMs);
    return (
      this.#breaker.askedToWait(this.limiter.pauseLeftMs, error.message) ??
      this.#breaker.failed(error, permit.sentAt, isFresh)
    );
  }
}
