import { mapAll } from '../../../common/concurrent.js';
import { type BucketlineError, failure, throwIfStopped } from '../../../common/errors.js';
import { formatCount } from '../../../common/format.js';
import { clip, textOf } from '../../../common/text.js';
import { slicesIn } from '../../../dataset/dataset.js';
import { bucketNameOf } from '../../../dataset/file-output.js';
import { partitionValuesOf } from '../../../dataset/partitions.js';
import { needsInference } from '../../../job/job.js';
import type { OutputSchema } from '../../../job/output-schema.js';
import type { EnrichPlan, Task } from '../../../job/plan.js';
import type { ChunkResults } from '../../../plugins/built-in-plugin.js';
import { type Batch, joinBatches, joinSpans } from '../../../table/batch.js';
import { findClash, nameOf } from '../../../table/columns.js';
import { RowGroupBuilder } from '../../../table/row-group-builder.js';
import { leafArray } from '../../../table/shred.js';
import { columnReader } from '../../../table/values.js';
import {
  BucketFailedError,
  type BucketSlice,
  type EnrichContext,
  type Executor,
  type PendingResults,
  type ResultRowGroup,
  resultsInBatch,
  type TakeOptions,
} from '../executor.js';
import { groupRows } from '../groups.js';
import { VectorizedExecutor } from './vectorized.js';

/** So many failed buckets with none that worked show the job to be at fault. */
const MAX_FAILED_BUCKETS = 20;
/** Buckets are held for the sake of inferring their type until they make this many rows. */
const SAMPLE_WINDOW_ROWS = 100_000;

interface BucketWork {
  task: Task;
  results: Array<{ from: number; results: ChunkResults }>;
  hasFailed?: boolean;
}

/** A table function gets each bucket whole. The executor reads it when it has room. */
export const wholeBuckets = (tasks: readonly Task[]): BucketSlice[] =>
  tasks.filter(({ entry }) => entry.rows > 0).map((task) => ({ task, length: task.entry.rows, isLast: true }));

async function readGroups({ input }: Task, { job, schema }: EnrichPlan): Promise<ReturnType<typeof groupRows>> {
  const batches = await mapAll(slicesIn(input), (slice) => schema.reads.read(slice), 2);
  return groupRows(joinBatches(batches), job.columns.table?.groupBy ?? []);
}

/** How often the function would be called. */
export async function countTableCalls(plan: EnrichPlan): Promise<number> {
  let calls = 0;
  for (const { task } of wholeBuckets(plan.tasks)) {
    throwIfStopped(plan.job.hooks.signal);
    calls += plan.job.columns.table?.groupBy.length ? (await readGroups(task, plan)).ends.length : 1;
  }
  return calls;
}

function describeGroup(batch: Batch, row: number, groupBy: readonly string[]): string {
  const keys = groupBy.map(
    (name) => `${name}=${clip(textOf(columnReader(batch, findClash(batch.columns, name))(row)), 60)}`,
  );
  return keys.length > 0 ? ` (${keys.join(', ')})` : '';
}

/** A column that a folder name stands for can hold only that folder's value. */
function findPartitionMismatch(batch: Batch, { entry }: Task, { partitions }: OutputSchema): string | undefined {
  const stored = partitionValuesOf(partitions, entry);
  const wrong = partitions.find(({ column }, index) => {
    const position = findClash(batch.columns, nameOf(column));
    if (position < 0) return false;
    const own = textOf(
      columnReader({ columns: [column], leaves: [[leafArray(column.node, [stored[index]])]], rows: 1 }, 0)(0),
    );
    const read = columnReader(batch, position);
    for (let row = 0; row < batch.rows; row++) if (textOf(read(row)) !== own) return true;
    return false;
  });
  return (
    wrong &&
    `The result has other values for "${nameOf(wrong.column)}" than the bucket's folder. Give that column another name.`
  );
}

/** Runs a table function: each bucket, or each group in it, becomes a table of any length. */
export class TableExecutor extends VectorizedExecutor implements Executor {
  readonly #context: EnrichContext;
  readonly #hasSucceeded: boolean;
  readonly #errors: string[] = [];
  readonly #open = { buckets: 0, rows: 0 };

