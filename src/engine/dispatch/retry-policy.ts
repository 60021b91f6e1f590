// What to do with a batch whose call has failed. Where the error does not say whose fault it is, evidence does: if
// other inputs succeed while these keep failing, it is these.

import { ThrottledError, TransientError, UnclearError } from '../call-errors.js';
import type { Batch } from './batch.js';

const FIRST_DELAY_MS = 200;
const MAX_DELAY_MS = 10_000;
/** When the service is up, a longer wait would not help. */
const MAX_DELAY_WHILE_UP_MS = 300;
/** A half of a batch that has used up its retries gets few, or finding one bad row would take many minutes. */
const RETRIES_WHILE_BISECTING = 2;
const RETRIES_WHEN_FORBIDDEN = 4;
/** So many inputs that fail with no answer in between are more likely an outage. */
const MAX_FAILING_INPUTS = 3;
const THROTTLED_TIMES = { toSplit: 3, toFail: 12, toFailLate: 2, lateMs: 120_000 };

export interface Evidence {
  /** When the last request left that got a good answer. */
  lastGoodSentAt: number;
  freshFailures: number;
  /** No batch of about this size has worked. */
  isSizeUntested: boolean;
  timedOut: boolean;
  /** The limiter takes it for the refusal of a limit. */
  isLimit: boolean;
  retries: number;
}

/** To send it again after so many milliseconds, to send its halves, or to fail its one input. */
export type Decision = number | 'split' | 'fail';

const giveUp = (batch: Batch): Decision => (batch.inputs > 1 ? 'split' : 'fail');

/** Whether another request has worked that left after this batch, or the one that it is half of, had failed. */
export const hasLaterRequestWorked = ({ firstFailedAt, parent }: Batch, lastGoodSentAt: number): boolean =>
  lastGoodSentAt > Math.min(firstFailedAt, parent?.firstFailedAt ?? Infinity);

/** Throttling uses up no retry. But no wait helps a request that is larger than the whole quota. */
function afterThrottling(batch: Batch, error: ThrottledError, evidence: Evidence, now: number): Decision {
  if (evidence.lastGoodSentAt > batch.lastFailedAt) batch.throttledWhileOthersWorked++;
  if (error.retryAfterMs || now - batch.firstFailedAt > 65_000) batch.throttledAfterWaiting++;
  const { toSplit, toFail, toFailLate, lateMs } = THROTTLED_TIMES;
  if (batch.throttledWhileOthersWorked >= (now - batch.firstFailedAt > lateMs ? toFailLate : toFail))
    return giveUp(batch);
  const isInVain = batch.throttledWhileOthersWorked + batch.throttledAfterWaiting >= (batch.parent ? 1 : toSplit);
  return evidence.isSizeUntested && isInVain ? 'split' : 0;
}

function afterTransient(batch: Batch, error: TransientError, evidence: Evidence): Decision {
  const isUnclear = error instanceof UnclearError;
  const haveOthersWorked = hasLaterRequestWorked(batch, evidence.lastGoodSentAt);
  if (evidence.isLimit && !(isUnclear && batch.failedCalls > 0)) return 0;
  const isAlone = batch.failedBefore || evidence.freshFailures < MAX_FAILING_INPUTS;
  const isInputSuspected = haveOthersWorked ? error.delivery === 'refused' : isUnclear && isAlone;
  const isForbidden = isUnclear && !!error.fatal;
  if (batch.inputs > 1) {
    const hasFailedAgain = batch.retriesUsed > 0 || !!batch.parent || isForbidden;
    if (hasFailedAgain && (isInputSuspected || (evidence.timedOut && evidence.isSizeUntested))) return 'split';
  }
  const most =
    batch.parent && batch.inputs > 1 ? RETRIES_WHILE_BISECTING : isForbidden ? RETRIES_WHEN_FORBIDDEN : Infinity;
  if (batch.retriesUsed >= Math.min(evidence.retries, most)) return giveUp(batch);
  const delayMs = FIRST_DELAY_MS * 2 ** batch.retriesUsed++;
  const jitter = 1 + Math.random();
  return isInputSuspected
    ? Math.min(MAX_DELAY_WHILE_UP_MS, delayMs) * jitter
    : Math.min(MAX_DELAY_MS, delayMs * jitter);
}

/** Call before the failure is recorded in the batch. It counts the retry that it grants. */
export function decide(batch: Batch, error: Error, evidence: Evidence, now: number): Decision {
  if (error instanceof ThrottledError) return afterThrottling(batch, error, evidence, now);
  return error instanceof TransientError ? afterTransient(batch, error, evidence) : giveUp(batch);
}

/** Whether the batch's contents may have caused the refusal, which is then no evidence of a limit. */
export function isSuspect(batch: Batch, error: Error, lastFailed: Batch | undefined, lastGoodSentAt: number): boolean {
  if (error instanceof ThrottledError)
    return !!batch.parent?.throttledAfterWaiting || (batch === lastFailed && batch.throttledWhileOthersWorked > 0);
  const failsOften = batch.retriesUsed > 1 || (batch.failedCalls > 1 && hasLaterRequestWorked(batch, lastGoodSentAt));
  return failsOften || !!batch.parent || batch.failedBefore;
}
