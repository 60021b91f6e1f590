import { BucketlineError, failure } from '../../common/errors.js';
import { formatDuration } from '../../common/format.js';
import { sleep } from '../../common/timers.js';
import type { TransientError } from '../call-errors.js';

/** How long an outage, or throttling that lets nothing through, is waited out. */
export const MAX_OUTAGE_MS = 5 * 60_000;
/** A server that has never answered is more likely a wrong address than an outage. */
const MAX_FIRST_OUTAGE_MS = 1500;
/** Failures that take this long, such as timeouts, are not sat through many times. */
const SLOW_FAILURE_MS = 2000;
const MAX_PROBE_GAP_MS = 5000;
/** This many failures in a row are not bad luck, and not the fault of the rows. */
const FAILURE_THRESHOLD = 20;
const MAX_WAITING = 4096;

const RUN_AGAIN = 'Run the same command again later; finished work is kept.';

function neverAnswered(error: Error): BucketlineError {
  const remedy = 'Check the address, the network and that the service is running. No row was marked as failed.';
  return failure(`The service has not answered any request: ${error.message}`, remedy, error);
}

/** Tells trouble with the service or the job from trouble with single rows. */
export class CircuitBreaker {
  readonly #signal: AbortSignal;
  readonly #waiting: Array<(isProbe: boolean) => void> = [];
  readonly #failuresByCause = new Map<string, number>();
  #hasSucceeded: boolean;
  #hasAnswered = false;
  #failures = 0;
  #failureScore = 0;
  #failingSince?: number;
  #throttledSince?: number;
  #probes = 0;
  #isProbing = false;

  /** `hasSucceeded` says that an earlier run of the job had one. */
  constructor(hasSucceeded: boolean, signal: AbortSignal) {
    this.#hasSucceeded = hasSucceeded;
    this.#signal = signal;
    signal.addEventListener('abort', () => this.#releaseAll());
  }

  get isDown(): boolean {
    return this.#failureScore >= FAILURE_THRESHOLD;
  }

  get hasSucceeded(): boolean {
    return this.#hasSucceeded;
  }

  /** How many batches may wait in an outage. A run of bad rows can look like one, so probes reach ever further past it. */
  get lookAhead(): number {
    return Math.min(MAX_WAITING, 32 * 4 ** this.#probes);
  }

  /** Makes a call at once, or in an outage one call at a time, ever further apart, of the newest batch that is untried. */
  async gate<T>(call: (isProbe: boolean) => Promise<T>, isUntried: boolean): Promise<T> {
    if (!this.isDown || this.#signal.aborted) return call(false);
    const isProbe = await new Promise<boolean>((wake) => {
      if (isUntried) this.#waiting.push(wake);
      else this.#waiting.unshift(wake);
      void this.#probeSoon();
    });
    try {
      return await call(isProbe);
    } finally {
      if (isProbe) this.#isProbing = false;
      void this.#probeSoon();
    }
  }

  async #probeSoon(): Promise<void> {
    if (this.#isProbing || this.#waiting.length === 0) return;
    this.#isProbing = true;
    await sleep(Math.min(MAX_PROBE_GAP_MS, 250 * 2 ** this.#probes), this.#signal);
    const wake = this.#waiting.pop();
    this.#isProbing = wake !== undefined;
    if (wake) this.#probes++;
    wake?.(true);
  }

  #releaseAll(): void {
    for (const wake of this.#waiting.splice(0)) wake(false);
  }

  /** The service dealt with a request, if only by rejecting its inputs. */
  answered(isGood: boolean): void {
    this.#hasSucceeded ||= isGood;
    this.#throttledSince = undefined;
    this.#isUp();
  }

  /** Returns the error that ends the run, if throttling has gone on too long or is asked to. */
  throttled(message: string, waitMs: number): BucketlineError | undefined {
    this.#isUp();
    this.#throttledSince ??= performance.now();
    const lastedMs = performance.now() - this.#throttledSince;
    if (lastedMs <= MAX_OUTAGE_MS) return this.askedToWait(waitMs, message);
    const cause = `Every request for ${formatDuration(lastedMs / 1000)} was throttled: ${message}`;
    return new BucketlineError('try-later', cause, RUN_AGAIN);
  }

  /** Returns the error that ends the run, if the wait is too long to sit through. */
  askedToWait(waitMs: number, message = 'its quota is used up.'): BucketlineError | undefined {
    if (waitMs <= MAX_OUTAGE_MS) return undefined;
    const cause = `The service asks for a wait of ${formatDuration(waitMs / 1000)}: ${message}`;
    return new BucketlineError('try-later', cause, RUN_AGAIN);
  }

  /**
   * Returns the error that ends the run, if the outage has gone on too long. Only rows that have not failed before
   * are evidence against the service: the others may bring their own trouble with them.
   */
  failed(error: TransientError, sentAt: number, areRowsFresh: boolean): BucketlineError | undefined {
    this.#failingSince ??= sentAt;
    this.#failures++;
    const isSilent = !this.#hasAnswered && error.delivery === 'unanswered';
    if (error.delivery === 'unreachable') this.#failureScore += FAILURE_THRESHOLD;
    else if (areRowsFresh) this.#failureScore += isSilent ? 5 : 1;
    if (!this.isDown) return undefined;

    const lastedMs = performance.now() - this.#failingSince;
    if (this.#hasAnswered) {
      if (lastedMs <= MAX_OUTAGE_MS) return undefined;
      return failure(
        `The service has been down for ${formatDuration(lastedMs / 1000)}: ${error.message}`,
        RUN_AGAIN,
        error,
      );
    }
    const isProbedEnough =
      error.delivery === 'unreachable' || this.#probes >= (performance.now() - sentAt > SLOW_FAILURE_MS ? 1 : 4);
    if (lastedMs <= MAX_FIRST_OUTAGE_MS || !isProbedEnough) return undefined;
    return neverAnswered(error);
  }

  /** A row failed on its own. Returns the error that ends the run, if the job itself must be at fault. */
  rowFailed(error: Error): BucketlineError | undefined {
    if (this.#hasSucceeded) return undefined;
    // A job of a few rows has too few to make an outage of.
    if (!this.#hasAnswered && this.#failures >= FAILURE_THRESHOLD / 2) return neverAnswered(error);
    const { message } = error;
    const kind = causeOf(message);
    const count = (this.#failuresByCause.get(kind) ?? 0) + 1;
    if (this.#failuresByCause.size < 1000 || count > 1) this.#failuresByCause.set(kind, count);
    if (count < FAILURE_THRESHOLD) return undefined;
    const remedy =
      'The job is likely at fault, not the rows. Check its options, or go past them with --max-failed 100%.';
    return failure(`${FAILURE_THRESHOLD} rows failed alike and none has worked: ${message}`, remedy);
  }

  #isUp(): void {
    this.#hasAnswered = true;
    this.#failureScore = 0;
    this.#probes = 0;
    this.#failingSince = undefined;
    this.#releaseAll();
  }
}

/** An error message without what differs from row to row: ids and numbers, other than an HTTP status. */
export const causeOf = (message: string): string =>
  message.replace(/\b(?=[\w-]*\d)[\w-]{12,}\b/g, '…').replace(/(?<!HTTP \d*)\d+/g, 'N');
