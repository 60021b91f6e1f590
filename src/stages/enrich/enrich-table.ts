// Enriches a table in one pass: rows go to the output in order while later ones are still being asked for.

import { throwIfStopped } from '../../common/errors.js';
import { slicesIn } from '../../dataset/dataset.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { TableContent } from '../../dataset/table-output.js';
import { toRowGroups } from '../../formats/parquet/row-groups.js';
import { type Job, needsInference } from '../../job/job.js';
import type { ProgressRecorder } from '../../job/progress.js';
import type { RunStats } from '../../job/stats.js';
import { nameOf } from '../../table/columns.js';
import type { EnrichContext } from './executor.js';
import { type OrderedGroup, OrderedResults } from './ordered-results.js';
import { startStamp } from './previous-results.js';
import type { InputBatch } from './read-input.js';
import { type Arrange, RowAssembler } from './row-assembler.js';
import { explainStop, removeShardState, type Work, withExecutor } from './with-executor.js';

export interface TableRequest {
  arrange: Arrange;
  /** What the stamp says of the job, whose type may have been inferred. */
  describe(job: Job): Pick<Stamp, 'job' | 'input'> & Partial<Stamp>;
  progress: ProgressRecorder;
  /** Rows are given as soon as they are ready, however few. */
  isEager: boolean;
  /** A later run cannot take its answers from the output. */
  hasNoStamp: boolean;
  /** Is called when all rows have been given. If it throws, nothing is committed. */
  check?(): void;
  write(content: TableContent): Promise<unknown>;
}

async function writeRows(
  work: Work<InputBatch>,
  context: EnrichContext,
  { arrange, describe, progress, isEager, check, write }: TableRequest,
  stats: RunStats,
): Promise<void> {
  const { job, rows, tasks } = context.plan;
  const stamp = startStamp(job, { ...describe(job), rows }, tasks[0].previous);
  const results = new OrderedResults(work, context, { stamp, progress, isEager });
  let assembler = new RowAssembler(context.plan, arrange);

  async function* assembled<T>(assemble: (group: OrderedGroup) => AsyncIterable<T>): AsyncGenerator<T> {
    let done = 0;
    for await (const group of results.groups()) {
      throwIfStopped(job.hooks.signal);
      yield* assemble(group);
      done += group.rows;
    }
    if (done < rows) {
      if (!job.hooks.signal?.aborted) await results.countRest();
      throw explainStop(work.executor, 0);
    }
    await removeShardState(context.plan);
    check?.();
  }

  try {
    // Columns that cannot be read at all then cost nothing.
    for (const first of slicesIn(tasks[0].input).slice(0, 1)) await assembler.prefetch(first);
    if (!(await results.untilTyped())) throw explainStop(work.executor, 0);
    if (needsInference(job)) {
      await assembler.close();
      assembler = new RowAssembler(context.plan, arrange);
    }
    await write({
      schema: assembler.schema,
      stamp: Object.assign(stamp, describe(context.plan.job), { adds: context.plan.schema.results.map(nameOf) }),
      batches: () => assembled((group) => assembler.batches(group)),
      rowGroups: (compression) =>
        toRowGroups(
          assembled((group) => assembler.rowGroups(group, compression)),
          compression,
        ),
    });
  } finally {
    stats.addWritten(stamp);
    await results.close();
    await assembler.close();
  }
}

/** Executes a plan that has no buckets written, and writes none. Its plugin is no table function. */
export const enrichTable = (context: EnrichContext, request: TableRequest, stats: RunStats): Promise<void> =>
  withExecutor(
    context,
    stats,
    (work) => writeRows(work as Work<InputBatch>, context, request, stats),
    request.hasNoStamp,
  );
