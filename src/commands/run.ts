// `run`: bucketize, enrich and merge through a work folder, skipping whatever is already there.

import { failure, type Summary, toBucketlineError } from '../common/errors.js';
import { openDataset } from '../dataset/dataset.js';
import { combineStamps } from '../dataset/format.js';
import type { Lease } from '../dataset/lease.js';
import { WORK } from '../dataset/output-file.js';
import { withIndexFor } from '../dataset/range-index.js';
import { endRefresh } from '../dataset/refresh.js';
import type { Plugin } from '../engine/plugin.js';
import { withCommandContext } from '../job/context.js';
import { type Job, withRefresh } from '../job/job.js';
import { planEnrichment } from '../job/plan.js';
import { pluginOptions, withJob } from '../job/resolve.js';
import { checkFailedRows, RunStats } from '../job/stats.js';
import { runOptions } from '../options.js';
import { estimateEnrichment } from '../stages/enrich/dry-run.js';
import { type Enriched, localRunner } from '../stages/enrich/shard-runner.js';
import { mergedTable } from '../stages/merge/merged-table.js';
import { planMerge } from '../stages/merge/plan.js';
import { remove, stat } from '../storage/files.js';
import { join } from '../storage/paths.js';
import { readRequest } from './request.js';
import { findFinished, planRun, type RunWork, resumeLegacyRun, stampFor } from './run/plan.js';
import { type Run, resolveRun } from './run/resolve.js';

export async function run(plugin: string | Plugin, given: { input: unknown }, runner = localRunner): Promise<Summary> {
  const started = performance.now();
  const { options, hooks } = readRequest(runOptions, given, ['input', ...Object.keys(pluginOptions(plugin))]);
  return withCommandContext(options.maxTime, hooks, async (context) => {
    const run = await resolveRun({ plugin, given, options, runner }, context);
    return withJob(run.definition, context, async (loaded) => {
      const job = await resumeLegacyRun(run, loaded);
      const stats = new RunStats(job, started, run.rows);
      return options.dryRun ? estimate(run, job, stats) : stats.withSummary(() => execute(run, job, stats));
    });
  });
}

/** The buckets go to a temporary folder, so that the count is exactly that of a real run. */
async function estimate(run: Run, job: Job, stats: RunStats): Promise<Summary> {
  const plan = await planRun(run, await withRefresh(job, run.output.workFolder), await run.scratch());
  if (plan.kind === 'enrich')
    return estimateEnrichment(await planEnrichment(plan.job, plan.buckets, run.enrichedFolder, plan.merged), stats);
  stats.addUpToDate(plan.stamp);
  const { requests, tokens } = job.settings.rates;
  return { ...stats.summary, dryRun: true, estimatedSeconds: (requests ?? tokens) ? 0 : null };
}

async function execute(run: Run, job: Job, stats: RunStats): Promise<void> {
  const { output } = run;
  const { workFolder } = output;
  // With nothing to do and nothing to clean up, nothing is written, not even a lease.
  const isClean = !job.options.refresh && !(await stat(workFolder));
  const finished = isClean && findFinished(run, job, await output.readPrevious());
  if (finished) return stats.addUpToDate(finished);

  await output.withLease(async (lease) => {
    const plan = await planRun(run, await withRefresh(job, workFolder, lease), join(workFolder, WORK.buckets));
    if (plan.kind === 'enrich') await enrichAndMerge(run, plan, stats, lease);
    else stats.addUpToDate(plan.stamp);
    await endRefresh(workFolder, job.spec.shard);
    checkFailedRows(stats.summary, job, output.target.output);
    if (output.needsWorkFolderToRetry && stats.summary.failed > 0) return;
    for (const name of Object.values(WORK)) await remove(join(workFolder, name));
  });
}

async function enrichAndMerge(
  run: Run,
  { job, buckets, merged }: RunWork,
  stats: RunStats,
  lease: Lease,
): Promise<void> {
  const { output } = run;
  const destination = { output: run.enrichedFolder, overwrite: true };
  const request = { job, input: buckets, destination, stats, merged, isRefreshApplied: true };
  const { plan, buckets: files } = (await run.runner.run(request)) as Enriched;
  if (output.target.append) checkBeforeAppend(stats.summary, job, output.target.output);

  const enriched = await openDataset(plan.path, plan.manifest, files);
  const stamp = combineStamps(enriched.stamps, stampFor(run, plan.job, buckets));
  const mergePlan = planMerge([withIndexFor(output.target.format, enriched)], run.drop);
  await output.write(lease, mergedTable(mergePlan, stamp.rows, job.hooks), stamp);
}

/** Rows that were appended stay as they are, so too many failed ones hold all of them back. */
function checkBeforeAppend(summary: Summary, job: Job, output: string): void {
  try {
    checkFailedRows(summary, job, output);
  } catch (error) {
    const { message, remedy } = toBucketlineError(error);
    throw failure(`Nothing was appended: ${message}`, remedy);
  }
}
