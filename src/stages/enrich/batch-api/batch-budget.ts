import { sum } from '../../../common/collections.js';
import type { BucketlineError } from '../../../common/errors.js';
import type { Allowance, Spending } from '../../../engine/limits/allowance.js';
import { Budget, type Shortage } from '../../../engine/limits/budget.js';
import type { BatchRecord } from '../../../job/batch-records.js';

const UNITS = ['cost', 'requests'] as const;

const worstCaseOf = ({ maxCost, inputs }: BatchRecord): Spending => ({ cost: maxCost, requests: inputs });

/** What is left in one unit, and the budget that leaves the least. */
type Room = Record<keyof Spending, Pick<Shortage, 'ledger'> & { amount: number }>;

/**
 * A batch counts at its worst case until it is collected, and then at what it cost. A run's own budget covers the
 * batches that it collects and all that are open. A budget over a period counts a batch when it was submitted.
 */
export class BatchBudget {
  /** By the batches that this run has collected. */
  readonly spent: Spending = { cost: 0, requests: 0 };
  readonly #allowance: Allowance;

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
  }

  async findRoom(open: readonly BatchRecord[]): Promise<Room> {
    const { limits, ledgers = [] } = this.#allowance;
    const left = (unit: keyof Spending): number =>
      (limits[unit] ?? Infinity) - this.spent[unit] - sum(open, (record) => worstCaseOf(record)[unit]);
    const room: Room = { cost: { amount: left('cost') }, requests: { amount: left('requests') } };
    for (const ledger of ledgers) {
      const amount = await ledger.readRoom();
      if (amount < room[ledger.budget.unit].amount) room[ledger.budget.unit] = { amount, ledger };
    }
    return room;
  }

  /** The error that ends a run which has no room for a request that may cost `cost`. */
  explain(room: Room, cost: number): BucketlineError {
    const unit = room.requests.amount < 1 ? 'requests' : 'cost';
    return new Budget(this.#allowance).explain({ unit, ledger: room[unit].ledger, total: 0 }, cost);
  }

  /** Resolves to false if another run has taken the same room meanwhile. */
  async reserve(record: BatchRecord): Promise<boolean> {
    await this.#record(record, worstCaseOf(record));
    for (const ledger of this.#allowance.ledgers ?? [])
      if ((await ledger.readRoom()) < -1e-9 * ledger.budget.amount) return false;
    return true;
  }

  /** Ends the reservation. */
  async release(record: BatchRecord, spent: Spending = { cost: 0, requests: 0 }): Promise<void> {
    for (const unit of UNITS) this.spent[unit] += spent[unit];
    await this.#record(record, spent);
  }

  async #record({ name, createdAt }: BatchRecord, amounts: Spending): Promise<void> {
    for (const ledger of this.#allowance.ledgers ?? [])
      await ledger.setEntry(name, createdAt, amounts[ledger.budget.unit]);
  }
}
