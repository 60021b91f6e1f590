import { type Summary, throwIfStopped } from '../../common/errors.js';
import type { Dataset, Stamped } from '../../dataset/dataset.js';
import { STATE_FOLDER } from '../../dataset/format.js';
import { SqliteStore } from '../../engine/cache/answer-store.js';
import { Forecast } from '../../engine/forecast.js';
import { join } from '../../storage/paths.js';
import type { Job } from './job.js';
import { OutputPlan } from './output-plan.js';
import { checkFor } from './row-driver.js';
import { JobAnswers } from './stores.js';
import { type Account, roundCost } from './summary.js';
import { countCalls } from './tables.js';
import { readPortions, survey } from './tasks.js';

/** What enriching `input` into `output` would send and cost. */
export async function dryRun(
  input: Dataset,
  output: string,
  job: Job,
  account: Account,
  merged?: Stamped,
): Promise<Summary> {
  const { plugin, settings, hooks } = job;
  const plan = await OutputPlan.make(input, job, output);
  const { arrangement, manifest } = plan;
  const { rows, tasks, finished } = await survey(input, output, manifest, job, merged);
  account.rows = rows;
  for (const stamp of finished) account.addFinished(stamp);
  if (job.layout.table) {
    const requests = await countCalls(tasks, arrangement, job);
    const { requests: rate } = settings.rates;
    return {
      ...account.summary,
      requests,
      dryRun: true,
      estimatedSeconds: rate ? requests / (rate * settings.share) : null,
    };
  }

  const answers = await JobAnswers.open(job, join(output, STATE_FOLDER));
  const seen = await SqliteStore.open({ path: '', job: '', label: '', readOnly: false });
  try {
    const forecast = new Forecast(plugin, settings, { answers, seen }, checkFor(plan));
    let done = rows - account.summary.pending;
    for await (const portion of readPortions(tasks, arrangement)) {
      throwIfStopped(hooks.signal);
      await forecast.add(portion.rows);
      done += portion.rows.length;
      hooks.onProgress?.({ phase: 'count', done, total: rows });
    }
    const { inputs, cached, skipped, failed, requests, tokens, outputTokens, cost, seconds, firstRequest } =
      forecast.finish();
    const { maxCost = Number.POSITIVE_INFINITY, maxRequests = Number.POSITIVE_INFINITY } = settings;
    if ((cost ?? 0) > maxCost || requests > maxRequests)
      hooks.onWarning?.(
        `The job ${outputTokens > 0 ? 'may be' : 'is'} larger than the budget, which takes more than one run.`,
      );
    if (outputTokens > 0)
      hooks.onNote?.(
        'Each answer is counted at --max-tokens, so the tokens and the cost are the most that they can be.',
      );
    const before = account.summary;
    return {
      ...before,
      cached: before.cached + cached,
      skipped: before.skipped + skipped,
      failed,
      pending: inputs,
      requests,
      tokens,
      cost: cost && roundCost(cost),
      dryRun: true,
      firstRequest,
      estimatedSeconds: seconds && Math.round(1000 * seconds) / 1000,
    };
  } finally {
    await Promise.all([answers.close(), seen.close()]);
  }
}
