import type { BucketlineError } from '../../common/errors.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import type { RowGroupSlice } from '../../formats/parquet/file-meta.js';
import type { OutputSchema } from '../../job/output-schema.js';
import type { EnrichPlan, Task } from '../../job/plan.js';
import type { RowCounter } from '../../job/stats.js';
import type { TypeInference } from '../../plugins/built-in-plugin.js';
import type { Secrets } from '../../plugins/secrets/secrets.js';
import type { Batch } from '../../table/batch.js';
import type { Compression } from '../../table/compression.js';

/** Consecutive rows of one bucket: the unit in which work is submitted. */
export interface BucketSlice {
  task: Task;
  length: number;
  /** The bucket ends with it. */
  isLast: boolean;
  /** Where the rows are stored, for the columns that are copied. `decoded` has those that need not be read again. */
  source?: { slice: RowGroupSlice; decoded?: Batch };
}

/** The new columns of some rows. */
export interface ResultRowGroup {
  rows: number;
  /** For each row, whether it keeps its previous result. */
  isReused?: boolean[];
  encode(compression: Compression | undefined): Promise<EncodedColumn[]>;
}

export interface TakeOptions {
  schema: OutputSchema;
  /** The bucket's stamp, to which the rows' counts are added. */
  stamp: Stamp;
  /** About the size of a row that keeps its previous result. */
  reusedRowBytes: number;
  /** What the error column must not show. */
  secrets: Secrets;
}

export interface PendingResults {
  /** Resolves to true when every row has an outcome, or to false when some never will. */
  readonly done: Promise<boolean>;
  /** Lets the plugin infer their type from them. */
  addTo(inference: TypeInference): void;
  /** Call once, when they are done and their type is known. */
  take(options: TakeOptions): Iterable<ResultRowGroup>;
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
  /** Calls must not overlap, and each result must be closed. */
  submit(slice: Slice): Promise<PendingResults>;
  /** No more rows will come for now, so a batch that is not full should be sent. */
  flush?(): void;
  /** `isUnfinished` says that some buckets were not written. */
  close(isUnfinished?: boolean): Promise<void>;
}

/** One shard's work on an output folder. */
export interface EnrichContext {
  /** It is replaced once, if the type of the results is inferred. */
  plan: EnrichPlan;
  readonly folder: OutputFolder;
  /** Set in a Spark task: a folder on its own machine, for all that cannot be kept on a shared disk. */
  readonly taskFolder?: string;
  /** The file of the rows' ids under `--every-row`, if the Spark driver has written it. */
  readonly rowIds?: string;
}
