// The two ways from the buckets of a `run` to its output.

import { failure, toBucketlineError } from '../../common/errors.js';
import { openDataset } from '../../dataset/dataset.js';
import type { Lease } from '../../dataset/lease.js';
import { combineStamps } from '../../dataset/manifest.js';
import { withPandasIndexFor } from '../../dataset/range-index.js';
import { isParquet, STDOUT } from '../../formats/output-formats.js';
import { BATCHES_FOLDER } from '../../job/batch-records.js';
import type { Job } from '../../job/job.js';
import { planEnrichment } from '../../job/plan.js';
import { ProgressRecorder } from '../../job/progress.js';
import { type RunStats, throwIfTooManyFailed } from '../../job/stats.js';
import { enrichTable, type TableRequest } from '../../stages/enrich/enrich-table.js';
import type { Enriched } from '../../stages/enrich/shard-runner.js';
import { mergedTable } from '../../stages/merge/merged-table.js';
import { planMerge } from '../../stages/merge/plan.js';
import { list } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { type Column, nameOf } from '../../table/columns.js';
import { type RunWork, stampFor } from './plan.js';
import type { ResolvedRun } from './resolve.js';

/** An append cannot be corrected later, so nothing is appended if the failures exceed `--max-failed`. */
function checkBeforeAppend({ output: { target } }: ResolvedRun, job: Job, stats: RunStats): void {
  try {
    if (target.append) throwIfTooManyFailed(stats.summary, job, target.output);
  } catch (error) {
    const { message, remedy } = toBucketlineError(error);
    throw failure(`Nothing was appended: ${message}`, remedy);
  }
}

function arrange({ drop, addedIndex }: ResolvedRun, columns: readonly Column[]): Column[] {
  const isLast = (column: Column): number => Number(nameOf(column) === addedIndex);
  return columns.filter((column) => !drop.includes(nameOf(column))).sort((a, b) => isLast(a) - isLast(b));
}

export async function writeInOnePass(run: ResolvedRun, work: RunWork, stats: RunStats, lease: Lease): Promise<void> {
  const { job, buckets } = work;
  const { output } = run;
  // The columns that folder names stand for are written as any other is.
  const input = { ...buckets, partitions: buckets.partitions.filter(({ isNumber }) => isNumber) };
  const plan = await planEnrichment(job, input, run.enrichedFolder, work);
  stats.addPlan(plan);
  const progress = await ProgressRecorder.start(output.workFolder, plan.manifest.buckets);
  const hasNoStamp = !isParquet(output.target.format);
  const request: TableRequest = {
    progress,
    isEager: output.target.output === STDOUT && hasNoStamp,
    hasNoStamp,
    arrange: (columns) => arrange(run, columns),
    describe: (typed) => stampFor(run, typed, buckets),
    check: () => checkBeforeAppend(run, job, stats),
    write: (content) => output.write(lease, content),
  };
  try {
    await enrichTable({ plan, lease, progress }, request, stats);
  } catch (error) {
    const { requests, pending, rows } = stats.summary;
    const hasBatches = (await list(join(plan.stateFolder, BATCHES_FOLDER)).catch(() => [])).length > 0;
    if (lease.lost.aborted) await progress.stop();
    else await (requests === 0 && pending === rows && !hasBatches ? progress.withdraw() : progress.save(false));
    throw error;
  }
  // Only failed rows make the work folder stay.
  await (stats.summary.failed > 0 ? progress.save(true) : progress.stop());
}

export async function writeThroughFolder(
  run: ResolvedRun,
  work: RunWork,
  stats: RunStats,
  lease: Lease,
): Promise<void> {
  const { job, buckets, sameRowsOutput, previousTable } = work;
  const { output } = run;
  const destination = { output: run.enrichedFolder, overwrite: true };
  const request = { job, input: buckets, destination, stats, sameRowsOutput, previousTable, isStageOfRun: true };
  const { plan, buckets: enrichedBuckets } = (await run.runner.run(request)) as Enriched;
  checkBeforeAppend(run, job, stats);

  const enriched = await openDataset(plan.path, plan.manifest, enrichedBuckets);
  const stamp = combineStamps(enriched.stamps, stampFor(run, plan.job, buckets));
  const numbers = enriched.partitions.flatMap(({ column, isNumber }) => (isNumber ? nameOf(column) : []));
  const drop = enriched.schema.columns.map(nameOf).filter((name) => [...run.drop, ...numbers].includes(name));
  const content = mergedTable(planMerge([withPandasIndexFor(output.target.format, enriched)], drop), stamp, job.hooks);
  // Where no task had work, Spark may be started only for this.
  const writeElsewhere = run.runner.writeDataFiles?.bind(run.runner, { plan, input: enriched, drop, lease });
  await output.write(lease, { ...content, writeElsewhere });
}
