// A cluster's tasks share rates and budgets as runs with one `--quota` do. What is only for this run lies in the mailbox.

import { randomUUID } from 'node:crypto';
import { locateCache } from '../../cache/location.js';
import { FileLedger } from '../../engine/limits/file-ledger.js';
import type { AllowanceSpec } from '../../engine/limits/shared-allowance.js';
import type { Job } from '../../job/job.js';
import { putFile, remove } from '../../storage/files.js';
import { isLocal, join } from '../../storage/paths.js';

const UNITS = ['cost', 'requests'] as const;

export function allowanceForTasks({ allowanceSpec, settings, plugin }: Job, mailbox: string): AllowanceSpec {
  const { limits, ledgers, quota } = allowanceSpec;
  const { rates } = settings;
  const forRun = UNITS.flatMap((unit) => {
    const amount = limits[unit];
    return amount === undefined ? [] : { folder: join(mailbox, 'spending', unit), budget: { unit, amount } };
  });
  const hasQuota = !plugin.local || !!quota || (rates.requests ?? rates.tokens) !== undefined;
  return {
    limits: {},
    ledgers: [...forRun, ...ledgers],
    quota: hasQuota ? { folder: quota?.folder ?? join(mailbox, 'quota'), rates, group: randomUUID() } : undefined,
  };
}

export async function hasRoom({ ledgers }: AllowanceSpec): Promise<boolean> {
  for (const { folder, budget } of ledgers) if ((await new FileLedger(folder, budget).readRoom()) <= 0) return false;
  return true;
}

/** At least what the tasks have spent, those that died included, if the run has a `--max-cost`. */
export async function readClaimedCost({ ledgers }: AllowanceSpec): Promise<number> {
  const own = ledgers.find(({ budget }) => budget.unit === 'cost' && !budget.period);
  return own ? own.budget.amount - (await new FileLedger(own.folder, own.budget).readRoom()) : 0;
}

/** A named quota or a period budget in a local folder holds only if every task sees it, which this file lets them check. */
export async function withCacheMarker<T>(job: Job, use: (marker?: string) => Promise<T>): Promise<T> {
  const { root } = locateCache(job.options.cacheDir);
  const { ledgers, quota } = job.allowanceSpec;
  if (!isLocal(root) || (ledgers.length === 0 && !quota)) return use();
  const marker = join(root, `driver-${randomUUID()}`);
  await putFile(marker, '');
  return use(marker).finally(() => remove(marker));
}
