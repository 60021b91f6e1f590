import { tmpdir } from 'node:os';
import type { BucketlineError } from '../../common/errors.js';
import type { Lease } from '../../dataset/lease.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import type { RowGroupSlice } from '../../formats/parquet/file-meta.js';
import type { OutputSchema } from '../../job/output-schema.js';
import type { EnrichPlan, Task } from '../../job/plan.js';
import type { ProgressRecorder } from '../../job/progress.js';
import type { RowCounter } from '../../job/stats.js';
import type { TypeInference } from '../../plugins/built-in-plugin.js';
import type { Secrets } from '../../plugins/secrets/secrets.js';
import { isMount } from '../../storage/is-mount.js';
import { isLocal } from '../../storage/paths.js';
import { type Batch, byteSize } from '../../table/batch.js';
import type { Compression } from '../../table/compression.js';

/** Consecutive rows of one bucket: the unit in which work is submitted. */
export interface BucketSlice {
  task: Task;
  length: number;
  /** The bucket ends with it. */
  isLast: boolean;
  /** Where the rows are stored, for the columns that are copied. `decoded` has those that need not be read again. */
  source?: { slice: RowGroupSlice; decoded?: Batch };
  /** The size in memory of the columns that have been read for the plugin. */
  bytes?: number;
}

/** The new columns of some rows. */
export interface ResultRowGroup {
  rows: number;
  /** About their size. */
  bytes: number;
  /** For each row, whether it keeps its previous result. */
  isReused?: boolean[];
  /** The rows that failed, with their messages. */
  errors?: ReadonlyMap<number, string>;
  /** Call one of these two, once. */
  read(): Promise<Batch>;
  encode(compression: Compression | undefined): Promise<EncodedColumn[]>;
}

export const resultsInBatch = (batch: Batch): ResultRowGroup => ({
  rows: batch.rows,
  bytes: byteSize(batch),
  read: async () => batch,
  encode: (compression) => encodeBatch(batch, compression),
});

export interface TakeOptions {
  schema: OutputSchema;
  /** The file's stamp, to which the rows' counts are added. */
  stamp: Stamp;
  /** About the size of a row that keeps its previous result. */
  reusedRowBytes: number;
  /** What the error column must not show. */
  secrets: Secrets;
  /** Someone is waiting for each row, so those that are ready do not wait to fill a row group. */
  isEager?: boolean;
}

export interface PendingResults {
  /** Resolves to true when every row has an outcome, or to false when some never will. */
  readonly done: Promise<boolean>;
  /** Lets the plugin infer their type from them. */
  addTo(inference: TypeInference): void;
  /** Gives the rows in order, as they get their outcomes. It ends early if some never will. Call once, when their type is known. */
  take(options: TakeOptions): AsyncIterable<ResultRowGroup>;
  close(): void;
}

/** Thrown by `take` for a bucket that cannot be written. The other buckets go on. */
export class BucketFailedError extends Error {}

/** Gets the results for slices of buckets. There is one for rows, one for whole columns and one for table functions. */
export interface Executor<Slice extends BucketSlice = BucketSlice> extends RowCounter {
  /** Answers outlive the run even if their bucket is not written. */
  readonly storesAnswers: boolean;
  /** Whether `submit` would go on without waiting for earlier results to be closed. */
  readonly hasRoom: boolean;
  /** Set when whole buckets have failed. */
  readonly failure?: BucketlineError;
  /**
   * Resolves when all rows are on their way. Before that, `onStart` gets the same results, from which the first rows can
   * be taken meanwhile. Calls must not overlap, and each result must be closed.
   */
  submit(slice: Slice, onStart?: (results: PendingResults) => void): Promise<PendingResults>;
  /** No more rows will come for now, so a batch that is not full should be sent. */
  flush?(): void;
  /** `isUnfinished` says that some buckets were not written. */
  close(isUnfinished?: boolean): Promise<void>;
}

/** One shard's work on an output. */
export interface EnrichContext {
  /** It is replaced if the type of the results is inferred, or batches have been collected. */
  plan: EnrichPlan;
  readonly lease: Lease;
  /** Set in a Spark task: a folder on its own machine, for all that cannot be kept on a shared disk. */
  readonly taskFolder?: string;
  /** The file of the rows' ids under `--every-row`, if the Spark driver has written it. */
  readonly rowIds?: string;
  /** Set in a run that writes no buckets. */
  readonly progress?: ProgressRecorder;
}

/** A local folder for what waits to be written and does not fit in memory. */
export const spoolFolder = ({ taskFolder, lease }: EnrichContext): string =>
  taskFolder ?? (isLocal(lease.staging) && !isMount(lease.staging) ? lease.staging : tmpdir());

/** An executor counts only the keys of distinct inputs, so what is held of its slices has a limit of its own. */
export const MAX_INPUT_BYTES = 48 * 2 ** 20;
