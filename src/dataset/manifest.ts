import * as z from 'zod/mini';
import { addCounts, addValueCounts } from '../common/collections.js';
import { failure, tryOr } from '../common/errors.js';
import type { TableView } from '../formats/terminal/render-rows.js';

// A dataset's manifest, and the stamps in its files. docs/format.md describes both.
export const FORMAT = 1;

export const MANIFEST = '_manifest.json';
export const SUCCESS = '_SUCCESS';
export const PART = 'part-0.parquet';
/** Leases, staged files and the like. Spark, DuckDB and pyarrow pass over it. */
export const STATE_FOLDER = '_bucketline';

const count = z.int().check(z.nonnegative());
const column = z.object({ name: z.string(), type: z.string() });

/** A type that was inferred from results, as an Arrow schema in base64, and the job that it was inferred for. */
const inferred = z.object({ job: z.string(), type: z.string() });

/** A table of remote files, by which a later run knows it from their listing. `samples` are positions in that. */
const listedTable = z.object({
  listing: z.string(),
  id: z.string(),
  rows: count,
  schemaHash: z.string(),
  samples: z.array(count),
});

const manifestShape = z.object({
  format: z.literal(FORMAT),
  createdBy: z.literal('bucketline'),
  /** `madeBy` is the job that added the column. */
  schema: z.array(z.extend(column, { madeBy: z.optional(z.string()) })),
  /** Without `position` it goes last. Without `parquet`, a footer of that one column, it is a bucket number. */
  partitions: z.array(z.extend(column, { position: z.optional(count), parquet: z.optional(z.string()) })),
  /** The commands that made the dataset, oldest first. They are for people, apart from `hashBy` and what an append records. */
  steps: z.array(z.record(z.string(), z.unknown())),
  /** A hash of the buckets that `bucketize` made, which is the same in every enrichment of them. */
  origin: z.string(),
  job: z.string(),
  inferred: z.optional(inferred),
  /** A hash of the input and options of `bucketize`. */
  source: z.optional(z.string()),
  /** After `bucketize`: the version of the encoder that wrote the buckets. */
  coding: z.optional(count),
  // The pattern keeps a path inside the dataset.
  buckets: z.array(
    z.object({
      path: z.string().check(z.regex(/^[^/\\]+=[^/\\]*(\/[^/\\]+=[^/\\]*)*$/)),
      rows: count,
      input: z.string(),
      /** What each partition column stores for this bucket, unless they are bucket numbers. */
      values: z.optional(z.array(z.nullable(z.string()))),
    }),
  ),
});

const stampShape = z.object({
  format: z.literal(FORMAT),
  job: z.string(),
  input: z.string(),
  /** On a file from `run`: a hash of its input file and options, so that a rerun need not read them. */
  source: z.optional(z.string()),
  listed: z.optional(listedTable),
  /** On a file from `run`: the version of the encoder that wrote its buckets. */
  coding: z.optional(count),
  inferred: z.optional(inferred),
  errorColumn: z.optional(z.string()),
  /** The columns that the job read and those that it added, which are shown first. */
  reads: z.optional(z.array(z.string())),
  adds: z.optional(z.array(z.string())),
  rows: count,
  /** After a table plugin: the rows that these were made from. */
  inputRows: z.optional(count),
  skipped: count,
  failed: count,
  truncated: count,
  /** For each new column, the rows that got an answer and have no value. */
  nulls: z.optional(z.record(z.string(), count)),
  /** For each new column of choices or booleans, the rows that have each value. */
  valueCounts: z.optional(z.record(z.string(), z.record(z.string(), count))),
  /** In ms since 1970. */
  oldestAnswer: z.nullable(z.number()),
  /** On an enriched bucket, so that its footer changes whenever its answers may have. */
  writtenAt: z.optional(z.number()),
});

export type Manifest = z.infer<typeof manifestShape>;
export type BucketEntry = Manifest['buckets'][number];
/** What a file's footer says about how it was made. */
export type Stamp = z.infer<typeof stampShape>;

export type ListedTable = z.infer<typeof listedTable>;
export type Inferred = z.infer<typeof inferred>;

export const inputRowsOf = (stamp: Stamp): number => stamp.inputRows ?? stamp.rows;

export const newStamp = (made: Pick<Stamp, 'job' | 'input' | 'rows'> & Partial<Stamp>): Stamp => ({
  format: FORMAT,
  skipped: 0,
  failed: 0,
  truncated: 0,
  oldestAnswer: null,
  ...made,
});

/** Whether a file has no answer from before a time. */
export const isCurrent = (stamp: Stamp, notBefore: number): boolean => (stamp.oldestAnswer ?? notBefore) >= notBefore;

export const earliest = (a: number | null, b: number | null): number | null => (a === null ? b : Math.min(a, b ?? a));

export function combineStamps(
  stamps: readonly Stamp[],
  made: Pick<Stamp, 'job' | 'input' | 'source' | 'listed' | 'coding' | 'inferred'>,
): Stamp {
  const { errorColumn, reads, adds } = stamps[0] ?? {};
  const all = newStamp({ ...made, errorColumn, reads, adds, rows: 0 });
  for (const stamp of stamps) {
    for (const field of ['rows', 'skipped', 'failed', 'truncated'] as const) all[field] += stamp[field];
    if (stamp.inputRows !== undefined) all.inputRows = (all.inputRows ?? 0) + stamp.inputRows;
    all.nulls = addCounts(all.nulls, stamp.nulls);
    all.valueCounts = addValueCounts(all.valueCounts, stamp.valueCounts);
    all.oldestAnswer = earliest(all.oldestAnswer, stamp.oldestAnswer);
  }
  return all;
}

/** How the rows of a job's output are shown to people. */
export function viewOf({ reads = [], adds = [], errorColumn }: Partial<Stamp>): TableView {
  const added = [...adds, ...(errorColumn ? [errorColumn] : [])];
  return { first: [...reads, ...added], kept: added, hiddenIfNull: errorColumn };
}

function refuseNewer(format: unknown, path: string): void {
  if (typeof format === 'number' && format > FORMAT)
    throw failure(`${path} is in format ${format}, and this bucketline reads format ${FORMAT}.`, 'Upgrade bucketline.');
}

/** Gives undefined for a file that is not a manifest of ours. */
export function parseManifest(text: string, path: string): Manifest | undefined {
  const json = tryOr(() => JSON.parse(text));
  if (json?.createdBy === 'bucketline') refuseNewer(json.format, path);
  return manifestShape.safeParse(json).data;
}

export function parseStamp(text: string | undefined, path: string): Stamp | undefined {
  const json = text === undefined ? undefined : tryOr(() => JSON.parse(text));
  refuseNewer(json?.format, path);
  return stampShape.safeParse(json).data;
}

/** One bucket a line, so that the file stays readable however many there are. */
export function manifestText({ buckets, ...rest }: Manifest): string {
  const lines = buckets.map((bucket) => `    ${JSON.stringify(bucket)}`).join(',\n');
  return `${JSON.stringify(rest, null, 2).slice(0, -2)},\n  "buckets": [\n${lines}\n  ]\n}\n`;
}
