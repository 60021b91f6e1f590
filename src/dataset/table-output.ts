import type { OutputSpec } from '../formats/output-formats.js';
import type { EncodedGroup } from '../formats/parquet/chunk.js';
import type { WorkContext } from '../storage/scratch.js';
import type { Batch } from '../table/batch.js';
import type { Column, TableSchema } from '../table/columns.js';
import type { Compression } from '../table/compression.js';
import type { PhysicalValue } from '../table/physical-values.js';
import type { StampedFile } from './dataset.js';
import type { DataFile, DataFilesSpec } from './delta/data-files.js';
import type { Lease } from './lease.js';
import type { Stamp } from './manifest.js';
import type { Partition } from './partitions.js';
import type { Sources } from './sources.js';

/** The rows to write, in order. An output takes them in one of the two forms, which may last as long as a job does. */
export interface TableContent {
  schema: TableSchema;
  /** Its `rows` are known from the start, and its other counts once all rows have been taken. */
  stamp: Stamp;
  rowGroups(compression: Compression | undefined): AsyncIterable<EncodedGroup>;
  batches(): AsyncIterable<Batch>;
  /** Has other machines write the rows, for an output that `hasDataFiles`. */
  writeElsewhere?(spec: DataFilesSpec): Promise<DataFile[]>;
}

/** The Parquet files that hold a table's rows, each with its values of the columns that are in none. */
export interface StoredRows {
  stamp: Stamp;
  files: Array<{ path: string; values: Array<PhysicalValue | null> }>;
  partitions: Partition[];
}

/** What an earlier run wrote. */
export interface PreviousOutput extends StoredRows {
  /** Set if it is one file, which has the rows in their order. */
  file?: StampedFile;
}

/** The one table that `merge` or `run` writes: a file, stdout or a Delta table. */
export interface TableOutput {
  readonly target: OutputSpec;
  /** For its lease, and for the state of a run that has not finished. */
  readonly workFolder: string;
  /** Good rows cannot be read back from it, so the work folder has to stay while there are failed ones to retry. */
  readonly needsWorkFolderToRetry: boolean;
  /** It is made of files that many machines can write. */
  readonly hasDataFiles?: boolean;
  readPrevious(): Promise<PreviousOutput | undefined>;
  isAppended(): boolean;
  /** Throws for columns that the output cannot take. Unless the list is complete, only their types are checked. */
  checkColumns?(columns: readonly Column[], isComplete: boolean): void;
  withLease<T>(use: (lease: Lease) => Promise<T>): Promise<T>;
  /** The table appears whole, or not at all. Resolves to false if an append had nothing to add. */
  write(lease: Lease, content: TableContent): Promise<boolean>;
}

export interface OutputRequest {
  target: OutputSpec;
  overwrite?: boolean;
  /** The inputs, which the output must not overlap. */
  roots: readonly string[];
  listSources(): Promise<Sources>;
  context: WorkContext;
}
