import type { DataType } from 'apache-arrow';
import type { Value } from '../common/value.js';

/** The columns of one row that a plugin reads, by name. */
export type Row = Readonly<Record<string, Value>>;

/** Tokens that a request was billed for. */
export interface Usage {
  input: number;
  output?: number;
  /** The parts of `input` that were read from the service's prompt cache, and written to it. */
  cacheRead?: number;
  cacheWrite?: number;
  /** The parts of `input` that are images and audio, for which some models charge more. */
  image?: number;
  audio?: number;
  /** The part of `output` that the model spent on reasoning. */
  reasoning?: number;
}

/** US dollars for a million tokens of each kind. Default: as `input`, 1.25 times that for `cacheWrite`, and as `output` for `reasoning`. */
export type TokenPrices = Usage;

export interface Price extends TokenPrices {
  /** The prices for a request with more input tokens than `above`, lowest first. */
  tiers?: ReadonlyArray<TokenPrices & { above: number }>;
}

/** What a service said about one of its quotas. */
export interface Quota {
  /** `tokens` counts input and output together. */
  unit: 'requests' | 'tokens' | 'input-tokens' | 'output-tokens';
  /** Whether the allowance comes back steadily, or all at once when the window ends. */
  refill: 'steady' | 'at-reset';
  limit?: number;
  /** The period that `limit` is for. */
  windowMs?: number;
  remaining?: number;
  /** The time until the allowance is whole again. */
  resetMs?: number;
}

export interface CallContext {
  /** Fires on a timeout, and when the run gives up on the call. */
  readonly signal: AbortSignal;
  /** Where the inputs stand, for a plugin with `batch.withinBucket`. `rows` is `[start, end)` in the bucket. */
  readonly place?: { bucket: string; chunk: number; rows: [number, number] };
  /** Tells the engine what the call was billed, also when the call then throws: a rejection is otherwise free. */
  reportUsage(usage: Usage): void;
  /** Tells the engine what the service said about its quotas. */
  reportQuotas(quotas: readonly Quota[]): void;
}

/** How a plugin's inputs count against token quotas and budgets. */
export interface TokenCounter<Input> {
  /** A quick guess at an input's tokens. It bounds batches; for pacing, reported usage corrects it. */
  estimate(input: Input): number;
  /** The most that an input can be billed. Budgets reserve this. */
  atMost(input: Input): Usage;
  /** The output tokens that the service counts against its token quota for each request, however few are used. */
  reservedOutput?: number;
  /** Loads an exact tokenizer, for dry runs. */
  loadCounter?(): Promise<{ count(input: Input): number }>;
  /** The list price, if one is known. */
  price?: Price;
}

/**
 * Turns rows into new columns. The engine supplies batching, the cache, rate limits, retries, isolation of bad rows
 * and budgets, in the same way for every plugin.
 */
export interface Plugin<Input = unknown, Answer = unknown> {
  readonly name: string;
  /** The columns that `input` is given. */
  readonly reads: readonly string[];
  /** The new columns, with their Arrow types. */
  readonly adds: ReadonlyArray<{ name: string; type: DataType }>;
  /**
   * The column that says why a row failed. Default: the first new column's name and `_error`. If it is set,
   * `--as x` makes it `x_error` and leaves the other names as they are.
   */
  readonly errorColumn?: string;
  /** Columns to leave out of the output. */
  readonly drops?: readonly string[];
  /**
   * Everything but the input that decides an answer, as JSON: a model, a URL, a hash of code. Jobs with one name and
   * identity share cached answers. Never a rate, and a secret only as a salted hash.
   */
  readonly identity: unknown;
  /** What decides how rows become inputs and answers become values, as JSON. A change redoes buckets, not calls. */
  readonly settings?: unknown;
  /** Names the job in `cache stats`. Default: `name`. */
  readonly label?: string;
  /** `false` if an answer must serve only its own row. `maxAgeMs` is the default for `--max-age`. */
  readonly cache?: false | { maxAgeMs: number };
  readonly batch?: {
    /** Inputs in a call, unless `--batch-size` is given. Default 1. */
    size?: number;
    /** The most inputs that a call can take. */
    maxSize?: number;
    /** The most tokens that a call can take, by `meter.estimate`. */
    maxTokens?: number;
    /** Stands in for `meter.estimate` in a plugin without a meter. It bounds calls, and is neither paced nor billed. */
    estimate?(input: Input): number;
    /** Keeps each call to rows of one bucket, and tells it its `place`. */
    withinBucket?: boolean;
  };
  /** Set when the work is done on this machine: it is free, and `concurrency` calls at once keep it busy. */
  readonly local?: { concurrency: number };
  /** Set when each input names its own host, so that a host that is down fails its rows and not the run. */
  readonly hostPerInput?: boolean;
  readonly meter?: TokenCounter<Input>;
  /** How an answer is stored. The default keeps JSON's values, bigints, NaN, -0, dates, typed arrays, maps and sets. */
  readonly codec?: { encode(answer: Answer): Uint8Array; decode(bytes: Uint8Array): Answer };

  /** The input for a row, or null to skip it. It is the cache key, so it must be plain data. A throw fails the row. */
  input(row: Row): Input | null | undefined | Promise<Input | null | undefined>;
  /** The plain data that is the cache key in the input's place, such as the hash of a file that `call` will read. */
  cacheKey?(input: Input): unknown;
  /**
   * One answer for each input, in order; an `Error` in an answer's place fails that input alone. Throw
   * `ThrottledError`, `TransientError` or `FatalError` to say so. Any other throw blames the inputs, and the
   * batch is halved until the bad ones are found.
   */
  call(inputs: Input[], context: CallContext): Promise<ReadonlyArray<Answer | Error>>;
  /**
   * A value for each of `adds`. Default: the answer itself. A throw fails the row, and the next run asks again.
   * It may be called several times for one answer.
   */
  values?(answer: Answer): readonly unknown[];
  /** Whether the answer was made from only the start of its input. The summary counts these rows. */
  isTruncated?(answer: Answer): boolean;
  /** The request that `call` would send for these inputs, with secrets masked. A dry run shows the first. */
  preview?(inputs: Input[]): string;
  close?(): Promise<void>;
}
