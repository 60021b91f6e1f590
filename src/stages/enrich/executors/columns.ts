import { earliest } from '../../../dataset/manifest.js';
import { CircuitBreaker } from '../../../engine/dispatch/circuit-breaker.js';
import type { Job } from '../../../job/job.js';
import type { Chunk, ChunkOutcome, ChunkResults } from '../../../plugins/built-in-plugin.js';
import { type BatchSpan, joinSpans, sideBySide, wholeOf } from '../../../table/batch.js';
import { nullBatch, sparseText } from '../../../table/shred.js';
import {
  type Executor,
  type PendingResults,
  type ResultRowGroup,
  resultsInBatch,
  type TakeOptions,
} from '../executor.js';
import type { InputBatch } from '../read-input.js';
import { VectorizedExecutor } from './vectorized.js';

/** Small buckets are taken until they make this many rows, however few calls are made at once. */
const MIN_WINDOW_ROWS = 10_000;

type Interval = [from: number, to: number];

/** The runs of rows that `isWanted` picks. */
function rangesOf(length: number, isWanted: (row: number) => boolean): Interval[] {
  const ranges: Interval[] = [];
  for (let row = 0; row < length; row++) {
    if (!isWanted(row)) continue;
    if (ranges.at(-1)?.[1] === row) ranges[ranges.length - 1][1]++;
    else ranges.push([row, row + 1]);
  }
  return ranges;
}

function countOf(from: number, to: number, is: ((row: number) => boolean) | undefined): number {
  let count = 0;
  for (let row = from; is && row < to; row++) if (is(row)) count++;
  return count;
}

const chunkOf = ({ batch, rows }: InputBatch, from: number, to: number, number: number): Chunk => ({
  batch: joinSpans([{ batch, from, to }]),
  bucket: rows.bucket,
  number,
  start: rows.start + from,
});

/** What has come back for one input. */
interface Collected {
  segments: Array<{ from: number; results: ChunkResults }>;
  errors: Map<number, string>;
  skipped: number;
}

/** Gives a plugin whole columns, so that no row is an object on this thread. */
export class ColumnExecutor extends VectorizedExecutor implements Executor<InputBatch> {
  /** Counts failed rows. The dispatcher's breaker counts failed calls. */
  readonly #rowBreaker: CircuitBreaker;
  readonly #open = { slices: 0, rows: 0 };
  #chunks = { bucket: '', next: 0 };
  #tried?: { input: InputBatch; row: number; outcome: ChunkOutcome };

  constructor(job: Job, hasSucceeded: boolean) {
    super(job, hasSucceeded);
    this.#rowBreaker = new CircuitBreaker(hasSucceeded);
  }

  get hasRoom(): boolean {
    return this.#open.slices < this.plugin.concurrency + 2 || this.#open.rows < MIN_WINDOW_ROWS;
  }

  /** Calls the plugin for the first row that has work, to see whether it waits for a service. If so, rows are better sent one by one. */
  async isVectorized(input: InputBatch, signal: AbortSignal): Promise<boolean> {
    const { detectAsync, skipped } = this.plugin;
    const isSkipped = detectAsync && skipped(input.batch);
    let row = 0;
    while (row < input.rows.length && (isSkipped?.(row) || input.rows.isReused?.(row))) row++;
    if (!detectAsync || row === input.rows.length || signal.aborted) return true;
    const outcome = await detectAsync(chunkOf(input, row, row + 1, 0), signal);
    if (outcome && !signal.aborted) this.#tried = { input, row, outcome };
    return outcome !== undefined;
  }

