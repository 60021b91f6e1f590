// Puts results that arrive in any order into the order of their rows.

import { setImmediate } from 'node:timers/promises';
import { collect } from '../../common/concurrent.js';
import { Condition } from '../../common/condition.js';
import { free } from '../../common/memory.js';
import type { Stamp } from '../../dataset/manifest.js';
import { Spool } from '../../engine/spool.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import { decodeColumns, encodeBatch } from '../../formats/parquet/encode.js';
import type { RowGroupSlice } from '../../formats/parquet/file-meta.js';
import { needsInference } from '../../job/job.js';
import type { OutputSchema } from '../../job/output-schema.js';
import type { ProgressRecorder } from '../../job/progress.js';
import { type Batch, byteSize, joinSpans, selectColumns, sideBySide } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import {
  type EnrichContext,
  type Executor,
  MAX_INPUT_BYTES,
  type PendingResults,
  type ResultRowGroup,
  spoolFolder,
} from './executor.js';
import { takeResults } from './previous-results.js';
import type { InputBatch } from './read-input.js';
import { InferenceBuffer } from './type-inference.js';
import type { Work } from './with-executor.js';

/** Consecutive rows, in the `heldColumns`, and where their other columns are. */
export interface OrderedGroup extends Pick<ResultRowGroup, 'rows' | 'bytes' | 'read' | 'encode'> {
  slice: RowGroupSlice;
}

const keptReads = ({ reads, kept }: OutputSchema): Column[] =>
  reads.columns.filter((column) => kept.columns.includes(column));

/** The columns that need not be read again: those that the plugin read and the output keeps, and the new ones. */
export const heldColumns = (schema: OutputSchema): Column[] => [...keptReads(schema), ...schema.added];

interface Submitted {
  input: InputBatch;
  results: PendingResults;
  isDone: boolean;
}

export interface OrderOptions {
  /** The rows are counted in these two. */
  stamp: Stamp;
  progress: ProgressRecorder;
  isEager: boolean;
}

/**
 * Submits slices for as long as the executor has room, and gives their rows in order. When a slow row has kept all that
 * room taken, the finished slices behind it are spilled to disk, so that requests go on and memory does not grow.
 */
export class OrderedResults {
  readonly #context: EnrichContext;
  readonly #executor: Executor<InputBatch>;
  readonly #options: OrderOptions;
  readonly #spool: Spool;
  readonly #changed = new Condition();
  /** In order. A slice that was spilled is its groups. */
  readonly #queue: Array<Submitted | Promise<OrderedGroup[]>> = [];
  readonly #slices: Work<InputBatch>['slices'];
  readonly #inference: InferenceBuffer;
  #submitting?: Promise<void>;
  #inputBytes = 0;
  #isAllSubmitted = false;
  /** The next row has been asked for. If not, it is the writer that is slow, and spilling would not help. */
  #isAwaited = false;

