import { deserialize, serialize } from 'node:v8';
import type { Destination } from '../../dataset/check-output.js';
import type { SpendingLimits } from '../../engine/limits/allowance.js';
import type { JobSpec } from '../../job/job.js';
import type { PreviousTable } from '../../job/plan.js';

/** All that a task is told, apart from the number of its shard. It holds keys, and is never written to a file. */
export interface TaskSpec {
  version: string;
  mailbox: string;
  round: number;
  shards: number;
  /** For each shard of this round, over all its attempts. */
  limits: SpendingLimits;
  job: JobSpec;
  /** Null for a variable that must not be set. */
  env: Record<string, string | null>;
  destination: Destination;
  sameRowsOutput?: string;
  previousTable?: PreviousTable;
  /** The file of the rows' ids, under `--every-row`. */
  rowIds?: string;
  /** What the driver made of `job`. */
  untypedId: string;
  /** In ms since 1970. */
  notBefore: number;
  deadline?: { at: number; text: string };
}

// Not JSON, since a function's parameters may be any value.
export const encodeTaskSpec = (spec: TaskSpec): string => serialize(spec).toString('base64');
export const decodeTaskSpec = (text: string): TaskSpec => deserialize(Buffer.from(text, 'base64'));
