// A job's part of the rates and budgets, from its flags.

import { locateCache } from '../cache/location.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import type { Limit } from '../common/option-types.js';
import { type Allowance, fixedShare, type PeriodBudget, type Spending } from '../engine/limits/allowance.js';
import { PeriodLedger } from '../engine/limits/period-ledger.js';
import { SharedQuota } from '../engine/limits/shared-quota.js';
import { realpath } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { JobOptions, JobSpec } from './job.js';

type BudgetOptions = Pick<JobOptions, 'maxCost' | 'maxRequests'>;

export const forOneRun = (limit: Limit | undefined): number | undefined => (limit?.period ? undefined : limit?.amount);

export const periodBudgets = ({ maxCost, maxRequests }: BudgetOptions, scope?: string): PeriodBudget[] =>
  (
    [
      ['cost', maxCost],
      ['requests', maxRequests],
    ] as const
  ).flatMap(([unit, limit]) => (limit?.period ? { unit, amount: limit.amount, period: limit.period, scope } : []));

/** `outer` are the budgets of the pipeline that the job is a step of. */
export async function resolveAllowance(
  { shard, flags }: JobSpec,
  options: JobOptions,
  outer: readonly PeriodBudget[],
  { onWarning }: Hooks,
): Promise<Allowance> {
  const own = fixedShare({ cost: forOneRun(options.maxCost), requests: forOneRun(options.maxRequests) }, shard);
  const budgets = [...periodBudgets(options), ...outer];
  if (budgets.length === 0 && options.quota === undefined) return own;

  const { root } = locateCache(options.cacheDir);
  const scope =
    options.quota === undefined ? `output ${await realpath(String(flags.output))}` : `quota ${options.quota}`;
  const ledgers = budgets.map(
    (budget) => new PeriodLedger(join(root, 'spending', hashValue(budget.scope ?? scope), budget.unit), budget),
  );
  const rates = { requests: options.rate, tokens: options.tokenRate };
  const quota =
    options.quota === undefined ? undefined : new SharedQuota(join(root, 'quotas', hashValue(scope)), rates, onWarning);
  let spent: Spending = { cost: 0, requests: 0 };
  return {
    ...own,
    ledgers,
    get share() {
      return quota?.share ?? own.share;
    },
    get rates() {
      return quota?.rates;
    },
    record(total) {
      spent = total;
    },
    watch: (limiter) => quota?.watch(limiter),
    open: async () => quota?.open(),
    async close() {
      await quota?.close();
      // A claim that cannot be given back only stays counted.
      await Promise.allSettled(ledgers.map((ledger) => ledger.close(spent[ledger.budget.unit])));
    },
  };
}
