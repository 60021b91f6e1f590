// An executor's side of enriching a shard.

import { codeOf, describeError, failure, throwIfStopped } from '../../common/errors.js';
import { sleep } from '../../common/timers.js';
import { readStamped, type StampedFile } from '../../dataset/dataset.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { serializeTable } from '../../formats/parquet/serialize-table.js';
import { withCommandContext } from '../../job/context.js';
import { type Job, withId } from '../../job/job.js';
import { withLegacyIdentity } from '../../job/legacy-identity.js';
import { defineJob, withJob } from '../../job/resolve.js';
import { RunStats } from '../../job/stats.js';
import { enrichShard } from '../../stages/enrich/enrich-shard.js';
import { type EnrichRequest, planShard, takeOutput } from '../../stages/enrich/shard-runner.js';
import { storedVectorLengths } from '../../stages/enrich/stored-vectors.js';
import { stat } from '../../storage/files.js';
import { dirname } from '../../storage/paths.js';
import type { Attempt, Outcome } from './attempt.js';
import { isOver } from './mailbox.js';
import { openShardInput } from './shard-input.js';
import type { EnrichResult, EnrichWork } from './task-spec.js';

const LEASE_POLL_MS = 1000;

export const SHIP_MORE =
  'Files and variables that your code reads reach the executors by --spark-include and --spark-env.';
export const SHARE_CACHE =
  '--quota and budgets over a period are kept there. Give --cache-dir on s3://, or on a disk that every machine mounts.';

/** Waits while another attempt at the shard holds the lease: a dead one's expires, and a live one will finish. */
async function waitForLease(attempt: Attempt, request: EnrichRequest): Promise<OutputFolder> {
  const { signal } = request.job.hooks;
  for (let unexplained = 0; ; await sleep(LEASE_POLL_MS, signal)) {
    throwIfStopped(signal);
    try {
      return await takeOutput(request);
    } catch (error) {
      if (codeOf(error) !== 'try-later') throw error;
      const isOurs = (await attempt.readOtherAttempts()).some((other) => !isOver(other));
      if (!isOurs && ++unexplained > 3) throw error;
    }
  }
}

async function describeFiles(job: Job, files: ReadonlyMap<string, StampedFile>): Promise<EnrichResult> {
  const parts = [...files.values()];
  const { value: vectorLength } = await storedVectorLengths(job, parts).next();
  return { buckets: [...files.keys()], files: serializeTable({ schema: parts[0].schema, parts }), vectorLength };
}

async function enrich(request: EnrichRequest, folder: OutputFolder, rowIds: string | undefined): Promise<Outcome> {
  const { job, stats } = request;
  try {
    const plan = await planShard(request, folder);
    const context = { plan, lease: folder.lease, taskFolder: await job.scratch(), rowIds };
    const files = await enrichShard(context, folder, stats);
    return { result: await describeFiles(context.plan.job, files) };
  } catch (error) {
    const isRefused = job.settings.allowance.ledgers?.some(({ isExhausted }) => isExhausted);
    const kind = isRefused && codeOf(error) === 'try-later' ? 'budget' : undefined;
    return { error: { ...describeError(error), kind } };
  }
}

async function runUnderLease(attempt: Attempt, request: EnrichRequest, rowIds: string | undefined): Promise<boolean> {
  const folder = await waitForLease(attempt, request);
  try {
    if (!(await attempt.begin())) return true;
    attempt.summarize = () => request.stats.summary;
    const outcome = await enrich(request, folder, rowIds);
    const isCutOff = ('error' in outcome && outcome.error.code === 'interrupted') || folder.lease.lost.aborted;
    // Before the lease is given up, so that whoever gets it next knows that there is nothing left to do.
    await (isCutOff ? attempt.leave() : attempt.end(outcome));
    return !isCutOff;
  } finally {
    await folder.release();
  }
}

/** The job under the driver's id. It throws if this machine has made another job of the same spec. */
function matchDriver(loaded: Job, { untypedId }: EnrichWork): Job {
  const job = [loaded, withLegacyIdentity(loaded)].find((each) => each.untypedId === untypedId);
  if (!job && !loaded.plugin.hasLocalIdentity)
    throw failure('The code or the model is not the same as on the driver.', SHIP_MORE);
  return withId(job ?? loaded, untypedId);
}

/** Resolves to whether the shard is finished for this round, by this attempt or another. */
export async function runEnrichTask(work: EnrichWork, attempt: Attempt): Promise<boolean> {
  const { deadline, destination, allowance, notBefore, cacheMarker, previousFolders } = work;
  if (cacheMarker && !(await stat(cacheMarker)))
    throw failure(`It cannot see the driver's cache folder, ${dirname(cacheMarker)}.`, SHARE_CACHE);
  const timeLeft = deadline && { ms: Math.max(1, deadline.at - Date.now()), text: deadline.text };
  return withCommandContext(timeLeft, attempt.hooks, async (context) => {
    const { input, previousTable } = await openShardInput(attempt, context.scratch);
    const shard = { index: attempt.shard, count: work.shards };
    const definition = await defineJob({ ...work.job, shard }, input.schema.columns, context.hooks);
    return withJob(definition, { ...context, allowance, notBefore }, async (loaded) => {
      const job = matchDriver(loaded, work);
      const sameRowsOutput = work.sameRowsOutput === undefined ? undefined : await readStamped(work.sameRowsOutput);
      const stats = new RunStats(job, performance.now());
      const earlier = { sameRowsOutput, previousTable, previousFolders };
      const request = { job, input, destination, stats, ...earlier, isStageOfRun: true };
      return runUnderLease(attempt, request, work.rowIds);
    });
  });
}
