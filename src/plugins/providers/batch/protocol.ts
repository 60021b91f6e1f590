// What differs from one provider's batch API to the next. `stages/enrich/batch-api/` decides what is sent, and when.

import type { Upload } from '../../../net/transport.js';

/** The requests of one batch as JSON Lines, each ended by a newline. */
export interface RequestLines extends Upload {
  count: number;
}

/** What is recorded before a batch is created, so that it can be found if the answer is lost. */
export interface BatchIntent {
  /** Ours, and unique. It ends the id of each request. */
  name: string;
  inputs: number;
  /** In ms since 1970. */
  createdAt: number;
  /** What `prepare` gave. */
  prepared?: string;
}

export interface RemoteBatch {
  id: string;
  /** In the provider's words. */
  state: string;
  hasEnded: boolean;
  /** It expired or was cancelled, so some requests may have no line in its results. */
  wasCutShort?: boolean;
  /** The requests that have a result, if the provider says. */
  done?: number;
  /** The ids of the files with its results. */
  files: string[];
  /** Why the whole batch failed, with any code. */
  failure?: string;
}

/** The answer to one request, as a direct request would have got it. Without a status, it was never worked on. */
export interface ResultLine {
  id: string | undefined;
  status?: number;
  body?: unknown;
}

export interface BatchProtocol {
  readonly maxInputs: number;
  readonly maxBytes: number;
  /** `find` may give others' batches, which only the ids in their results can tell from ours. */
  readonly isAnonymous?: boolean;
  /** `body` is that of a direct request for one input. */
  line(id: string, body: object): object;
  /** Does all that comes before `create` and costs nothing, such as an upload. */
  prepare(intent: BatchIntent, lines: RequestLines): Promise<string>;
  /** It is never retried, since a second call would make a second batch. */
  create(intent: Required<BatchIntent>, lines: RequestLines): Promise<RemoteBatch>;
  find(intent: Required<BatchIntent>): Promise<RemoteBatch[]>;
  /** Undefined if the provider does not know it. */
  get(id: string): Promise<RemoteBatch | undefined>;
  results(batch: RemoteBatch): AsyncIterable<ResultLine>;
  cancel(id: string): Promise<void>;
  /** Deletes what was uploaded, even if `prepare` never ended, and what the provider keeps of the batch. */
  cleanUp(intent: BatchIntent, batch?: Pick<RemoteBatch, 'id' | 'files'>): Promise<void>;
}

/** A listing goes this far back before an intent, in case this machine's clock is wrong. */
export const CLOCK_SLACK_MS = 86_400_000;

/** A time in seconds since 1970, or as ISO 8601 text, in ms. */
export const timeOf = (value: unknown): number =>
  typeof value === 'number' ? 1000 * value : Date.parse(String(value));
