import { printable } from './printable.js';

/**
 * Why a command did not succeed.
 *
 * - `usage`: the options are wrong; nothing was sent.
 * - `failed`: the work could not go on; what was finished is kept.
 * - `failed-rows`: the output is complete, with more failed rows than `maxFailed`.
 * - `try-later`: a budget ran out, throttling let nothing through, or another run holds the output.
 * - `interrupted`: the caller's signal fired.
 */
export type ErrorCode = 'usage' | 'failed' | 'failed-rows' | 'try-later' | 'interrupted';

/** The counts of one run. `rows` is the sum of the five that follow it. */
export interface Summary {
  rows: number;
  /** Rows answered by work done in this run. */
  enriched: number;
  /** Rows answered without work of their own: from the cache, an equal row or an earlier run. */
  cached: number;
  /** The part of `cached` that equals a row for which this run did the work. Left out if there is none. */
  repeated?: number;
  /** Rows whose input is null or blank. */
  skipped: number;
  failed: number;
  pending: number;
  /** The part of `pending` that is in a provider's batches. Only for a job that uses them. */
  submitted?: number;
  /** Set when the `requests` are calls on this machine: of a local model, a function or a command. */
  local?: true;
  requests: number;
  retries: number;
  throttled: number;
  tokens: number;
  /** US dollars, or null when no price is known. */
  cost: number | null;
  /** What `maxCost` was charged, if that is more: an open batch, or a request whose usage is not known, counts at its worst case. */
  costAtMost?: number;
  seconds: number;
  /** Rows whose text a local model cut to its window. */
  truncated: number;
  /** For plugins with fields: the rows that got an answer in which a field has no value, by column. */
  nulls?: Record<string, number>;
  /** For each new column of choices or booleans, the rows that have each value. */
  valueCounts?: Record<string, Record<string, number>>;
  /** After `limit` or `sample`: what all rows would take, by what these did. Null is not known. */
  wholeTable?: { rows: number; cost: number | null; seconds: number | null };
  /** Of the rows that failed in this run, those that may work in another. Left out if there are none. */
  retryable?: number;
  /** The age in seconds of the oldest answer taken from an earlier run, or null when none was. */
  oldestAnswerSeconds: number | null;
  /**
   * Set on a dry run, whose `pending`, `requests`, `tokens` and `cost` are what a real run would send and pay.
   * `estimatedSeconds` is the time that the stated rates need, or null when none is stated.
   */
  dryRun?: true;
  estimatedSeconds?: number | null;
  /** On a dry run with a provider that has a batch API: `cost` without `batchApi`, and with it. */
  directCost?: number | null;
  batchCost?: number | null;
  /** On a dry run, the first request as it would be sent, with secrets masked. */
  firstRequest?: string;
}

/** Every expected failure: `message` is the cause and `remedy` what to do about it. */
export class BucketlineError extends Error {
  override readonly name: string = 'BucketlineError';
  readonly code: ErrorCode;
  readonly remedy: string;
  /** What the run had done when it stopped, if it had begun. */
  summary?: Summary;

  constructor(code: ErrorCode, message: string, remedy: string, cause?: unknown) {
    super(printable(message), cause === undefined ? undefined : { cause });
    this.code = code;
    this.remedy = printable(remedy);
  }
}

/** Ends a run that has submitted what it can to a batch API. Its code is `try-later`. */
export class BatchesOpen extends BucketlineError {}

export const usageError = (message: string, remedy: string): BucketlineError =>
  new BucketlineError('usage', message, remedy);

export const failure = (message: string, remedy: string, cause?: unknown): BucketlineError =>
  new BucketlineError('failed', message, remedy, cause);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** The error itself if it is an expected one, and otherwise one that reports a bug. */
export const toBucketlineError = (error: unknown): BucketlineError =>
  error instanceof BucketlineError
    ? error
    : failure(
        messageOf(error),
        'This is a fault in bucketline. Finished work is kept; --verbose shows where it happened.',
        error,
      );

export type ErrorDescription = Pick<BucketlineError, 'code' | 'message' | 'remedy'>;

export function describeError(error: unknown): ErrorDescription {
  const { code, message, remedy } = toBucketlineError(error);
  return { code, message, remedy };
}

/** The `code` of a system or library error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** The error to report for a signal that has fired. */
export function stopReason(signal: AbortSignal): BucketlineError {
  if (signal.reason instanceof BucketlineError) return signal.reason;
  return new BucketlineError('interrupted', 'Interrupted.', 'Run the same command again to go on.', signal.reason);
}

export function throwIfStopped(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw stopReason(signal);
}

/** What `attempt` returns, or `fallback` if it throws. */
export function tryOr<T, Fallback = undefined>(attempt: () => T, fallback?: Fallback): T | Fallback {
  try {
    return attempt();
  } catch {
    return fallback as Fallback;
  }
}
