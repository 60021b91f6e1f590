import { type BucketlineError, usageError } from '../../common/errors.js';
import type { Limit, Shard } from '../../common/option-types.js';

export interface Spending {
  /** US dollars. */
  cost: number;
  requests: number;
}

/** A budget. A unit that is left out has no limit. */
export type SpendingLimits = Partial<Spending>;

export interface Rates {
  /** A second. */
  requests?: number;
  tokens?: number;
}

export const FLAG_OF_UNIT = { cost: '--max-cost', requests: '--max-requests' } as const;

/** A limit on what several processes spend: within a rolling period, or else in all. */
export interface SharedBudget extends Limit {
  unit: keyof Spending;
  /** The runs that it counts. Default: those of the same quota, or else of the same output. */
  scope?: string;
}

/** This process's account of a `SharedBudget`. It claims amounts before it spends them. */
export interface Ledger {
  readonly budget: SharedBudget;
  /** All that the process may spend, so far. */
  readonly claimed: number;
  /** The process has been refused for want of room. */
  readonly isExhausted: boolean;
  /** Tries to raise `claimed` to at least `total`. */
  claim(total: number): Promise<void>;
  /** What all runs have left of the budget. */
  readRoom(): Promise<number>;
  /** Counts an amount under a name of its own, which any later run may set again. */
  setEntry(name: string, at: number, amount: number): Promise<void>;
  /** The error that ends a run which needs `amount` more. */
  explain(amount: number): BucketlineError;
}

/** What a shared quota asks of each process's rate limiter. */
export interface SharedLimiter {
  /** Since the last call: the time that requests would take of the whole quota, and that for which one was held back. */
  takeUsage(): { usedMs: number; heldMs: number };
  /** The `performance.now()` until which the service has asked this process to wait. */
  readonly ownPauseEnd: number;
  /** Another process was asked to wait. */
  joinPause(ms: number): void;
  /** The share has changed by this factor. */
  rescale(factor: number): void;
}

/** Rates that are divided as the processes go. One has a share only while it has something to send. */
export interface LiveQuota {
  /** Is given the limiter that paces by the share. */
  watch(limiter: SharedLimiter): void;
  /** The first request waits for it. */
  join(signal: AbortSignal): Promise<void>;
  /** Is told whether any input is waiting to be sent. */
  setBacklog(hasBacklog: boolean): void;
  /** Is told when the last row has been read. */
  endInput(): void;
}

/** This process's permission to send and to spend: its part of the job's rates and budgets. */
export interface Allowance {
  /** The part of each rate that it may use just now. */
  readonly share: number;
  /** Rates that take the place of its own, since other processes have stated lower ones. */
  readonly rates?: Rates;
  /** For the whole life of the process. */
  readonly limits: SpendingLimits;
  /** Other processes have the rest of the budget. */
  readonly isShared: boolean;
  /** Is told all that the process has spent or reserved, whenever that changes. */
  record?(total: Spending): void;
  /** For the budgets that other runs draw on too. */
  readonly ledgers?: readonly Ledger[];
  readonly quota?: LiveQuota;
  /** Is called after the last request. */
  close?(): Promise<void>;
}

/** What is left of a budget. */
export const remaining = ({ cost, requests }: SpendingLimits, spent: Spending): SpendingLimits => ({
  cost: cost && Math.max(0, cost - spent.cost),
  requests: requests && Math.max(0, requests - spent.requests),
});

/** One shard's equal part of a budget. The first shards get the requests that are left over. */
export const divide = ({ cost, requests }: SpendingLimits, { index, count }: Shard): SpendingLimits => ({
  cost: cost && cost / count,
  requests: requests && Math.floor(requests / count) + (index < requests % count ? 1 : 0),
});

/** For a process that works alone, or as one of several shards that do not talk to each other. */
export function fixedShare(limits: SpendingLimits, shard: Shard): Allowance {
  if (limits.requests && limits.requests < shard.count)
    throw usageError(
      `--max-requests ${limits.requests} leaves some of ${shard.count} shards no request.`,
      'Give every shard the whole budget: each takes its share.',
    );
  return { share: 1 / shard.count, limits: divide(limits, shard), isShared: shard.count > 1 };
}

/** What a run that began now could spend. */
export async function findRoom({ limits, ledgers = [] }: Allowance): Promise<SpendingLimits> {
  const room = { ...limits };
  for (const ledger of ledgers) {
    const { unit } = ledger.budget;
    room[unit] = Math.min(room[unit] ?? Infinity, await ledger.readRoom());
  }
  return room;
}

export const limitsUnit = ({ limits, ledgers = [] }: Allowance, unit: keyof Spending): boolean =>
  limits[unit] !== undefined || ledgers.some(({ budget }) => budget.unit === unit);
