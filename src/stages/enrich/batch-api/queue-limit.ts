// How many tokens a provider lets wait in its queue. No provider says so beforehand, and a refusal costs nothing.

import type { BatchRecord } from '../../../job/batch-records.js';
import type { BatchRefusedError } from '../../../plugins/providers/batch/refusal.js';
import type { BatchJobState } from './journal.js';

export type QueueLimit = BatchJobState['queue'];

/** Our tokens are estimates. */
const MARGIN = 0.9;
/** However often others have filled the queue, we go on asking for this share of it. */
const LEAST_SHARE = 1 / 16;

/** The most tokens that the next batch should have. */
export const roomInQueue = (
  { batchTokens = Infinity, queueTokens = Infinity }: QueueLimit,
  openTokens: number,
): number => Math.min(batchTokens, queueTokens - openTokens);

export function afterRefusal(
  limit: QueueLimit,
  { tokens, tokensAhead }: BatchRecord,
  refusal: BatchRefusedError,
): QueueLimit {
  const lowered = (queueTokens: number): number => Math.min(limit.queueTokens ?? Infinity, queueTokens);
  const stated = refusal.queueTokens;
  if (stated) {
    const asked = tokens + tokensAhead;
    const fitting = asked > MARGIN * stated ? MARGIN * stated : Math.max(LEAST_SHARE * stated, asked / 2);
    return { ...limit, statedTokens: stated, queueTokens: lowered(fitting) };
  }
  if (tokensAhead > 0 && !refusal.isTooLarge) return { ...limit, queueTokens: lowered(tokensAhead) };
  return { ...limit, batchTokens: Math.min(limit.batchTokens ?? Infinity, tokens / (refusal.isTooLarge ? 2 : 4)) };
}

/** A batch has gone through, so there may be more room than was last found. */
export const afterCompletion = ({ batchTokens, queueTokens = Infinity, statedTokens }: QueueLimit): QueueLimit => ({
  batchTokens,
  statedTokens,
  queueTokens: statedTokens && Math.min(MARGIN * statedTokens, 2 * queueTokens),
});
