// An allowance whose rates and budgets are shared with other processes through files.

import type { Hooks } from '../../common/hooks.js';
import type { Shard } from '../../common/option-types.js';
import { type Allowance, fixedShare, type SharedBudget, type Spending, type SpendingLimits } from './allowance.js';
import { FileLedger } from './file-ledger.js';
import { type QuotaSettings, SharedQuota } from './shared-quota.js';

/** An allowance as plain data, which can be sent to another machine. */
export interface AllowanceSpec {
  /** Divided equally among shards. */
  limits: SpendingLimits;
  ledgers: Array<{ folder: string; budget: SharedBudget }>;
  quota?: QuotaSettings;
}

export function createAllowance(spec: AllowanceSpec, shard: Shard, { onWarning }: Hooks): Allowance {
  const own = fixedShare(spec.limits, shard);
  if (spec.ledgers.length === 0 && !spec.quota) return own;
  const ledgers = spec.ledgers.map(({ folder, budget }) => new FileLedger(folder, budget));
  const quota = spec.quota && new SharedQuota(spec.quota, onWarning);
  let spent: Spending = { cost: 0, requests: 0 };
  return {
    ...own,
    ledgers,
    quota,
    get share() {
      return quota?.share ?? own.share;
    },
    get rates() {
      return quota?.rates;
    },
    record(total) {
      spent = total;
    },
    async close() {
      await quota?.close();
      // A claim that cannot be given back only stays counted.
      await Promise.allSettled(ledgers.map((ledger) => ledger.close(spent[ledger.budget.unit])));
    },
  };
}
