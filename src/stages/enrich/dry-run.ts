import type { AnswerSource } from '../../cache/answer-store.js';
import { SegmentStore } from '../../cache/segment-store.js';
import { BucketlineError, type Summary, throwIfStopped } from '../../common/errors.js';
import { formatCost, plural } from '../../common/format.js';
import { CostEstimator, type Estimate } from '../../engine/cost-estimator.js';
import { findRoom } from '../../engine/limits/allowance.js';
import type { EnrichPlan } from '../../job/plan.js';
import { type RunStats, roundCost } from '../../job/stats.js';
import { join } from '../../storage/paths.js';
import { openAnswerStore } from './answer-tiers.js';
import { resultChecker } from './executors/rows.js';
import { countTableCalls } from './executors/tables.js';
import { readInput, rowsOf } from './read-input.js';
import { identifyRows } from './row-ids.js';

/** What executing a plan would send and cost. */
export async function estimateEnrichment(plan: EnrichPlan, stats: RunStats): Promise<Summary> {
  const { job } = plan;
  const { settings, hooks } = job;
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

  const rowIds = job.options.everyRow ? await identifyRows(plan, join(await job.scratch(), 'row-ids')) : undefined;
  const answers = await openAnswerStore(plan, stats, rowIds);
  const { outputTokens, ...estimate } = await countMissing(plan, answers, rowIds, stats).finally(() => answers.close());
  const { cost: maxCost = Infinity, requests: maxRequests = Infinity } = await findRoom(settings.allowance);
  if ((estimate.cost ?? 0) > maxCost || estimate.requests > maxRequests)
    hooks.onWarning?.(
      `The job ${outputTokens > 0 ? 'may be' : 'is'} larger than the budget, which takes more than one run.`,
    );
  if (outputTokens > 0)
    hooks.onNote?.('Each answer is counted at --max-tokens, so the tokens and the cost are the most that they can be.');
  return { ...stats.summary, ...estimate, dryRun: true };
}

/** Counts the inputs that have no answer. The rows that `stats` has counted are included. */
async function countMissing(
  plan: EnrichPlan,
  answers: AnswerSource,
  rowIds: string | undefined,
  stats: RunStats,
): Promise<Estimate> {
  const { job, rows, tasks } = plan;
  const { plugin, settings, hooks } = job;
  const before = stats.summary;
  const seen = await SegmentStore.openTemporary(await job.scratch());
  try {
    const estimator = new CostEstimator(plugin, settings, { answers, seen }, resultChecker(plan));
    let done = rows - before.pending;
    for await (const input of readInput(tasks, plan.schema)) {
      throwIfStopped(hooks.signal);
      await estimator.add(await rowsOf(input, rowIds));
      done += input.rows.length;
      hooks.onProgress?.({ phase: 'count', done, total: rows });
    }
    const { cached, skipped, cost, ...estimate } = estimator.finish();
    return {
      ...estimate,
      cached: before.cached + cached,
      skipped: before.skipped + skipped,
      cost: cost && roundCost(cost),
    };
  } finally {
    await seen.close();
  }
}

/** For `--offline`: throws unless every input has a stored answer. */
export async function requireAnswers(
  plan: EnrichPlan,
  answers: AnswerSource,
  rowIds: string | undefined,
  stats: RunStats,
): Promise<void> {
  const { pending, cached, skipped, failed, requests, cost, outputTokens } = await countMissing(
    plan,
    answers,
    rowIds,
    stats,
  );
  if (pending === 0) return;
  const counts = { ...stats.summary, pending, cached, skipped, failed };
  stats.replaceCounts(() => counts);
  const price = cost === null ? '' : ` and cost ${outputTokens > 0 ? 'at most ' : ''}${formatCost(cost)}`;
  throw new BucketlineError(
    'try-later',
    `--offline: no answer is stored for ${plural(pending, 'input')}, which would take ${plural(requests, 'request')}${price}.`,
    'Run the same command without --offline, where it has its key and the same cache or output.',
  );
}
