import { codeOf } from '../../common/errors.js';
import type { StampedFile } from '../../dataset/dataset.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { needsInference } from '../../job/job.js';
import { loadInferredType } from '../../job/plan.js';
import type { RunStats } from '../../job/stats.js';
import { collectLeftovers } from './batch-api/run-batches.js';
import type { EnrichContext } from './executor.js';
import { keepStaleBuckets } from './previous-files.js';
import { explainStop, removeShardState, withExecutor } from './with-executor.js';
import { writeBuckets } from './write-buckets.js';

type Files = Map<string, StampedFile>;

async function runTasks(context: EnrichContext, folder: OutputFolder, stats: RunStats): Promise<Files> {
  await keepStaleBuckets(context.plan);
  return withExecutor(context, stats, async ({ executor, slices }) => {
    const written = await writeBuckets(slices, executor, context, folder);
    for (const { stamp } of written.values()) stats.addWritten(stamp);
    if (written.size < context.plan.tasks.length) throw explainStop(executor, written.size);
    return written;
  });
}

/** Executes a shard's plan. Resolves to the files of all its buckets, by their paths in the dataset. */
export async function enrichShard(context: EnrichContext, folder: OutputFolder, stats: RunStats): Promise<Files> {
  const { job, tasks, finished, manifest } = context.plan;
  // An earlier dataset stays whole until there is a bucket to put in it, so a wrong key does not spoil it.
  if (!needsInference(job) && (await folder.isEmpty())) await folder.begin(manifest);
  try {
    const written = tasks.length > 0 ? await runTasks(context, folder, stats) : [];
    if (tasks.length === 0) await collectLeftovers(context.plan, context.lease, stats);
    await removeShardState(context.plan);
    return new Map([...finished, ...written]);
  } catch (error) {
    // A run that was only paused has made the dataset its own, and must not leave an older one looking finished.
    if (tasks.some((task) => !task.previous) && ['try-later', 'interrupted'].includes(codeOf(error) ?? ''))
      await loadInferredType(context.plan)
        .then((plan) => folder.begin(plan.manifest))
        .catch(() => {});
    throw error;
  }
}
