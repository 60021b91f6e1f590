import { BucketlineError, type Summary } from '../../common/errors.js';
import { formatCost, plural } from '../../common/format.js';
import { CostEstimator, type Estimate } from '../../engine/cost-estimator.js';
import { findRoom } from '../../engine/limits/allowance.js';
import type { EnrichPlan } from '../../job/plan.js';
import { type RunStats, roundCost } from '../../job/stats.js';
import { openAnswerStore } from './answer-tiers.js';
import { withAttempts } from './batch-api/attempts.js';
import { countTableCalls } from './executors/tables.js';
import { identifyRows } from './row-ids.js';
import { type Scan, scanInputs } from './scan.js';

type Sources = Pick<Scan, 'answers' | 'attempts' | 'rowIds'>;

/** `pending` counts the distinct inputs that would be sent, and the rows that are `submitted`. */
type Counted = Estimate & Pick<Summary, 'pending' | 'cached' | 'skipped' | 'failed'> & { submitted: number };

const rounded = (cost: number | null): number | null => cost && roundCost(cost);

/** What executing a plan would send and cost. */
export async function estimateEnrichment(plan: EnrichPlan, stats: RunStats): Promise<Summary> {
  const { job } = plan;
  const { settings, hooks } = job;
  const { batchApi } = job.plugin;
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

  const rowIds = job.options.everyRow ? await identifyRows(plan) : undefined;
  const answers = await openAnswerStore(plan, stats, rowIds);
  const { outputTokens, costAt, submitted, ...counts } = await withAttempts(plan, (attempts) =>
    countMissing(plan, { answers, attempts, rowIds }, stats),
  ).finally(() => answers.close());
  const [directCost, batchCost] = [settings.price, batchApi?.price].map((price) => rounded(costAt(price)));
  const estimate = batchApi?.isOn
    ? { ...counts, cost: batchCost, requests: counts.pending - submitted, estimatedSeconds: null }
    : { ...counts, cost: directCost };
  const { cost: maxCost = Infinity, requests: maxRequests = Infinity } = await findRoom(settings.allowance);
  if ((estimate.cost ?? 0) > maxCost || estimate.requests > maxRequests)
    hooks.onWarning?.(
      `The job ${outputTokens > 0 ? 'may be' : 'is'} larger than the budget, which takes more than one run.`,
    );
  if (outputTokens > 0)
    hooks.onNote?.('Each answer is counted at --max-tokens, so the tokens and the cost are the most that they can be.');
  return {
    ...stats.summary,
    ...estimate,
    ...(submitted > 0 && { submitted }),
    ...(batchApi && { directCost, batchCost }),
    dryRun: true,
  };
}

/** Counts the inputs that have no answer. The rows that `stats` has counted are included. */
async function countMissing(plan: EnrichPlan, sources: Sources, stats: RunStats): Promise<Counted> {
  const { job, rows } = plan;
  const before = stats.summary;
  const estimator = new CostEstimator(job.plugin, job.settings);
  let done = rows - before.pending;
  const { cached, repeated, skipped, failed, missing, submitted } = await scanInputs(plan, {
    ...sources,
    onMissing: (inputs, bucket) => estimator.add(inputs, bucket),
    onRows(_, count) {
      done += count;
      job.hooks.onProgress?.({ phase: 'count', done, total: rows });
    },
  });
  return {
    ...estimator.finish(),
    pending: missing + submitted,
    submitted,
    cached: before.cached + cached + repeated,
    skipped: before.skipped + skipped,
    failed,
  };
}

/** For `--offline`: throws unless every input has a stored answer. */
export async function requireAnswers(plan: EnrichPlan, sources: Sources, stats: RunStats): Promise<void> {
  const { pending, cached, skipped, failed, requests, costAt, outputTokens } = await countMissing(plan, sources, stats);
  if (pending === 0) return;
  const counts = { ...stats.summary, pending, cached, skipped, failed };
  stats.replaceCounts(() => counts);
  const cost = costAt(plan.job.settings.price);
  const price = cost === null ? '' : ` and cost ${outputTokens > 0 ? 'at most ' : ''}${formatCost(cost)}`;
  throw new BucketlineError(
    'try-later',
    `--offline: no answer is stored for ${plural(pending, 'input')}, which would take ${plural(requests, 'request')}${price}.`,
    'Run the same command without --offline, where it has its key and the same cache or output.',
  );
}
