import { deserialize, serialize } from 'node:v8';
import type { Destination } from '../../dataset/check-output.js';
import type { DataFilesSpec } from '../../dataset/delta/data-files.js';
import type { AllowanceSpec } from '../../engine/limits/shared-allowance.js';
import type { SerializedTable } from '../../formats/parquet/serialize-table.js';
import type { JobSpec } from '../../job/job.js';
import type { PassArguments, PassName } from '../../stages/passes/passes.js';

/** A task that enriches some buckets. */
export interface EnrichWork {
  kind: 'enrich';
  shards: number;
  job: JobSpec;
  allowance: AllowanceSpec;
  /** A file in the driver's cache folder, if the task has to see that. */
  cacheMarker?: string;
  destination: Destination;
  sameRowsOutput?: string;
  previousFolders: readonly string[];
  /** The file of the rows' ids, under `--every-row`. */
  rowIds?: string;
  /** What the driver made of `job`. */
  untypedId: string;
  /** In ms since 1970. */
  notBefore: number;
  deadline?: { at: number; text: string };
}

/** What it reports, so that the driver need not open its files. */
export interface EnrichResult {
  /** The path in the dataset of each part of `files`. */
  buckets: string[];
  files: SerializedTable;
  vectorLength?: number;
}

/** A task that writes some enriched buckets as data files of a table, and reports those. */
export interface WriteWork {
  kind: 'write';
  drop: string[];
  files: DataFilesSpec;
}

/** A task that goes over rows before they are enriched. */
export interface PassWork {
  kind: 'pass';
  name: PassName;
  args: PassArguments<PassName>;
  folder: string;
  /** For the model that `--chunk` cuts texts for. */
  job: JobSpec;
}

/** All that a task is told, apart from the number of its shard. It holds keys, and is never written to a file. */
export interface TaskSpec {
  version: string;
  mailbox: string;
  round: number;
  /** Null for a variable that must not be set. */
  env: Record<string, string | null>;
  work: EnrichWork | WriteWork | PassWork;
}

// Not JSON, since a function's parameters and a folder's values may be of any type.
export const encodeValue = (value: unknown): string => serialize(value).toString('base64');
export const decodeValue = <T>(text: string): T => deserialize(Buffer.from(text, 'base64'));
