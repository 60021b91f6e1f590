import { addCounts, addValueCounts } from '../common/collections.js';
import { BucketlineError, type Summary, toBucketlineError } from '../common/errors.js';
import { formatCount, plural } from '../common/format.js';
import type { Progress } from '../common/hooks.js';
import { shellWord } from '../common/shell-word.js';
import { secondsSince } from '../common/timers.js';
import { earliest, inputRowsOf, type Stamp } from '../dataset/manifest.js';
import type { RunControl } from '../engine/dispatch/dispatcher.js';
import { NO_REQUESTS } from '../engine/dispatch/sender.js';
import type { ScanCounts } from '../engine/missing-inputs.js';
import type { RowCounts } from '../engine/pending-rows.js';
import { STDOUT } from '../formats/output-formats.js';
import type { Job } from './job.js';
import type { EnrichPlan } from './plan.js';

export type Counts = Omit<Summary, 'seconds'>;

/** What does the work of a run, as far as the summary is concerned. */
export interface RowCounter {
  readonly counts: RowCounts;
  readonly control: RunControl;
  /** When the oldest answer that came from a store was made. */
  readonly oldestReused?: number;
}

/** What the batches that a run has collected came to, and the most that those still open can cost. */
export type BatchCounts = Record<
  'answers' | 'requests' | 'tokens' | 'cost' | 'unconfirmedCost' | 'reservedCost',
  number
>;

/** The counts of one command so far. They can be read whenever and however it ends. */
export class RunStats {
  rows: number;
  /** What holds the run up, apart from its requests. */
  waitingFor?: string;
  wholeTable?: Summary['wholeTable'];
  readonly batches: BatchCounts = { answers: 0, requests: 0, tokens: 0, cost: 0, unconfirmedCost: 0, reservedCost: 0 };
  #executor?: RowCounter;
  #scanned?: Pick<ScanCounts, 'cached' | 'skipped' | 'failed' | 'submitted'>;
  #remoteCounts?: () => Counts;
  readonly #started: number;
  readonly #startedAt = Date.now();
  readonly #hasPrice: boolean;
  readonly #earlier = { cached: 0, skipped: 0, failed: 0, truncated: 0 };
  #nulls?: Record<string, number>;
  #valueCounts?: Summary['valueCounts'];
  readonly #isLocal: boolean;
  #oldestReused: number | null = null;

  /** `started` is the `performance.now()` at which the command began. */
  constructor(job: Job, started: number, rows = 0) {
    this.rows = rows;
    this.#started = started;
    this.#hasPrice = job.settings.price !== undefined;
    this.#isLocal = !!job.plugin.local || !!job.plugin.callsFunction;
  }

  addPlan({ rows, finished }: EnrichPlan): void {
    this.rows = rows;
    for (const { stamp } of finished.values()) this.addFinished(stamp);
  }

  /** For an output that leaves nothing to do. */
  addUpToDate(stamp: Stamp): void {
    this.rows = inputRowsOf(stamp);
    this.addFinished(stamp);
  }

  /** Adds the executor's counts, as they grow. */
  track(executor: RowCounter): void {
    this.#executor = executor;
  }

  /** How the rows stand while batches are awaited, before there is an executor. */
  setScanned(counts: ScanCounts): void {
    this.#scanned = counts;
  }

  replaceCounts(counts: () => Counts): void {
    this.#remoteCounts = counts;
  }

  addFinished(stamp: Stamp): void {
    this.#earlier.cached += inputRowsOf(stamp) - stamp.skipped - stamp.failed;
    this.#earlier.skipped += stamp.skipped;
    this.#earlier.failed += stamp.failed;
    this.addWritten(stamp);
  }

  /** Counts what only a written bucket knows. The executor has counted its rows. */
  addWritten(stamp: Stamp): void {
    this.#earlier.truncated += stamp.truncated;
    this.#nulls = addCounts(this.#nulls, stamp.nulls);
    this.#valueCounts = addValueCounts(this.#valueCounts, stamp.valueCounts);
    this.#oldestReused = earliest(this.#oldestReused, stamp.oldestAnswer);
  }