  async submit(input: InputBatch, onStart?: (results: PendingResults) => void): Promise<PendingResults> {
    await this.untilRoom();
    const { length, bucket, isReused } = input.rows;
    const isSkipped = this.plugin.skipped(input.batch);
    const collected: Collected = { segments: [], errors: new Map(), skipped: countOf(0, length, isSkipped) };
    this.counts.skipped += collected.skipped;
    this.counts.cached += countOf(0, length, isReused && ((row) => isReused(row) && !isSkipped?.(row)));
    this.#open.slices++;
    this.#open.rows += length;
    if (bucket !== this.#chunks.bucket) this.#chunks = { bucket, next: 0 };
    const chunks = this.#chunks;
    const tried = this.#tried?.input === input ? this.#tried : undefined;

    const fail = (row: number, error: string): void => {
      if (isSkipped?.(row)) return;
      const verdict = this.#rowBreaker.rowFailed(new Error(error));
      if (verdict) this.control.stop(verdict);
      if (this.control.signal.reason?.code === 'failed') return;
      collected.errors.set(row, error);
      this.counts.failed++;
    };
    const call = async (from: number, to: number, signal: AbortSignal): Promise<ChunkOutcome> => {
      if (countOf(from, to, isSkipped) === to - from) return { done: to - from };
      const outcome =
        from === tried?.row ? tried.outcome : await this.plugin.call(chunkOf(input, from, to, chunks.next++), signal);
      const { done, results } = outcome;
      if (!results) return outcome;
      const good = done - countOf(from, from + done, isSkipped) - results.errors.size;
      if (good > 0) this.#rowBreaker.answered(true);
      this.counts.enriched += good;
      for (const [row, error] of results.errors) fail(from + row, error);
      collected.segments.push({ from, results });
      return outcome;
    };
    const isToDo = (row: number): boolean => !isReused?.(row) && row !== tried?.row;
    const ranges: Interval[] = isReused || tried ? rangesOf(length, isToDo) : [[0, length]];
    if (tried) ranges.unshift([tried.row, tried.row + 1]);

    const done = this.run(ranges, { call, failed: fail }).then(
      (isDone) => isDone && this.control.signal.reason?.code !== 'failed',
    );
    const take = (options: TakeOptions): ResultRowGroup => this.#take(input, collected, options);
    const results: PendingResults = {
      done,
      addTo(inference) {
        for (const { results } of collected.segments.sort((a, b) => a.from - b.from)) inference.add(results.sample);
      },
      async *take(options) {
        if (await done) yield take(options);
      },
      close: () => {
        this.#open.slices--;
        this.#open.rows -= length;
        this.changed.notify();
      },
    };
    onStart?.(results);
    return results;
  }

  #take(
    { rows: { length, isReused } }: InputBatch,
    { segments, errors, skipped }: Collected,
    { schema, stamp, secrets }: TakeOptions,
  ): ResultRowGroup {
    const spans: BatchSpan[] = [];
    let end = 0;
    const fillTo = (row: number): void => {
      if (row > end) spans.push(wholeOf(nullBatch(schema.results, row - end)));
    };
    const failedBefore = errors.size;
    for (const { from, results } of segments.sort((a, b) => a.from - b.from)) {
      fillTo(from);
      const batch = results.typed();
      spans.push(wholeOf(batch));
      end = from + batch.rows;
      for (const [row, error] of results.errors) errors.set(from + row, error);
    }
    fillTo(length);
    // Results that came before their type was known have only now been checked.
    this.counts.enriched -= errors.size - failedBefore;
    this.counts.failed += errors.size - failedBefore;
    stamp.skipped += skipped;
    stamp.failed += errors.size;
    if (errors.size + skipped < length) stamp.oldestAnswer = earliest(stamp.oldestAnswer, Date.now());

    for (const [row, error] of errors) errors.set(row, secrets.redact(error));
    const errorColumn = {
      columns: schema.added.slice(schema.results.length),
      leaves: [[sparseText(length, errors)]],
      rows: length,
    };
    return {
      ...resultsInBatch(sideBySide(joinSpans(spans), errorColumn)),
      errors,
      isReused: isReused ? Array.from({ length }, (_, row) => isReused(row)) : [],
    };
  }
}
