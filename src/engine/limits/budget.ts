import { Condition } from '../../common/condition.js';
import { BucketlineError } from '../../common/errors.js';
import { formatCost, plural } from '../../common/format.js';
import type { Price, Usage } from '../plugin.js';
import type { Allowance } from './allowance.js';

export const costOf = ({ input, output = 0 }: Usage, price: Price | undefined): number =>
  price ? (input * price.input + output * (price.output ?? price.input)) / 1e6 : 0;

export class BudgetSpent extends BucketlineError {}

export const budgetSpent = (budget: string): BucketlineError =>
  new BudgetSpent('try-later', `Stopped by the budget of ${budget}.`, 'Run the same command again to go on.');

/** Money and requests for one run. A request reserves its worst case before it is sent, so neither is overshot. */
export class Budget {
  readonly #maxCost: number;
  readonly #maxRequests: number;
  readonly #whose: string;
  readonly #allowance: Allowance;
  readonly #released = new Condition();
  #cost = 0;
  #requests = 0;
  #reservedCost = 0;
  #reservedRequests = 0;
  #requestsPerCall = 1;

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
    this.#whose = allowance.isShared ? ' for this shard' : '';
    this.#maxCost = allowance.limits.cost ?? Number.POSITIVE_INFINITY;
    this.#maxRequests = allowance.limits.requests ?? Number.POSITIVE_INFINITY;
  }

  get limitsCost(): boolean {
    return Number.isFinite(this.#maxCost);
  }

  /** A call has taken this many requests, as with redirects. From now on, open calls are left room to end. */
  expectRequests(count: number): void {
    this.#requestsPerCall = Math.max(this.#requestsPerCall, count);
  }

  /**
   * Waits for open requests to give back what they did not use. Resolves to the budget that is short, if one is.
   * `isNext` says that the request goes on with a call that has begun.
   */
  async reserve(cost: number, isNext = false): Promise<'cost' | 'requests' | undefined> {
    const leavesRoom = (): boolean =>
      isNext || this.#requests + (this.#reservedRequests + 1) * this.#requestsPerCall <= this.#maxRequests;
    const isDecided = (): boolean => this.#reservedRequests === 0 || (!this.#shortOf(cost) && leavesRoom());
    while (!isDecided()) await this.#released.until(isDecided);
    const short = this.#shortOf(cost);
    if (short) return short;
    this.#reservedCost += cost;
    this.#reservedRequests++;
    this.#record();
    return undefined;
  }

  /** Ends a reservation. `spent` is undefined if the request never left. */
  release(reserved: number, spent: number | undefined): void {
    this.#reservedRequests--;
    this.#reservedCost = this.#reservedRequests === 0 ? 0 : this.#reservedCost - reserved;
    this.#cost += spent ?? 0;
    this.#requests += spent === undefined ? 0 : 1;
    this.#record();
    this.#released.notify();
  }

  /** The error that ends a run whose budget is `short` for a row that may cost `cost`. */
  explain(short: 'cost' | 'requests', cost: number): BucketlineError {
    this.#allowance.markExhausted?.();
    if (short === 'requests') return budgetSpent(plural(this.#maxRequests, 'request') + this.#whose);
    if (cost <= this.#maxCost) return budgetSpent(formatCost(this.#maxCost) + this.#whose);
    const message = `One row may cost ${formatCost(cost)}, more than the whole budget of ${formatCost(this.#maxCost)}.`;
    return new BucketlineError('try-later', message, 'Raise --max-cost.');
  }

  #record(): void {
    this.#allowance.record?.({
      cost: this.#cost + this.#reservedCost,
      requests: this.#requests + this.#reservedRequests,
    });
  }

  #shortOf(cost: number): 'cost' | 'requests' | undefined {
    if (this.#requests + this.#reservedRequests + 1 > this.#maxRequests) return 'requests';
    return this.#cost + this.#reservedCost + cost > this.#maxCost ? 'cost' : undefined;
  }
}