  constructor(context: EnrichContext, hasSucceeded: boolean) {
    super(context.plan.job, hasSucceeded);
    this.#context = context;
    this.#hasSucceeded = hasSucceeded;
  }

  get hasRoom(): boolean {
    const { buckets, rows } = this.#open;
    return buckets <= this.plugin.concurrency || (needsInference(this.#context.plan.job) && rows < SAMPLE_WINDOW_ROWS);
  }

  get failure(): BucketlineError | undefined {
    const { length, 0: first } = this.#errors;
    if (length === 0) return undefined;
    return failure(
      length === 1 ? first : `${formatCount(length)} buckets failed. The first: ${first}`,
      'Fix the cause and run the same command again. Finished buckets are kept unless the code changes.',
    );
  }

  async submit({ task, length }: BucketSlice): Promise<PendingResults> {
    await this.untilRoom();
    const work: BucketWork = { task, results: [] };
    let heldRows = length;
    this.#open.buckets++;
    this.#open.rows += length;
    const done = this.#call(work).then((isDone) => {
      // A bucket with no results takes no room while it waits for their type.
      if (work.results.every(({ results }) => results.isEmpty))
        [this.#open.rows, heldRows] = [this.#open.rows - length, 0];
      return isDone;
    });
    return {
      done,
      addTo(inference) {
        for (const { results } of work.results) inference.add(results.sample);
      },
      take: (options) => this.#take(work, options),
      close: () => {
        this.#open.buckets--;
        this.#open.rows -= heldRows;
        this.changed.notify();
      },
    };
  }

  #fail(work: BucketWork, error: string, group = ''): void {
    if (work.hasFailed) return;
    work.hasFailed = true;
    const bucket = bucketNameOf(work.task.entry.path);
    this.#errors.push(`The function failed on ${bucket}${group}: ${error}`);
    if (this.#errors.length >= MAX_FAILED_BUCKETS && this.counts.enriched === 0 && !this.#hasSucceeded)
      this.control.stop(this.failure);
  }

  /** Resolves to whether every group has its result. */
  async #call(work: BucketWork): Promise<boolean> {
    const { plan } = this.#context;
    if (this.control.signal.aborted) return false;
    try {
      const { batch, ends } = await readGroups(work.task, plan);
      const startOf = (group: number): number => ends[group - 1] ?? 0;
      const isDone = await this.run([[0, ends.length]], {
        call: async (from, to, signal) => {
          if (work.hasFailed) return { done: to - from };
          const start = startOf(from);
          const rows = joinSpans([{ batch, from: start, to: startOf(to) }]);
          const groupEnds = ends.slice(from, to).map((end) => end - start);
          const outcome = await this.plugin.call(
            { batch: rows, bucket: work.task.entry.path, number: from, start, groupEnds },
            signal,
          );
          if (outcome.results) work.results.push({ from, results: outcome.results });
          return outcome;
        },
        failed: (group, error) =>
          this.#fail(work, error, describeGroup(batch, startOf(group), plan.job.columns.table?.groupBy ?? [])),
      });
      work.results.sort((a, b) => a.from - b.from);
      return isDone && !work.hasFailed;
    } catch (error) {
      this.control.stop(error);
      return false;
    }
  }

  async *#take(work: BucketWork, { schema, stamp }: TakeOptions): AsyncGenerator<ResultRowGroup> {
    const groups = new RowGroupBuilder();
    for (const { results } of work.results) {
      const batch = results.typed();
      const [error = findPartitionMismatch(batch, work.task, schema)] = results.errors.values();
      if (error !== undefined) {
        this.#fail(work, error);
        throw new BucketFailedError(error);
      }
      for (const group of groups.add({ ...batch, columns: schema.results })) yield resultsInBatch(group);
    }
    for (const group of groups.flush()) yield resultsInBatch(group);
    stamp.oldestAnswer = Date.now();
    this.counts.enriched += work.task.entry.rows;
  }
}