  get summary(): Summary {
    const counts: Partial<RowCounts> = this.#executor?.counts ?? { ...this.#scanned, repeated: 0 };
    const { enriched = 0, cached = 0, skipped = 0, failed = 0, retryable } = counts;
    const repeated = Math.min(cached, counts.repeated ?? 0);
    const { batches } = this;
    const direct = this.#executor?.control.stats ?? NO_REQUESTS;
    const cost = direct.cost + batches.cost;
    const unconfirmedCost = direct.unconfirmedCost + batches.unconfirmedCost + batches.reservedCost;
    // What this run has collected is found in the store, as earlier answers are.
    const collected = Math.min(batches.answers, cached);
    const earlier = this.#earlier;
    const done = {
      enriched: enriched + collected,
      cached: cached - collected + earlier.cached,
      skipped: skipped + earlier.skipped,
      failed: failed + earlier.failed,
    };
    const oldest = earliest(this.#oldestReused, this.#executor?.oldestReused ?? null) ?? this.#startedAt;
    return {
      rows: this.rows,
      ...done,
      ...(repeated > 0 && { repeated }),
      pending: this.rows - done.enriched - done.cached - done.skipped - done.failed,
      ...(this.#scanned && { submitted: this.#scanned.submitted }),
      ...(this.#isLocal && { local: true }),
      requests: direct.requests + batches.requests,
      retries: direct.retries,
      throttled: direct.throttled,
      tokens: direct.tokens + batches.tokens,
      cost: this.#hasPrice ? roundCost(cost) : null,
      ...(!!unconfirmedCost && { costAtMost: roundCost(cost + unconfirmedCost) }),
      seconds: secondsSince(this.#started),
      truncated: earlier.truncated,
      ...(this.#nulls && { nulls: this.#nulls }),
      ...(this.#valueCounts && { valueCounts: this.#valueCounts }),
      ...(this.wholeTable && { wholeTable: this.wholeTable }),
      ...(!!retryable && { retryable }),
      oldestAnswerSeconds: oldest < this.#startedAt ? Math.round((Date.now() - oldest) / 1000) : null,
      ...this.#remoteCounts?.(),
    };
  }

  /** Undefined if nothing was done on this machine. */
  get control(): RunControl | undefined {
    return this.#executor?.control;
  }

  whileWaitingFor<T>(what: string, work: Promise<T>): Promise<T> {
    this.waitingFor = what;
    return work.finally(() => {
      this.waitingFor = undefined;
    });
  }

  /** Runs the work, and gives any error the summary so far. */
  async withSummary(work: () => Promise<void>): Promise<Summary> {
    try {
      await work();
      return this.summary;
    } catch (error) {
      throw Object.assign(toBucketlineError(error), { summary: this.summary });
    }
  }
}

export const enrichProgress = (
  { rows, pending, failed, cost }: Counts,
  waitingFor?: string,
  lastError?: string,
): Progress => ({
  phase: 'enrich',
  done: rows - pending,
  total: rows,
  failed,
  cost: cost ?? undefined,
  waitingFor,
  ...(lastError && { lastError }),
});

/** Without the noise of adding many floats. */
export const roundCost = (dollars: number): number => Number(dollars.toPrecision(10));

function adviceFor({ failed, retryable = 0, enriched, retries }: Summary): string {
  // With few rows to send, an outage cannot be told from rows that crash the service.
  if (retryable >= failed && enriched === 0 && retries > 0)
    return 'No request of this run worked, so the service may be down. Run the same command again later to retry only those rows. If the service is up, allow them with --max-failed.';
  if (retryable >= failed)
    return 'Run the same command again to retry only those rows, or allow them with --max-failed.';
  const fix = 'correct them or the options, or allow them with --max-failed.';
  if (retryable === 0) return `They are likely to fail in the same way again, so ${fix}`;
  return `${formatCount(retryable)} of them may work if you run the same command again. As for the others, ${fix}`;
}

export function throwIfTooManyFailed(summary: Summary, job: Job, output: string): void {
  const { rows, failed } = summary;
  if (failed <= job.options.maxFailed(rows)) return;
  throw new BucketlineError(
    'failed-rows',
    `${formatCount(failed)} of ${plural(rows, 'row')} failed; the column ${job.columns.errorColumn} says why.`,
    `${output === STDOUT ? '' : `\`bucketline inspect ${shellWord(output)} --failed\` lists them, and \`bucketline status ${shellWord(output)}\` groups the causes.\n`}${adviceFor(summary)}`,
  );
}
