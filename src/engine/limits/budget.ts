import { Condition } from '../../common/condition.js';
import { BucketlineError } from '../../common/errors.js';
import { formatCost, plural } from '../../common/format.js';
import { type Allowance, type Ledger, limitsUnit, type Spending } from './allowance.js';

export class BudgetSpent extends BucketlineError {}

export const budgetSpent = (budget: string): BucketlineError =>
  new BudgetSpent('try-later', `Stopped by the budget of ${budget}.`, 'Run the same command again to go on.');

/** A limit of this run, or a budget over a period, that has no room for a request. */
export interface Shortage {
  unit: keyof Spending;
  /** All that the run would then have spent. */
  total: number;
  ledger?: Ledger;
}

/** Money and requests for one run. A request reserves its worst case before it is sent, so neither is overshot. */
export class Budget {
  readonly limitsCost: boolean;
  readonly #isLimited: boolean;
  readonly #maxCost: number;
  readonly #maxRequests: number;
  readonly #whose: string;
  readonly #allowance: Allowance;
  readonly #spentBefore: Spending;
  readonly #released = new Condition();
  #cost = 0;
  #requests = 0;
  #reservedCost = 0;
  #reservedRequests = 0;
  #requestsPerCall = 1;

  /** `spentBefore` counts against this run's limits, and is already in the budgets over a period. */
  constructor(allowance: Allowance, spentBefore: Spending = { cost: 0, requests: 0 }) {
    this.#spentBefore = spentBefore;
    this.#allowance = allowance;
    this.limitsCost = limitsUnit(allowance, 'cost');
    this.#isLimited = this.limitsCost || limitsUnit(allowance, 'requests');
    this.#whose = allowance.isShared ? ' for this shard' : '';
    this.#maxCost = allowance.limits.cost ?? Number.POSITIVE_INFINITY;
    this.#maxRequests = allowance.limits.requests ?? Number.POSITIVE_INFINITY;
  }

  /** A call has taken this many requests, as with redirects. From now on, open calls are left room to end. */
  expectRequests(count: number): void {
    this.#requestsPerCall = Math.max(this.#requestsPerCall, count);
  }

  /**
   * Waits for open requests to give back what they did not use. Resolves to the budget that is short, if one is.
   * `isNext` says that the request goes on with a call that has begun.
   */
  async reserve(cost: number, isNext = false): Promise<Shortage | undefined> {
    const shortOfRoom = (): Shortage | undefined => this.#shortOfRoom(cost, isNext);
    for (let short = shortOfRoom(); short; short = shortOfRoom()) {
      if (short.ledger && (await this.#claim(short.ledger, short.total))) continue;
      if (this.#reservedRequests > 0) await this.#released.until(() => this.#reservedRequests === 0 || !shortOfRoom());
      else if (this.#shortOf(cost, 1)) return this.#shortOf(cost, 1);
      else break;
    }
    this.#hold(cost);
    return undefined;
  }

  /** As `reserve`, if that needs no wait. */
  tryReserve(cost: number, isNext: boolean): boolean {
    if (this.#isLimited && this.#shortOfRoom(cost, isNext)) return false;
    this.#hold(cost);
    return true;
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
  explain({ unit, ledger }: Shortage, cost: number): BucketlineError {
    if (ledger) return ledger.explain(unit === 'cost' ? cost : 1);
    if (unit === 'requests') return budgetSpent(plural(this.#maxRequests, 'request') + this.#whose);
    if (cost <= this.#maxCost) return budgetSpent(formatCost(this.#maxCost) + this.#whose);
    const message = `One row may cost ${formatCost(cost)}, more than the whole budget of ${formatCost(this.#maxCost)}.`;
    return new BucketlineError('try-later', message, 'Raise --max-cost.');
  }

  #hold(cost: number): void {
    this.#reservedCost += cost;
    this.#reservedRequests++;
    this.#record();
  }

  /** The calls that are open keep room for their further requests. */
  #shortOfRoom(cost: number, isNext: boolean): Shortage | undefined {
    return this.#shortOf(cost, (this.#reservedRequests + 1) * (isNext ? 1 : this.#requestsPerCall));
  }

  #record(): void {
    this.#allowance.record?.({
      cost: this.#cost + this.#reservedCost,
      requests: this.#requests + this.#reservedRequests,
    });
  }

  /** Resolves to whether the ledger has granted any more. */
  async #claim(ledger: Ledger, total: number): Promise<boolean> {
    const before = ledger.claimed;
    await ledger.claim(total);
    return ledger.claimed > before;
  }

  /** `requests` includes those that are reserved. */
  #shortOf(cost: number, requests: number): Shortage | undefined {
    const totals = { requests: this.#requests + requests, cost: this.#cost + this.#reservedCost + cost };
    if (totals.requests + this.#spentBefore.requests > this.#maxRequests)
      return { unit: 'requests', total: totals.requests };
    if (totals.cost + this.#spentBefore.cost > this.#maxCost) return { unit: 'cost', total: totals.cost };
    const ledger = this.#allowance.ledgers?.find(({ budget, claimed }) => totals[budget.unit] > claimed);
    return ledger && { unit: ledger.budget.unit, total: totals[ledger.budget.unit], ledger };
  }
}
