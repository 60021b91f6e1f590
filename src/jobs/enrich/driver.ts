import type { Stamp } from '../../dataset/format.js';
import type { Traffic } from '../../engine/sender.js';
import type { Tally } from '../../engine/ticket.js';
import type { Secrets } from '../../plugins/secrets/secrets.js';
import type { Inference } from '../../plugins/whole-columns.js';
import type { Column } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import type { EncodedColumn } from '../../table/parquet/encode.js';
import type { Portion } from './tasks.js';

/** How a run is watched and stopped, whatever does its work. */
export interface Controls {
  /** Answers outlive the run even if their bucket is not written. */
  readonly storesAnswers: boolean;
  readonly tally: Tally;
  readonly traffic: Traffic;
  /** When the oldest answer that came from a store was made. */
  readonly oldestReused?: number;
  readonly waitingFor: string | undefined;
  /** Fires when no more is sent, with the error that ends the run. */
  readonly signal: AbortSignal;
  stop(reason: unknown): void;
  /** Gives up on the answers that are on their way. */
  abandon(): void;
  close(): Promise<void>;
}

/** The new columns of a portion's rows up to `to`. */
export interface Slice {
  to: number;
  /** For each row, whether it keeps its earlier result. */
  isKept: boolean[];
  encode(compression: Compression | undefined): Promise<EncodedColumn[]>;
}

export interface Taking {
  /** The plugin's columns, then the error column. */
  added: readonly Column[];
  /** Takes the rows' counts. */
  stamp: Stamp;
  /** About the size of a row that keeps its earlier result. */
  keptRowBytes: number;
  /** What the error column must not show. */
  secrets: Secrets;
}

/** The right to the results of one portion. */
export interface Claim {
  /** Resolves to true when every row has an outcome, or to false when the run stopped before that. */
  readonly done: Promise<boolean>;
  showTo(inference: Inference): void;
  /** As many rows from `from` as make a row group. Each row can be taken once. */
  take(from: number, taking: Taking): Slice;
  close(): void;
}

/** Gets results for rows: one by one through the engine, or as whole columns. */
export interface Driver extends Controls {
  /** Whether `submit` would go on without waiting for claims to be closed. */
  readonly hasRoom: boolean;
  /** Calls must not overlap, and each claim must be closed. */
  submit(portion: Portion): Promise<Claim>;
  /** No more rows will come for now. */
  flush(): void;
}
