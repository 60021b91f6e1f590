// `run`: splits a table into buckets, enriches them and writes one table, skipping whatever is already there.

import type { Summary } from '../common/errors.js';
import type { Lease } from '../dataset/lease.js';
import { STATE_FOLDER } from '../dataset/manifest.js';
import { endRefresh } from '../dataset/refresh.js';
import type { TableWriter } from '../formats/table-writer.js';
import { withCommandContext } from '../job/context.js';
import { applyRefresh, type Job, type JobSpec, keepsAnswersBeside } from '../job/job.js';
import { planEnrichment } from '../job/plan.js';
import { pluginOptions, type StepContext, withJob } from '../job/resolve.js';
import { RunStats, throwIfTooManyFailed } from '../job/stats.js';
import { runOptions } from '../options.js';
import { collectLeftovers } from '../stages/enrich/batch-api/run-batches.js';
import { estimateEnrichment } from '../stages/enrich/dry-run.js';
import { localRunner, UnsharedInputError } from '../stages/enrich/shard-runner.js';
import { stat } from '../storage/files.js';
import { join } from '../storage/paths.js';
import { parseCallOptions } from './call-options.js';
import { takeOverEarlierAppend } from './run/earlier-append.js';
import { bucketizeAndPlan, chooseLegacyRun, findFinished } from './run/plan.js';
import { type ResolvedRun, resolveRun, withChunkModel } from './run/resolve.js';
import { projectWholeTable, warnOfReplacing } from './run/trial.js';
import { bucketsFolder, removeWork, startsAfresh } from './run/work-folder.js';
import { writeInOnePass, writeThroughFolder } from './run/write-output.js';

export async function run(
  plugin: JobSpec['plugin'],
  given: { input: unknown },
  runner = localRunner,
  { writer, ...step }: StepContext & { writer?: TableWriter } = {},
): Promise<Summary> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(runOptions, given, ['input', ...Object.keys(pluginOptions(plugin))]);
  return withCommandContext(options.maxTime, hooks, async (context) => {
    const unloaded = await resolveRun({ plugin, given, options, runner, writer }, context);
    return withJob(unloaded.definition, { ...context, ...step }, async (loaded) => {
      const resolved = withChunkModel(unloaded, loaded);
      const job = await chooseLegacyRun(resolved, loaded);
      const stats = new RunStats(job, started, resolved.rows);
      if (options.dryRun) return estimate(resolved, job, stats);
      return stats.withSummary(() => execute(resolved, job, stats));
    });
  });
}

/** Any files of buckets go to a temporary folder, so that the count is exactly that of a real run. */
async function estimate(run: ResolvedRun, job: Job, stats: RunStats): Promise<Summary> {
  const plan = await bucketizeAndPlan(run, await applyRefresh(job, run.output.workFolder), await run.scratch());
  if (plan.kind === 'enrich') {
    const folder = (await startsAfresh(run)) ? await run.scratch() : run.enrichedFolder;
    return estimateEnrichment(await planEnrichment(plan.job, plan.buckets, folder, plan), stats);
  }
  stats.addUpToDate(plan.stamp);
  const hasRateLimit = (job.options.rate ?? job.options.tokenRate) !== undefined;
  return { ...stats.summary, dryRun: true, estimatedSeconds: hasRateLimit ? 0 : null };
}

async function updateOutput(run: ResolvedRun, job: Job, stats: RunStats, lease: Lease): Promise<void> {
  const plan = await bucketizeAndPlan({ ...run, passes: run.runner.passes?.({ job, lease }) }, job, bucketsFolder(run));
  if (plan.kind === 'enrich') return (plan.isOnePass ? writeInOnePass : writeThroughFolder)(run, plan, stats, lease);
  stats.addUpToDate(plan.stamp);
  await collectLeftovers({ job, stateFolder: join(run.enrichedFolder, STATE_FOLDER) }, lease, stats);
}

async function execute(run: ResolvedRun, job: Job, stats: RunStats): Promise<void> {
  const { output } = run;
  const { workFolder } = output;
  // With nothing to do and nothing to clean up, nothing is written, not even a lease.
  const canSkipLease = !job.options.refresh && !(await stat(workFolder));
  const finished = canSkipLease && findFinished(run, job, await output.readPrevious());
  if (finished) return stats.addUpToDate(finished);

  await output.withLease(async (lease) => {
    if (await startsAfresh(run)) await removeWork(run, job, false);
    await takeOverEarlierAppend(run, job);
    const afterWriting = await warnOfReplacing(run, job);
    const refreshed = await applyRefresh(job, workFolder, lease);
    await updateOutput(run, refreshed, stats, lease).catch((error: unknown) => {
      if (!(error instanceof UnsharedInputError)) throw error;
      job.hooks.onNote?.(`${error.message} So this machine reads the whole input and splits it for the executors.`);
      return updateOutput({ ...run, isInputUnshared: true }, refreshed, stats, lease);
    });
    await endRefresh(workFolder, job.spec.shard);
    await afterWriting(stats.summary.rows);
    stats.wholeTable = await projectWholeTable(run, job, stats);
    throwIfTooManyFailed(stats.summary, job, output.target.output);
    if (output.needsWorkFolderToRetry && stats.summary.failed > 0) return;
    await removeWork(run, job, keepsAnswersBeside(job) && !output.target.append);
  });
}
