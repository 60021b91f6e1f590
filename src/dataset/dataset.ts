import { countRows } from '../common/collections.js';
import { mapAll } from '../common/concurrent.js';
import { BucketlineError, codeOf, failure } from '../common/errors.js';
import { formatList, plural } from '../common/format.js';
import { hashValue } from '../common/hash.js';
import { withCategories } from '../formats/metadata/categories.js';
import {
  type FileMeta,
  type RowGroupSlice,
  readFileMeta,
  slicesOf,
  writtenFileMeta,
} from '../formats/parquet/file-meta.js';
import type { WrittenFile } from '../formats/parquet/writer.js';
import { readText, stat } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { TableSchema } from '../table/columns.js';
import {
  type BucketEntry,
  inputRowsOf,
  MANIFEST,
  type Manifest,
  PART,
  parseManifest,
  parseStamp,
  type Stamp,
} from './manifest.js';
import { type Partition, partitionColumnAdder, partitionOf, partitionValuesOf } from './partitions.js';

/** A Parquet file of ours. Its `id` changes whenever its content does. */
export interface StampedFile extends FileMeta {
  stamp: Stamp;
}

export interface Bucket {
  entry: BucketEntry;
  /** The bucket's file, if it is done: it exists, and its stamp matches the manifest. */
  file?: StampedFile;
  /** Otherwise its file, if the same job made that of other rows. */
  stale?: StampedFile;
}

export interface SourceBucket {
  entry: BucketEntry;
  /** Changes whenever its rows may have. */
  id: string;
  parts: FileMeta[];
  /** Set when the bucket is only some rows of its parts. */
  slices?: RowGroupSlice[];
}

export const slicesIn = ({ parts, slices }: SourceBucket): RowGroupSlice[] => slices ?? parts.flatMap(slicesOf);

export const partsIn = ({ parts, slices }: SourceBucket): FileMeta[] => slices?.map(({ part }) => part) ?? parts;

/** Buckets to read from. */
export interface Dataset extends Pick<Manifest, 'origin' | 'steps' | 'coding'> {
  folder: string;
  /** With the partition columns. */
  schema: TableSchema;
  partitions: Partition[];
  buckets: SourceBucket[];
  /** The job that added each column that one did. */
  madeBy: Map<string, string | undefined>;
  /** The buckets' stamps, if bucketline wrote them. */
  stamps: Stamp[];
  /** Set in a cluster's task: the positions of its buckets. The others have no parts. */
  assigned?: ReadonlySet<number>;
}

export const assignedBuckets = ({ buckets, assigned }: Dataset): SourceBucket[] =>
  buckets.filter((_, index) => assigned?.has(index) ?? true);

export const partPath = (folder: string, entry: Pick<BucketEntry, 'path'>): string => join(folder, entry.path, PART);

/** Gives undefined for a file that is missing, damaged or not ours. */
export async function readStamped(path: string): Promise<StampedFile | undefined> {
  const file = await readFileMeta(path).catch((error: unknown) => {
    // A file that cannot be read just now must not be taken for work that is still to do.
    const code = error instanceof BucketlineError ? codeOf(error.cause) : 'unexpected';
    if (code === undefined || code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw error;
  });
  return file && withStamp(file);
}

function withStamp(file: FileMeta): StampedFile | undefined {
  const stamp = parseStamp(file.stampText, file.path);
  return stamp?.rows === file.rows ? { ...file, stamp } : undefined;
}

/** A bucket's file that this process has just written, without reading it back. */
export const writtenBucket = (file: WrittenFile): StampedFile => withStamp(writtenFileMeta(file)) as StampedFile;

export async function readManifest(folder: string, { toReplace = false } = {}): Promise<Manifest | undefined> {
  const text = await readText(join(folder, MANIFEST));
  const manifest = text === undefined ? undefined : parseManifest(text, folder);
  // Read as another writer's folder, a dataset of ours could pass for finished when it is not.
  if (!manifest && text?.includes('"createdBy": "bucketline"') && !toReplace)
    throw failure(
      `${join(folder, MANIFEST)} is damaged.`,
      'Run the command that wrote the folder again, with --overwrite.',
    );
  return manifest;
}

export async function requireManifest(folder: string): Promise<Manifest> {
  const manifest = await readManifest(folder);
  if (manifest) return manifest;
  const kind = (await stat(folder))?.kind;
  if (!kind) throw failure(`Cannot read ${folder}: there is no such folder.`, 'Check the path.');
  if (kind !== 'folder')
    throw failure(
      `${folder} is a file, not a folder of buckets.`,
      'Split it with `bucketline bucketize`, or use `bucketline run`. For the output of a run in another format, repeat the run with another -o.',
    );
  throw failure(
    `bucketline did not write ${folder}: it has no ${MANIFEST} of ours.`,
    '`bucketline inspect` shows any table.',
  );
}

/** Looks at the footers, which alone say what is done. A file of one of `priorJobs` is stale, and never done. */
export function readBuckets(
  folder: string,
  job: string,
  entries: readonly BucketEntry[],
  priorJobs: readonly string[] = [],
): Promise<Bucket[]> {
  const read = async (entry: BucketEntry): Promise<Bucket> => {
    const file = await readStamped(partPath(folder, entry));
    const isDone =
      file?.stamp.job === job && file.stamp.input === entry.input && inputRowsOf(file.stamp) === entry.rows;
    return isDone
      ? { entry, file }
      : { entry, stale: file && [job, ...priorJobs].includes(file.stamp.job) ? file : undefined };
  };
  return mapAll(entries, read);
}

/** Opens the buckets that a manifest lists, which may be only some of the folder's. `known` spares reading their footers. */
export async function openDataset(folder: string, manifest: Manifest, known?: Bucket[]): Promise<Dataset> {
  const buckets = known ?? (await readBuckets(folder, manifest.job, manifest.buckets));
  const missing = buckets.filter((bucket) => !bucket.file).map(({ entry }) => entry);
  if (missing.length > 0 || buckets.length === 0) {
    const rows = plural(countRows(missing), 'row');
    const paths = formatList(missing.map((entry) => entry.path));
    throw failure(
      `${folder} is unfinished: ${missing.length} of ${plural(buckets.length, 'bucket')} (${rows}) missing, damaged or out of date: ${paths}.`,
      `Run the ${manifest.steps.at(-1)?.command ?? 'same'} command that writes it again, with every shard if it has some.`,
    );
  }
  const partitions = manifest.partitions.map(partitionOf);
  const addPartitions = partitionColumnAdder(partitions);
  const parts = (buckets as Required<Bucket>[]).map(({ entry, file }) =>
    addPartitions(file, partitionValuesOf(partitions, entry)),
  );
  return {
    folder,
    // A table plugin may give other rows each time that it runs.
    origin: parts[0].stamp.inputRows === undefined ? manifest.origin : hashValue(parts.map((part) => part.id)),
    steps: manifest.steps,
    coding: manifest.coding,
    schema: await withCategories(parts[0].schema, parts),
    partitions,
    buckets: parts.map((part, index) => ({
      entry: { ...manifest.buckets[index], rows: part.rows },
      id: part.id,
      parts: [part],
    })),
    madeBy: new Map(manifest.schema.map(({ name, madeBy }) => [name, madeBy])),
    stamps: parts.map((part) => part.stamp),
  };
}

/** Opens a dataset to read from. One with a bucket that is not done is refused. */
export const openFinished = async (folder: string): Promise<Dataset> =>
  openDataset(folder, await requireManifest(folder));
