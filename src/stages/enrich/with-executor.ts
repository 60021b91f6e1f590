// The life of an executor, whether its results go to a folder of buckets or to one table.

import { readAhead } from '../../common/concurrent.js';
import { BucketlineError, stopReason } from '../../common/errors.js';
import type { RunControl } from '../../engine/dispatch/dispatcher.js';
import { BudgetSpent } from '../../engine/limits/budget.js';
import { isOffline } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import { shardStateFolder, v1UncachedFolder } from '../../job/state-paths.js';
import { enrichProgress, type RunStats } from '../../job/stats.js';
import { remove } from '../../storage/files.js';
import { openAnswerStore } from './answer-tiers.js';
import { runBatches } from './batch-api/run-batches.js';
import { warnOfCutOffs } from './cut-offs.js';
import { requireAnswers } from './dry-run.js';
import type { BucketSlice, EnrichContext, Executor } from './executor.js';
import { ColumnExecutor } from './executors/columns.js';
import { createRowExecutor } from './executors/rows.js';
import { TableExecutor, wholeBuckets } from './executors/tables.js';
import { checkAccount } from './other-account.js';
import { usableTable } from './previous-files.js';
import { type InputBatch, readInput } from './read-input.js';
import { identifyRows } from './row-ids.js';
import { checkStoredVectors } from './stored-vectors.js';

const PROGRESS_MS = 200;

/** Stops the run when a signal fires. Returns the way to stop listening. */
export function stopOnAbort(control: RunControl, signal: AbortSignal): () => void {
  const stop = (): void => {
    const reason = stopReason(signal);
    control.stop(reason);
    // When the time is up or the lease is lost, there is no waiting for the last answers.
    if (reason.code !== 'interrupted') control.abandon();
  };
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  return () => signal.removeEventListener('abort', stop);
}

/** An executor, and the slices that it takes. */
export interface Work<Slice extends BucketSlice = BucketSlice> {
  executor: Executor<Slice>;
  slices: Iterable<Slice> | AsyncIterable<Slice>;
}

async function openRowExecutor(
  context: EnrichContext,
  stats: RunStats,
  hasSucceeded: boolean,
): Promise<Executor<InputBatch>> {
  const { plan } = context;
  const { job } = plan;
  const rowIds = job.options.everyRow ? (context.rowIds ?? (await identifyRows(plan))) : undefined;
  const store = await openAnswerStore(plan, stats, rowIds);
  try {
    if (isOffline(job)) await requireAnswers(plan, { answers: store, rowIds }, stats);
    else await Promise.all([checkAccount(plan, store.hasAnswers), warnOfCutOffs(plan)]);
    const attempts = isOffline(job) ? undefined : await runBatches(context, { store, rowIds }, stats);
    return await createRowExecutor(context, { store, rowIds, attempts }, hasSucceeded || stats.batches.answers > 0);
  } catch (error) {
    await store.close(true);
    throw error;
  }
}

async function chooseExecutor(
  context: EnrichContext,
  stats: RunStats,
  signal: AbortSignal,
): Promise<Work | Work<InputBatch>> {
  const { job, schema, tasks, finished, rows } = context.plan;
  const files = [...finished.values(), ...tasks.flatMap((task) => task.previous?.file ?? task.stale ?? [])];
  const stamps = [...files, usableTable(context.plan) ?? []].flat().map(({ stamp }) => stamp);
  // Whoever allows every row to fail does not want the run stopped because the first ones did.
  const hasSucceeded = stamps.some((stamp) => stamp.oldestAnswer !== null) || job.options.maxFailed(rows) >= rows;
  if (job.columns.table) return { executor: new TableExecutor(context, hasSucceeded), slices: wholeBuckets(tasks) };

  const rest = readAhead(readInput(tasks, schema));
  if (!job.plugin.vectorized) return { executor: await openRowExecutor(context, stats, hasSucceeded), slices: rest };
  const first: InputBatch | undefined = (await rest.next()).value;
  async function* all(): AsyncGenerator<InputBatch> {
    try {
      if (first) yield first;
      yield* rest;
    } finally {
      await rest.return(undefined);
    }
  }
  const executor = new ColumnExecutor(job, hasSucceeded);
  if (!first || (await executor.isVectorized(first, signal))) return { executor, slices: all() };
  await executor.close();
  return { executor: await openRowExecutor(context, stats, hasSucceeded), slices: all() };
}

/** Why not all rows were written, of which `buckets` were kept. A budget that got nothing done would get nothing done the next time either. */
export function explainStop({ control, counts, storesAnswers, failure }: Executor, buckets: number): unknown {
  const reason = control.signal.reason ?? failure;
  const isKept = buckets > 0 || (storesAnswers && counts.enriched + counts.failed > 0);
  if (!(reason instanceof BudgetSpent) || isKept || control.stats.requests === 0) return reason;
  const remedy = `It was too small to finish anything. Raise it, or lower ${storesAnswers ? '--batch-size' : '--bucket-size'}.`;
  return new BucketlineError('try-later', reason.message, remedy);
}

/**
 * Opens the executor for a plan's tasks, reports progress while `use` runs, and stops it on a signal. The new answers are
 * left beside the output if `use` throws, or if rows have failed and the output `hasNoStamp`.
 */
export function withExecutor<T>(
  context: EnrichContext,
  stats: RunStats,
  use: (work: Work) => Promise<T>,
  hasNoStamp = false,
): Promise<T> {
  const { job, reused } = context.plan;
  const { allowance } = job.settings;
  async function run(): Promise<T> {
    await checkStoredVectors(job, reused ? [reused] : []);
    const signals = [job.hooks.signal ?? [], context.lease.lost].flat();
    const { executor, slices } = (await chooseExecutor(context, stats, AbortSignal.any(signals))) as Work;
    async function* allSlices(): AsyncGenerator<BucketSlice> {
      yield* slices;
      allowance.quota?.endInput();
    }
    stats.track(executor);
    const redact = (text: string | undefined): string | undefined => text && job.secrets.redact(text);
    const report = (): void =>
      job.hooks.onProgress?.(
        enrichProgress(
          stats.summary,
          stats.waitingFor ?? executor.control.waitingFor,
          redact(executor.control.lastError),
        ),
      );
    const timer = setInterval(report, PROGRESS_MS);
    const listeners = signals.map((signal) => stopOnAbort(executor.control, signal));
    let isFinished = false;
    try {
      report();
      const result = await use({ executor, slices: allSlices() }).finally(report);
      isFinished = true;
      return result;
    } finally {
      clearInterval(timer);
      for (const stopListening of listeners) stopListening();
      await executor.close(!isFinished || (hasNoStamp && executor.counts.failed > 0));
    }
  }
  return run().finally(() => allowance.close?.());
}

/** Call when every row of the shard has been tried. */
export async function removeShardState({ stateFolder, job }: EnrichPlan): Promise<void> {
  const paths = [shardStateFolder, v1UncachedFolder].map((pathOf) => pathOf(stateFolder, job));
  for (const path of new Set(paths)) await remove(path);
}
