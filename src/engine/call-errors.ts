import { BucketlineError } from '../common/errors.js';
import type { Quota } from './plugin.js';

/** `Number(header)` is NaN when the header is missing, or is a date. */
const validWait = (ms: number | undefined): number | undefined => (Number.isNaN(ms) ? undefined : ms);

/** The service asked for less traffic. The call is made again and uses up no retry. */
export class ThrottledError extends Error {
  override readonly name = 'ThrottledError';
  readonly retryAfterMs?: number;
  /** Which quota ran out, if the service said. */
  readonly unit?: Quota['unit'];

  constructor(message: string, options: ErrorOptions & { retryAfterMs?: number; unit?: Quota['unit'] } = {}) {
    super(message, options);
    this.retryAfterMs = validWait(options.retryAfterMs);
    this.unit = options.unit;
  }
}

/**
 * How far a failed call got: `unreachable` if nothing was sent, `refused` if the service answered with an error,
 * and `unanswered` if it may have done the work, which budgets count as spent.
 */
export type Delivery = 'unreachable' | 'refused' | 'unanswered';

/** The call may work next time. It is retried with back-off. */
export class TransientError extends Error {
  override readonly name: string = 'TransientError';
  readonly delivery: Delivery;
  readonly retryAfterMs?: number;

  constructor(message: string, options: ErrorOptions & { delivery?: Delivery; retryAfterMs?: number } = {}) {
    super(message, options);
    this.delivery = options.delivery ?? 'unanswered';
    this.retryAfterMs = validWait(options.retryAfterMs);
  }
}

/** A refusal that is as likely to be about the inputs as about the service, such as a 500. Evidence has to decide. */
export class UnclearError extends TransientError {
  /** What ends the run if every input gets it, when that would not be an outage. */
  readonly fatal?: FatalError;

  constructor(message: string, { retryAfterMs, fatal }: { retryAfterMs?: number; fatal?: FatalError } = {}) {
    super(message, { delivery: 'refused', retryAfterMs });
    this.fatal = fatal;
  }
}

/** One or more inputs of the call are at fault. The batch is split until they are found. */
export class InputError extends Error {
  override readonly name = 'InputError';
  /** The same input may well work in another run, as when a model's answer did not fit. */
  readonly isRetryable: boolean;

  constructor(message?: string, options: ErrorOptions & { isRetryable?: boolean } = {}) {
    super(message, options);
    this.isRetryable = options.isRetryable ?? false;
  }
}

/** An answer came and was billed, but does not fit. It is asked for once more, with `feedback`. */
export class MisfitError extends InputError {
  readonly feedback: string;

  constructor(message: string, feedback: string) {
    super(message, { isRetryable: true });
    this.feedback = feedback;
  }
}

/** What follows this in a row's error is that row's own, and no part of the cause. */
export const DETAIL_MARK = ' The answer was';

/** No call can work, as with a wrong key or spent credit. The run stops and no row is marked as failed. */
export class FatalError extends BucketlineError {
  override readonly name = 'FatalError';

  constructor(message: string, options: ErrorOptions & { remedy?: string } = {}) {
    super('failed', message, options.remedy ?? 'Fix the cause and run the same command again.', options.cause);
  }
}

/** Whether another run could succeed where this error has failed a row. Of other errors than ours, nothing is known. */
export const isRetryable = (error: Error): boolean =>
  error instanceof InputError ? error.isRetryable : !(error instanceof UnclearError && error.fatal);
