// A request's id says all that is needed to store its result, on any machine and whatever has become of the input's rows.

import type { Digest } from '../../../cache/keys.js';

export interface RequestId {
  digest: Digest;
  /** The provider's errors for this input in earlier batches. */
  errors: number;
  hasFeedback: boolean;
}

/** The batch's name is this many hex digits. */
export const NAME_LENGTH = 16;

/** At most 64 letters, digits and dashes, as Anthropic asks. It ends with the batch's name, which is put in later. */
export const idWithoutName = ({ digest, errors, hasFeedback }: RequestId): string =>
  `${Buffer.from(digest, 'latin1').toString('hex')}-${errors}${hasFeedback ? 'f' : ''}-`;

/** Undefined if the request is not one of the batch of that name. */
export function parseId(id: string | undefined, name: string): RequestId | undefined {
  const [, hex, errors, feedback, batch] = /^([\da-f]{32})-(\d+)(f?)-(\w+)$/.exec(id ?? '') ?? [];
  if (batch !== name) return undefined;
  return { digest: Buffer.from(hex, 'hex').toString('latin1'), errors: Number(errors), hasFeedback: feedback === 'f' };
}
