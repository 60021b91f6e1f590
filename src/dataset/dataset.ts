import { join } from 'node:path';
import { collect, mapAhead } from '../common/ahead.js';
import { BucketlineError, codeOf, failure } from '../common/errors.js';
import { formatList, plural } from '../common/format.js';
import { describe, readText } from '../storage/files.js';
import type { TableSchema } from '../table/columns.js';
import { schemaOf } from '../table/parquet/arrow-hints.js';
import { ParquetFile } from '../table/parquet/file.js';
import { type BucketEntry, MANIFEST, type Manifest, PART, parseManifest, parseStamp, type Stamp } from './format.js';

const FOOTERS_AT_ONCE = 16;

/** A Parquet file of ours. `id` changes whenever its content does. */
export interface Stamped {
  path: string;
  id: string;
  stamp: Stamp;
  /** The number of its row groups. */
  groups: number;
  /** The size of an average row, uncompressed. */
  rowBytes: number;
}

export interface Bucket {
  entry: BucketEntry;
  /** The bucket's file, if it is done: it exists, and its stamp matches the manifest. */
  file?: Stamped;
}

export interface FinishedDataset {
  folder: string;
  manifest: Manifest;
  schema: TableSchema;
  buckets: Required<Bucket>[];
}

export const partPath = (folder: string, entry: Pick<BucketEntry, 'path'>): string => join(folder, entry.path, PART);

/** Gives undefined for a file that is missing, damaged or not ours. */
export async function readStamped(path: string): Promise<Stamped | undefined> {
  const file = await ParquetFile.open(path).catch((error: unknown) => {
    // A file that cannot be read just now must not be taken for work that is still to do.
    const code = error instanceof BucketlineError ? codeOf(error.cause) : 'unexpected';
    if (code === undefined || code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw error;
  });
  await file?.close();
  const stamp = parseStamp(file?.stamp, path);
  if (!file || stamp?.rows !== file.rows) return undefined;
  const { groups } = file.footer;
  const bytes = groups.flatMap((group) => group.chunks).reduce((sum, chunk) => sum + chunk.uncompressedSize, 0);
  return { path, id: file.id, stamp, groups: groups.length, rowBytes: bytes / Math.max(1, file.rows) };
}

export async function readManifest(folder: string): Promise<Manifest | undefined> {
  const text = await readText(join(folder, MANIFEST));
  return text === undefined ? undefined : parseManifest(text, folder);
}

export async function requireManifest(folder: string): Promise<Manifest> {
  const manifest = await readManifest(folder);
  if (manifest) return manifest;
  const kind = (await describe(folder))?.kind;
  if (!kind) throw failure(`Cannot read ${folder}: there is no such folder.`, 'Check the path.');
  if (kind !== 'folder') {
    throw failure(
      `${folder} is a file, not a folder of buckets.`,
      'Split it with `bucketline bucketize`, or use `bucketline run`.',
    );
  }
  const problem = (await describe(join(folder, MANIFEST)))
    ? `its ${MANIFEST} is damaged or not ours`
    : `it has no ${MANIFEST}`;
  throw failure(`${folder} is not a bucketline dataset: ${problem}.`, 'Make one with `bucketline bucketize`.');
}

/** Looks at the footers, which alone say what is done. */
export function readBuckets(folder: string, job: string, entries: readonly BucketEntry[]): Promise<Bucket[]> {
  const read = async (entry: BucketEntry): Promise<Bucket> => {
    const file = await readStamped(partPath(folder, entry));
    const isDone = file?.stamp.job === job && file.stamp.input === entry.input && file.stamp.rows === entry.rows;
    return { entry, file: isDone ? file : undefined };
  };
  return collect(mapAhead(entries, FOOTERS_AT_ONCE, read));
}

/** Opens a dataset to read from. One with a bucket that is not done is refused. */
export async function openFinished(folder: string): Promise<FinishedDataset> {
  const manifest = await requireManifest(folder);
  const buckets = await readBuckets(folder, manifest.job, manifest.buckets);
  const missing = buckets.filter((bucket) => !bucket.file).map(({ entry }) => entry);
  if (missing.length > 0 || buckets.length === 0) {
    const rows = plural(
      missing.reduce((sum, entry) => sum + entry.rows, 0),
      'row',
    );
    const paths = formatList(missing.map((entry) => entry.path));
    throw failure(
      `${folder} is unfinished: ${missing.length} of ${plural(buckets.length, 'bucket')} (${rows}) missing, damaged or out of date: ${paths}.`,
      `Run the ${manifest.steps.at(-1)?.command ?? 'same'} command that writes it again, with every shard if it has some.`,
    );
  }
  const done = buckets as Required<Bucket>[];
  return { folder, manifest, buckets: done, schema: await withStamped(done[0].file, (file) => schemaOf(file.footer)) };
}

/** Opens a file again, and makes sure that it is still the one that was planned with. */
export function withStamped<T>({ path, id }: Stamped, use: (file: ParquetFile) => Promise<T> | T): Promise<T> {
  return ParquetFile.with(path, (file) => {
    if (file.id !== id) throw failure(`${path} changed during the run.`, 'Run again when its writer is done.');
    return use(file);
  });
}
