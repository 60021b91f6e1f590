import { usageError } from '../../common/errors.js';
import type { Shard } from '../../common/option-types.js';

export interface Spending {
  /** US dollars. */
  cost: number;
  requests: number;
}

/** A budget. A unit that is left out has no limit. */
export type SpendingLimits = Partial<Spending>;

/** This process's permission to send and to spend: its part of the job's rates and budgets. */
export interface Allowance {
  /** The part of each rate that it may use just now. */
  readonly share: number;
  readonly limits: SpendingLimits;
  /** Other processes have the rest of the budget. */
  readonly isShared: boolean;
  /** Is told all that the process has spent or reserved, whenever that changes. */
  record?(total: Spending): void;
  /** Resolves when what was recorded would still count if the process died. A request waits for that. */
  flush?(): Promise<void>;
  /** Is told when the limits have no room for another request. */
  markExhausted?(): void;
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
