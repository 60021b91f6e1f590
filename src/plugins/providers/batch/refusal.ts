/** The provider took none of a batch, because its queue has no room for it or it is too large. */
export class BatchRefusedError extends Error {
  readonly isTooLarge: boolean;
  /** The size of the queue in tokens, if the provider said. */
  readonly queueTokens?: number;

  constructor(message: string, isTooLarge: boolean) {
    super(message);
    this.isTooLarge = isTooLarge;
    const stated = /Limit:? ([\d,]+) enqueued tokens|enqueued tokens? limit (?:of |is )?([\d,]+)\b(?!\.\d)/i.exec(
      message,
    );
    this.queueTokens = Number((stated?.[1] ?? stated?.[2])?.replaceAll(',', '')) || undefined;
  }
}

/** The refusal that an error's words show, if any. */
export function refusalIn(message: string, words = message): BatchRefusedError | undefined {
  if (/token_limit_exceeded|enqueued|queue (is )?full|request_limit_exceeded|pending requests/i.test(words))
    return new BatchRefusedError(message, false);
  return /too_many_(tasks|requests_in)|maximum_requests|too.large/i.test(words)
    ? new BatchRefusedError(message, true)
    : undefined;
}