  constructor({ executor, slices }: Work<InputBatch>, context: EnrichContext, options: OrderOptions) {
    this.#context = context;
    this.#executor = executor;
    this.#options = options;
    this.#spool = new Spool(spoolFolder(context), 0);
    this.#slices = slices;
    this.#inference = new InferenceBuffer(context, executor);
    executor.control.signal.addEventListener('abort', () => this.#changed.notify());
  }

  /** Resolves to whether the type of the results is known. Unless it has to be inferred, nothing is sent before `groups`. */
  untilTyped(): Promise<boolean> {
    if (needsInference(this.#context.plan.job)) this.#submitting ??= this.#submitAll();
    return this.#inference.isTyped;
  }

  /** It ends before the first row that has no outcome when the run stops. */
  async *groups(): AsyncGenerator<OrderedGroup> {
    this.#submitting ??= this.#submitAll();
    for (;;) {
      await this.#changed.until(() => this.#queue.length > 0 || this.#isAllSubmitted);
      const next = this.#queue.shift();
      if (!next) return;
      let rows = 0;
      this.#setAwaited(true);
      for await (const group of next instanceof Promise ? await next : this.#take(next)) {
        this.#setAwaited(false);
        yield group;
        this.#setAwaited(true);
        rows += group.rows;
      }
      if (!(next instanceof Promise) && rows < next.input.length) return;
    }
  }

  /** Counts the rows that have their outcomes but were not given, after a stop. Their answers are stored. */
  async countRest(): Promise<void> {
    await this.#submitting;
    for (const each of this.#queue.splice(0)) {
      if (each instanceof Promise) await each;
      else for await (const _ of this.#take(each));
    }
  }

  async close(): Promise<void> {
    this.#executor.control.stop(undefined);
    // Slices that are read ahead hold a file open until they are ended.
    await (this.#submitting ?? this.#submitAll());
    this.#spool.close();
  }

  get #hasRoom(): boolean {
    return this.#executor.hasRoom && this.#inputBytes < MAX_INPUT_BYTES;
  }

  #setAwaited(isAwaited: boolean): void {
    this.#isAwaited = isAwaited;
    this.#changed.notify();
  }

  async #submitAll(): Promise<void> {
    const inference = this.#inference;
    const { control } = this.#executor;
    try {
      for await (const input of this.#slices) {
        if (!this.#hasRoom) await inference.end();
        await this.#makeRoom();
        if (control.signal.aborted) break;
        const results = await this.#executor.submit(input, (started) => this.#enqueue(input, started));
        await inference.add(results, input.length);
      }
      this.#executor.flush?.();
    } catch (error) {
      control.stop(error);
    }
    await inference.end().catch((error: unknown) => control.stop(error));
    this.#isAllSubmitted = true;
    this.#changed.notify();
  }

  #enqueue(input: InputBatch, results: PendingResults): void {
    const submitted = { input, results, isDone: false };
    this.#queue.push(submitted);
    this.#inputBytes += input.bytes;
    this.#changed.notify();
    void results.done.then((isDone) => {
      submitted.isDone = isDone;
      this.#changed.notify();
    });
  }

  async #makeRoom(): Promise<void> {
    const needsRoom = (): boolean => !this.#hasRoom && !this.#executor.control.signal.aborted;
    const findDone = (): number =>
      this.#isAwaited ? this.#queue.findIndex((each) => !(each instanceof Promise) && each.isDone) : -1;
    while (needsRoom()) {
      this.#executor.flush?.();
      await this.#changed.until(() => !needsRoom() || findDone() >= 0);
      // A writer whose next row is ready takes it before this goes on.
      await setImmediate();
      const index = needsRoom() ? findDone() : -1;
      if (index < 0) continue;
      const spilling = collect(this.#spill(this.#queue[index] as Submitted));
      this.#queue[index] = spilling;
      await spilling;
    }
  }

  async *#take({ input, results }: Submitted): AsyncGenerator<OrderedGroup> {
    const { task, source, batch, rows } = input;
    const { stamp, progress, isEager } = this.#options;
    const { plan } = this.#context;
    const positions = keptReads(plan.schema).map((column) => plan.schema.reads.columns.indexOf(column));
    const kept = selectColumns(batch, positions);
    let from = 0;
    try {
      for await (const added of takeResults(results, plan, {
        stamp,
        previous: task.previous,
        start: rows.start,
        isEager,
      })) {
        const to = from + added.rows;
        const own = joinSpans([{ batch: kept, from, to }]);
        progress.add(task.entry, rows.start + from, added);
        yield {
          slice: { ...source.slice, from: source.slice.from + from, to: source.slice.from + to },
          rows: added.rows,
          bytes: added.bytes + byteSize(own),
          read: async (): Promise<Batch> => sideBySide(own, await added.read()),
          encode: async (compression) =>
            (await Promise.all([encodeBatch(own, compression), added.encode(compression)])).flat(),
        };
        from = to;
      }
    } finally {
      results.close();
      this.#inputBytes -= input.bytes;
      this.#changed.notify();
    }
  }

  async *#spill(submitted: Submitted): AsyncGenerator<OrderedGroup> {
    const { schema, job } = this.#context.plan;
    for await (const group of this.#take(submitted))
      yield spilledGroup(group, await group.encode(job.options.compression), heldColumns(schema), this.#spool);
  }
}

/** A group that holds nothing in memory but where its chunks are in the spool. */
function spilledGroup(
  { slice, rows, bytes }: OrderedGroup,
  encoded: readonly EncodedColumn[],
  columns: readonly Column[],
  spool: Spool,
): OrderedGroup {
  const held = encoded.map((chunks) => chunks.map(({ bytes, ...info }) => ({ info, spooled: spool.hold(bytes) })));
  for (const chunk of encoded.flat()) free(chunk.bytes);
  const encode = async (): Promise<EncodedColumn[]> =>
    held.map((chunks) =>
      chunks.map(({ info, spooled }) => {
        const chunk = { ...info, bytes: spool.read(spooled) };
        spool.release(spooled);
        return chunk;
      }),
    );
  return { slice, rows, bytes, encode, read: async () => decodeColumns(columns, await encode(), rows) };
}
