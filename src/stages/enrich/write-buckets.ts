import pLimit from 'p-limit';
import { Condition } from '../../common/condition.js';
import type { StampedFile } from '../../dataset/dataset.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { SliceReader } from '../../formats/parquet/part-reader.js';
import { BucketWriter } from './bucket-writer.js';
import {
  BucketFailedError,
  type BucketSlice,
  type EnrichContext,
  type Executor,
  MAX_INPUT_BYTES,
  type PendingResults,
} from './executor.js';
import { InferenceBuffer } from './type-inference.js';

const ENCODES_AT_ONCE = 2;
const SYNCS_AT_ONCE = 8;

/**
 * Submits the slices to the executor, and writes each bucket when its results are back, in whatever order that is.
 * Resolves to the files that were written, by their paths in the dataset. If that is not all, the executor says why.
 */
export async function writeBuckets<Slice extends BucketSlice>(
  slices: Iterable<Slice> | AsyncIterable<Slice>,
  executor: Executor<Slice>,
  context: EnrichContext,
  folder: OutputFolder,
): Promise<Map<string, StampedFile>> {
  const { control } = executor;
  const { job, tasks } = context.plan;
  const encoding = pLimit(ENCODES_AT_ONCE);
  const syncing = pLimit(SYNCS_AT_ONCE);
  const changed = new Condition();
  const inference = new InferenceBuffer(context, executor);
  const written = new Map<string, StampedFile>();
  let rest: SliceReader | undefined;
  let open = 0;
  let inputBytes = 0;

  /** Made late, since an inferred type may change which columns are kept. */
  function restReader(): SliceReader {
    const { kept, reads } = context.plan.schema;
    rest ??= new SliceReader(kept.without(reads));
    return rest;
  }

  /** A step of writing. One that fails stops the run, and so does the caller's signal if a store has the answers. */
  function tryStep(limit: typeof encoding, step: () => Promise<unknown>): Promise<boolean> {
    const guarded = async (): Promise<boolean> => {
      changed.notify();
      if (job.hooks.signal?.aborted && executor.storesAnswers) return false;
      await step();
      return true;
    };
    return limit(guarded).catch((error: unknown) => {
      if (!(error instanceof BucketFailedError)) control.stop(error);
      return false;
    });
  }

  /** `before` resolves to whether all that comes before these rows is in the file. */
  async function add(
    writer: BucketWriter,
    source: Slice['source'],
    results: PendingResults,
    before: Promise<boolean>,
  ): Promise<boolean> {
    const isReady = (await results.done) && (await before);
    const isAdded = isReady && (await tryStep(encoding, () => writer.add(source, results, restReader())));
    results.close();
    // Results that failed give their room back at once, but the file is not discarded under a write.
    await before;
    return isAdded;
  }

  async function commit(writer: BucketWriter, isFilled: Promise<boolean>, isWhole = true): Promise<void> {
    open++;
    const isCommitted =
      (await isFilled) && isWhole && (await tryStep(syncing, async () => written.set(...(await writer.commit()))));
    if (!isCommitted) await writer.discard();
    open--;
    changed.notify();
  }

  function countUntil(released: Promise<unknown>, bytes = 0): void {
    inputBytes += bytes;
    void released.then(() => {
      inputBytes -= bytes;
      changed.notify();
    });
  }

  async function makeRoom(): Promise<void> {
    executor.flush?.();
    await inference.end();
    await changed.until(() => inputBytes < MAX_INPUT_BYTES);
  }

  for (const task of tasks)
    if (task.entry.rows === 0) void commit(new BucketWriter(task, context, folder), inference.isTyped);
  let current: { writer: BucketWriter; isFilled: Promise<boolean> } | undefined;
  try {
    for await (const slice of slices) {
      // When writing is the slow part, as with a full cache, reading further would only fill the spool.
      await changed.until(() => encoding.pendingCount + syncing.pendingCount < ENCODES_AT_ONCE);
      if (inputBytes >= MAX_INPUT_BYTES) await makeRoom();
      if (control.signal.aborted) break;
      const results = await executor.submit(slice);
      current ??= { writer: new BucketWriter(slice.task, context, folder), isFilled: inference.isTyped };
      current.isFilled = add(current.writer, slice.source, results, current.isFilled);
      countUntil(slice.source?.decoded ? current.isFilled : results.done, slice.bytes);
      if (slice.isLast) {
        void commit(current.writer, current.isFilled);
        current = undefined;
      }
      await inference.add(results, slice.length);
    }
    executor.flush?.();
  } catch (error) {
    control.stop(error);
  }
  await inference.end().catch((error: unknown) => control.stop(error));
  if (current) void commit(current.writer, current.isFilled, false);
  await changed.until(() => open === 0);
  await rest?.close();
  return written;
}
