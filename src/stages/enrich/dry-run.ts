import { SqliteStore } from '../../cache/sqlite-store.js';
import { type Summary, throwIfStopped } from '../../common/errors.js';
import { CostEstimator } from '../../engine/cost-estimator.js';
import type { EnrichPlan } from '../../job/plan.js';
import { type RunStats, roundCost } from '../../job/stats.js';
import { openAnswerStore } from './answer-tiers.js';
import { resultChecker } from './executors/rows.js';
import { countTableCalls } from './executors/tables.js';
import { readInput } from './read-input.js';

/** What executing a plan would send and cost. */
export async function estimateEnrichment(plan: EnrichPlan, stats: RunStats): Promise<Summary> {
  const { job, rows, tasks } = plan;
  const { plugin, settings, hooks } = job;
  stats.addPlan(plan);
  if (job.columns.table) {
    const requests = await countTableCalls(plan);
    const rate = settings.rates.requests;
    return {
      ...stats.summary,
      requests,
      dryRun: true,
      estimatedSeconds: rate ? requests / (rate * settings.allowance.share) : null,
    };
  }

  const answers = await openAnswerStore(plan);
  const seen = await SqliteStore.open({ path: '', namespace: '', label: '', readOnly: false });
  try {
    const estimator = new CostEstimator(plugin, settings, { answers, seen }, resultChecker(plan));
    let done = rows - stats.summary.pending;
    for await (const input of readInput(tasks, plan.schema)) {
      throwIfStopped(hooks.signal);
      await estimator.add(input.rows);
      done += input.rows.length;
      hooks.onProgress?.({ phase: 'count', done, total: rows });
    }
    const { outputTokens, ...estimate } = estimator.finish();
    const { cost, requests } = estimate;
    const { cost: maxCost = Infinity, requests: maxRequests = Infinity } = settings.allowance.limits;
    if ((cost ?? 0) > maxCost || requests > maxRequests)
      hooks.onWarning?.(
        `The job ${outputTokens > 0 ? 'may be' : 'is'} larger than the budget, which takes more than one run.`,
      );
    if (outputTokens > 0)
      hooks.onNote?.(
        'Each answer is counted at --max-tokens, so the tokens and the cost are the most that they can be.',
      );
    const before = stats.summary;
    return {
      ...before,
      ...estimate,
      cached: before.cached + estimate.cached,
      skipped: before.skipped + estimate.skipped,
      cost: cost && roundCost(cost),
      dryRun: true,
    };
  } finally {
    await Promise.all([answers.close(), seen.close()]);
  }
}
