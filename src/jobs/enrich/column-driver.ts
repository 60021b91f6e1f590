import { Wakeup } from '../../common/wakeup.js';
import { earliest } from '../../dataset/format.js';
import { Health } from '../../engine/health.js';
import type { Chunk, ChunkOutcome, Results } from '../../plugins/whole-columns.js';
import { type BatchSpan, joinSpans, sideBySide, wholeOf } from '../../table/batch.js';
import { encodeBatch } from '../../table/parquet/encode.js';
import { nullBatch, sparseText } from '../../table/shred.js';
import { ColumnRunner } from './column-runner.js';
import type { Claim, Driver, Slice, Taking } from './driver.js';
import type { Job } from './job.js';
import type { Portion } from './tasks.js';

/** Small buckets are taken until they make this many rows, however few calls are made at once. */
const LEAST_WINDOW_ROWS = 10_000;

type RowRange = [from: number, to: number];

/** The runs of rows that `isWanted` picks. */
function rangesOf(length: number, isWanted: (row: number) => boolean): RowRange[] {
  const ranges: RowRange[] = [];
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

const chunkOf = ({ batch, rows }: Portion, from: number, to: number, number: number): Chunk => ({
  batch: joinSpans([{ batch, from, to }]),
  bucket: rows.bucket,
  number,
  start: rows.start + from,
});

/** What has come back for one portion. */
interface Harvest {
  segments: Array<{ from: number; results: Results }>;
  errors: Map<number, string>;
  skipped: number;
}

/** Gives a plugin whole columns, so that no row is an object on this thread. */
export class ColumnDriver extends ColumnRunner implements Driver {
  /** Judges the rows, where the runner's own judges the calls. */
  readonly #rowHealth: Health;
  readonly #changed = new Wakeup();
  readonly #open = { claims: 0, rows: 0 };
  #chunks = { bucket: '', next: 0 };
  #tried?: { portion: Portion; row: number; outcome: ChunkOutcome };

  constructor(job: Job, hadGoodAnswer: boolean) {
    super(job, hadGoodAnswer);
    this.#rowHealth = new Health(hadGoodAnswer, this.signal);
    this.signal.addEventListener('abort', () => this.#changed.notify());
  }

  get hasRoom(): boolean {
    return this.#open.claims < this.work.concurrency + 2 || this.#open.rows < LEAST_WINDOW_ROWS;
  }

  /** Whether the plugin is one for whole columns, as far as the first row that has work shows. */
  async suits(portion: Portion, signal: AbortSignal): Promise<boolean> {
    const { trial, skipped } = this.work;
    const isSkipped = trial && skipped(portion.batch);
    let row = 0;
    while (row < portion.rows.length && (isSkipped?.(row) || portion.rows.isKept?.(row))) row++;
    if (!trial || row === portion.rows.length || signal.aborted) return true;
    const outcome = await trial(chunkOf(portion, row, row + 1, 0), signal);
    if (outcome && !signal.aborted) this.#tried = { portion, row, outcome };
    return outcome !== undefined;
  }

  async submit(portion: Portion): Promise<Claim> {
    await this.#changed.until(() => this.hasRoom || this.signal.aborted);
    const { length, bucket, isKept } = portion.rows;
    const isSkipped = this.work.skipped(portion.batch);
    const harvest: Harvest = { segments: [], errors: new Map(), skipped: countOf(0, length, isSkipped) };
    this.tally.skipped += harvest.skipped;
    this.tally.cached += countOf(0, length, isKept && ((row) => isKept(row) && !isSkipped?.(row)));
    this.#open.claims++;
    this.#open.rows += length;
    if (bucket !== this.#chunks.bucket) this.#chunks = { bucket, next: 0 };
    const chunks = this.#chunks;
    const tried = this.#tried?.portion === portion ? this.#tried : undefined;

    const fail = (row: number, error: string): void => {
      if (isSkipped?.(row)) return;
      const verdict = this.#rowHealth.rowFailed(new Error(error));
      if (verdict) this.stop(verdict);
      if (this.signal.reason?.code === 'failed') return;
      harvest.errors.set(row, error);
      this.tally.failed++;
    };
    const call = async (from: number, to: number, signal: AbortSignal): Promise<ChunkOutcome> => {
      if (countOf(from, to, isSkipped) === to - from) return { done: to - from };
      const outcome =
        from === tried?.row ? tried.outcome : await this.work.call(chunkOf(portion, from, to, chunks.next++), signal);
      const { done, results } = outcome;
      if (!results) return outcome;
      const good = done - countOf(from, from + done, isSkipped) - results.errors.size;
      if (good > 0) this.#rowHealth.answered(true);
      this.tally.enriched += good;
      for (const [row, error] of results.errors) fail(from + row, error);
      harvest.segments.push({ from, results });
      return outcome;
    };
    const isToDo = (row: number): boolean => !isKept?.(row) && row !== tried?.row;
    const ranges: RowRange[] = isKept || tried ? rangesOf(length, isToDo) : [[0, length]];
    if (tried) ranges.unshift([tried.row, tried.row + 1]);

    return {
      done: this.run(ranges, { call, failed: fail }).then((isDone) => isDone && this.signal.reason?.code !== 'failed'),
      showTo(inference) {
        for (const { results } of harvest.segments.sort((a, b) => a.from - b.from)) inference.add(results.sample);
      },
      take: (_, taking) => this.#take(portion, harvest, taking),
      close: () => {
        this.#open.claims--;
        this.#open.rows -= length;
        this.#changed.notify();
      },
    };
  }

  flush(): void {}

  #take(
    { rows: { length, isKept } }: Portion,
    { segments, errors, skipped }: Harvest,
    { added, stamp, secrets }: Taking,
  ): Slice {
    const spans: BatchSpan[] = [];
    let end = 0;
    const fillTo = (row: number): void => {
      if (row > end) spans.push(wholeOf(nullBatch(added.slice(0, -1), row - end)));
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
    this.tally.enriched -= errors.size - failedBefore;
    this.tally.failed += errors.size - failedBefore;
    stamp.skipped += skipped;
    stamp.failed += errors.size;
    if (errors.size + skipped < length) stamp.oldestAnswer = earliest(stamp.oldestAnswer, Date.now());

    for (const [row, error] of errors) errors.set(row, secrets.redact(error));
    const errorColumn = { columns: added.slice(-1), leaves: [[sparseText(length, errors)]], rows: length };
    const batch = sideBySide(joinSpans(spans), errorColumn);
    return {
      to: length,
      isKept: isKept ? Array.from({ length }, (_, row) => isKept(row)) : [],
      encode: (compression) => encodeBatch(batch, compression),
    };
  }
}
