import { BucketlineError, failure } from '../../common/errors.js';
import { formatDuration } from '../../common/format.js';
import { DETAIL_MARK, type TransientError, UnclearError } from '../call-errors.js';

/** How long an outage, or throttling that lets nothing through, is waited out. */
const MAX_OUTAGE_MS = 5 * 60_000;
/** A service that forbids every request is waited for only as long as a minute's quota would take to come back. */
const MAX_FORBIDDEN_MS = 75_000;
/** A server that has never answered is more likely a wrong address than an outage. */
const MAX_FIRST_OUTAGE_MS = 1500;
/** Failures that take this long, such as timeouts, are not sat through many times. */
const SLOW_FAILURE_MS = 2000;
const MAX_PROBE_GAP_MS = 5000;
/** This many failures in a row are not bad luck, and not the fault of the rows. */
const FAILURE_THRESHOLD = 20;
/** If a job's first rows are all forbidden, it is the key. */
const FORBIDDEN_THRESHOLD = 3;
const MAX_WAITING = 4096;

const RUN_AGAIN = 'Run the same command again later; finished work is kept.';

const fatalOf = (error: Error): BucketlineError | undefined =>
  error instanceof UnclearError ? error.fatal : undefined;

function neverAnswered(error: Error): BucketlineError {
  const remedy = 'Check the address, the network and that the service is running. No row was marked as failed.';
  return fatalOf(error) ?? failure(`The service has not answered any request: ${error.message}`, remedy, error);
}

/** Returns the error that ends the run, if the wait is too long to sit through. */
export function askedToWait(waitMs: number, message = 'its quota is used up.'): BucketlineError | undefined {
  if (waitMs <= MAX_OUTAGE_MS) return undefined;
  const cause = `The service asks for a wait of ${formatDuration(waitMs / 1000)}: ${message}`;
  return new BucketlineError('try-later', cause, RUN_AGAIN);
}

/** Tells trouble with the service or the job from trouble with single rows. */
export class CircuitBreaker {
  /** The batches that have failed for the first time since the service last answered. */
  freshFailures = 0;
  readonly #failuresByCause = new Map<string, number>();
  #hasSucceeded: boolean;
  #hasAnswered = false;
  #failures = 0;
  #failureScore = 0;
  #failingSince?: number;
  #lastFailedAt = 0;
  #throttledSince?: number;
  #probes = 0;

  /** `hasSucceeded` says that an earlier run of the job had one. */
  constructor(hasSucceeded: boolean) {
    this.#hasSucceeded = hasSucceeded;
  }

  /** In an outage one call goes at a time, from `probeAt` on. */
  get isDown(): boolean {
    return this.#failureScore >= FAILURE_THRESHOLD;
  }

  get probeAt(): number {
    return this.#lastFailedAt + Math.min(MAX_PROBE_GAP_MS, 250 * 2 ** this.#probes);
  }

  get hasSucceeded(): boolean {
    return this.#hasSucceeded;
  }

  /** How many batches may wait in an outage. A run of bad rows can look like one, so probes reach ever further past it. */
  get lookAhead(): number {
    return Math.min(MAX_WAITING, 32 * 4 ** this.#probes);
  }

  probing(): void {
    this.#probes++;
  }

  /** The service dealt with a request, if only by rejecting its inputs. */
  answered(isGood: boolean): void {
    this.#hasSucceeded ||= isGood;
    this.#throttledSince = undefined;
    this.#isUp();
  }

  /** Returns the error that ends the run, if throttling has gone on too long. */
  throttled(message: string): BucketlineError | undefined {
    this.#isUp();
    this.#throttledSince ??= performance.now();
    const lastedMs = performance.now() - this.#throttledSince;
    if (lastedMs <= MAX_OUTAGE_MS) return undefined;
    const cause = `Every request for ${formatDuration(lastedMs / 1000)} was throttled: ${message}`;
    return new BucketlineError('try-later', cause, RUN_AGAIN);
  }

  /**
   * Returns the error that ends the run, if the outage has gone on too long. Only rows that have not failed before
   * are evidence against the service, unless the limiter finds it blocked: the others may bring their own trouble.
   */
  failed(
    error: TransientError,
    sentAt: number,
    areRowsFresh: boolean,
    isBlocked: boolean,
  ): BucketlineError | undefined {
    const now = performance.now();
    this.#failingSince ??= sentAt;
    this.#lastFailedAt = now;
    this.#failures++;
    this.freshFailures += Number(areRowsFresh);
    const isSilent = !this.#hasAnswered && error.delivery === 'unanswered';
    if (error.delivery === 'unreachable') this.#failureScore += FAILURE_THRESHOLD;
    else if (areRowsFresh || isBlocked) this.#failureScore += isSilent || isBlocked ? 5 : 1;
    if (!this.#hasSucceeded && this.freshFailures >= FORBIDDEN_THRESHOLD && fatalOf(error)) return fatalOf(error);
    if (!this.isDown) return undefined;

    const lastedMs = now - this.#failingSince;
    if (this.#hasAnswered) {
      if (lastedMs > MAX_FORBIDDEN_MS && fatalOf(error)) return fatalOf(error);
      if (lastedMs <= MAX_OUTAGE_MS) return undefined;
      const cause = `The service has been down for ${formatDuration(lastedMs / 1000)}: ${error.message}`;
      return failure(cause, RUN_AGAIN, error);
    }
    const isProbedEnough = error.delivery === 'unreachable' || this.#probes >= (now - sentAt > SLOW_FAILURE_MS ? 1 : 4);
    return lastedMs > MAX_FIRST_OUTAGE_MS && isProbedEnough ? neverAnswered(error) : undefined;
  }

  /** A row failed on its own. Returns the error that ends the run, if the job itself must be at fault. */
  rowFailed(error: Error): BucketlineError | undefined {
    if (this.#hasSucceeded) return undefined;
    // A job of a few rows has too few to make an outage of.
    if (!this.#hasAnswered && (this.#failures >= FAILURE_THRESHOLD / 2 || fatalOf(error))) return neverAnswered(error);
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
    this.freshFailures = 0;
    this.#failureScore = 0;
    this.#probes = 0;
    this.#failingSince = undefined;
  }
}

/** An error message without what differs from row to row: a quoted answer, ids, and numbers other than an HTTP status. */
export const causeOf = (message: string): string =>
  message
    .split(`${DETAIL_MARK}: `)[0]
    .replace(/\b(?=[\w-]*\d)[\w-]{12,}\b/g, '…')
    .replace(/(?<!HTTP \d*)\d+/g, 'N');
