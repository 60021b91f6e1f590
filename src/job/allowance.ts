// A job's part of the rates and budgets, from its flags.

import { locateCache } from '../cache/location.js';
import { hashValue } from '../common/hash.js';
import type { Limit } from '../common/option-types.js';
import type { SharedBudget } from '../engine/limits/allowance.js';
import type { AllowanceSpec } from '../engine/limits/shared-allowance.js';
import { realpath } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { JobOptions, JobSpec } from './job.js';

type BudgetOptions = Pick<JobOptions, 'maxCost' | 'maxRequests'>;

export const forOneRun = (limit: Limit | undefined): number | undefined => (limit?.period ? undefined : limit?.amount);

export const periodBudgets = ({ maxCost, maxRequests }: BudgetOptions, scope?: string): SharedBudget[] =>
  (
    [
      ['cost', maxCost],
      ['requests', maxRequests],
    ] as const
  ).flatMap(([unit, limit]) => (limit?.period ? { unit, amount: limit.amount, period: limit.period, scope } : []));

/** `outer` are the budgets of the pipeline that the job is a step of. */
export async function planAllowance(
  { flags }: JobSpec,
  options: JobOptions,
  outer: readonly SharedBudget[],
): Promise<AllowanceSpec> {
  const limits = { cost: forOneRun(options.maxCost), requests: forOneRun(options.maxRequests) };
  const budgets = [...periodBudgets(options), ...outer];
  if (budgets.length === 0 && options.quota === undefined) return { limits, ledgers: [] };

  const { root } = locateCache(options.cacheDir);
  const scope =
    options.quota === undefined ? `output ${await realpath(String(flags.output))}` : `quota ${options.quota}`;
  const rates = { requests: options.rate, tokens: options.tokenRate };
  return {
    limits,
    ledgers: budgets.map((budget) => ({
      folder: join(root, 'spending', hashValue(budget.scope ?? scope), budget.unit),
      budget,
    })),
    quota: options.quota === undefined ? undefined : { folder: join(root, 'quotas', hashValue(scope)), rates },
  };
}
