import { randomUUID } from 'node:crypto';
import { countRows } from '../../common/collections.js';
import { mapAll, mapConcurrent } from '../../common/concurrent.js';
import { throwIfStopped } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import { ONLY_SHARD } from '../../common/option-types.js';
import { checkOutputFolder } from '../../dataset/check-output.js';
import {
  type Dataset,
  openDataset,
  partPath,
  readBuckets,
  readManifest,
  type StampedFile,
  writtenBucket,
} from '../../dataset/dataset.js';
import { WORK_BUCKET_COLUMN } from '../../dataset/file-output.js';
import type { InputTable } from '../../dataset/inputs.js';
import { FORMAT, type Manifest } from '../../dataset/manifest.js';
import { OutputFolder } from '../../dataset/output-folder.js';
import { partitionEntry } from '../../dataset/partitions.js';
import { filterHash } from '../../dataset/sources.js';
import {
  BUCKETIZE_JOB,
  type BucketGroup,
  type StagedBucket,
  type StagingOptions,
  stageBuckets,
} from '../../dataset/stage-buckets.js';
import { withoutRange } from '../../formats/metadata/range-index.js';
import { ENCODER_VERSION, withEncoderVersion } from '../../formats/parquet/encoder-version.js';
import type { WrittenFile } from '../../formats/parquet/writer.js';
import { isVolatile } from '../../formats/sql/volatile.js';
import { writableStoreFor } from '../../storage/files.js';
import { syncMany } from '../../storage/local/sync-many.js';
import { basename, isLocal } from '../../storage/paths.js';
import type { WorkContext } from '../../storage/scratch.js';
import { describeColumn } from '../../table/columns.js';
import { partitionRows } from './partition-rows.js';
import { type BucketizeSettings, type BucketPlan, movesRows, planBuckets } from './plan.js';
import { shouldParallelize, stageOnThreads } from './threads.js';

interface Context extends WorkContext, Pick<StagingOptions, 'onFile'> {
  /** For a folder that has no buckets yet. Default: the latest. */
  encoderVersion?: number;
  /** Leaves the input files out of the manifest. Only `merge --append` needs them, and each costs two reads. */
  omitsFiles?: boolean;
}

/** The options that decide what the buckets hold. */
function hashedOptionsOf(options: BucketizeSettings): Partial<BucketizeSettings> {
  const { columns, where, distinctOn, orderBy, limit, bucketSize, buckets, hashBy, partitionBy, bucketColumn } =
    options;
  const { compression, text, separator, maxChars, chunk, chunkSize, chunkOverlap, sample, seed } = options;
  const rows = { columns, where, distinctOn, orderBy, limit };
  return {
    ...rows,
    bucketSize,
    buckets,
    hashBy,
    partitionBy,
    bucketColumn,
    compression,
    ...(text && { text, separator, maxChars }),
    ...(sample !== undefined && { sample, seed }),
    ...(chunk !== undefined && { chunk, chunkSize, chunkOverlap }),
  };
}

/** A hash of the input, as it is now, and those options. A condition that reads the clock gives other rows each time. */
export const sourceOf = (table: Pick<InputTable, 'id'>, options: BucketizeSettings): string =>
  hashValue(
    isVolatile(options.where)
      ? randomUUID()
      : [table.id, { ...hashedOptionsOf(options), ...(options.chunkModel && { model: options.chunkModel.id }) }],
  );

/** Resolves to the buckets in their order, and to the rows that they should hold. */
async function stageAlone(
  table: InputTable,
  plan: BucketPlan,
  options: BucketizeSettings,
  place: StagingOptions,
  context: Context,
): Promise<{ rows: number; staged: StagedBucket[] }> {
  const { partitioner } = plan;
  const partitioned = await partitionRows(table, plan, options, context);
  const numbers = new Map([[partitioner.folderOf(0).path, 0]]);
  let done = 0;
  const groups = mapConcurrent(partitioned.groups, 3, async ({ bucket, batch }): Promise<BucketGroup> => {
    throwIfStopped(context.signal);
    const { path } = partitioner.folderOf(bucket);
    numbers.set(path, bucket);
    done += batch.rows;
    // The number of pieces is not known before the last.
    if (!plan.chunks) context.onProgress?.({ phase: 'bucketize', done, total: partitioned.rows() });
    return { path, columns: await plan.encode(batch), rows: batch.rows };
  });
  const schema = movesRows(options) ? withoutRange(plan.schema) : plan.schema;
  const staged = (await stageBuckets(place, schema, groups, partitioner.folderOf(0).path))
    .map((bucket) => ({ ...bucket, number: numbers.get(bucket.entry.path) as number }))
    .sort((a, b) => partitioner.compare(a.number, b.number))
    .map(({ entry, number, ...file }) => ({
      entry: { ...entry, values: partitioner.folderOf(number).values },
      ...file,
    }));
  return { rows: partitioned.rows(), staged };
}

async function writeDataset(
  table: InputTable,
  plan: BucketPlan,
  folder: OutputFolder,
  options: BucketizeSettings,
  context: Context,
): Promise<Manifest> {
  const place = { folder: folder.path, staging: folder.lease.staging, onFile: context.onFile };
  const { rows, staged } = await (isLocal(folder.path) && shouldParallelize(table, plan, options)
    ? stageOnThreads(table, plan, place, hashedOptionsOf(options), context)
    : stageAlone(table, plan, options, place, context));
  const buckets = staged.map(({ entry }) => entry);
  const written = countRows(buckets);
  if (written !== rows) throw new Error(`The buckets would hold ${written} rows in place of ${rows}.`);
  await syncMany(staged.map(({ stagedPath }) => stagedPath));

  const partitions = plan.partitions.map(partitionEntry);
  const origin = hashValue([buckets, partitions]);
  const manifest: Manifest = {
    format: FORMAT,
    createdBy: 'bucketline',
    schema: plan.schema.columns.map(describeColumn),
    partitions,
    steps: [
      {
        command: 'bucketize',
        input: table.roots.slice(0, 3).map((root) => basename(root)),
        ...hashedOptionsOf(options),
        // Nobody reads the work files of `run`, and a pipeline may have put a secret in the condition.
        ...(options.bucketColumn === WORK_BUCKET_COLUMN && { where: undefined, choice: filterHash([options], origin) }),
        files: context.omitsFiles ? undefined : await table.files(),
      },
    ],
    origin,
    job: BUCKETIZE_JOB,
    source: sourceOf(table, options),
    coding: context.encoderVersion,
    buckets,
  };
  // Nothing of an earlier output is touched until the whole input has been read without fault.
  await folder.begin(manifest);
  const store = await writableStoreFor(folder.path);
  await mapAll(staged, (bucket) => store.commitStaged(bucket, partPath(folder.path, bucket.entry), place.staging));
  return manifest;
}

/** Writes a table as a folder of buckets, unless the folder has them already. */
export async function bucketizeTable(
  table: InputTable,
  options: BucketizeSettings,
  context: Context,
): Promise<{ manifest: Manifest; upToDate: boolean }> {
  const plan = planBuckets(table.schema, options);
  await checkOutputFolder(options, table.roots);
  const folder = await OutputFolder.take(options, { job: BUCKETIZE_JOB, shard: ONLY_SHARD });
  try {
    const previous = await readManifest(folder.path, { toReplace: true });
    const upToDate =
      previous?.source === sourceOf(table, options) &&
      (await readBuckets(folder.path, previous.job, previous.buckets)).every((bucket) => bucket.file);
    const encoderVersion =
      (previous?.job === BUCKETIZE_JOB ? previous.coding : context.encoderVersion) ?? ENCODER_VERSION;
    const write = (): Promise<Manifest> => writeDataset(table, plan, folder, options, { ...context, encoderVersion });
    const manifest = upToDate ? previous : await withEncoderVersion(encoderVersion, write);
    await folder.succeed(manifest);
    return { manifest, upToDate };
  } finally {
    await folder.release();
  }
}

/** As `bucketizeTable`, for a stage that goes on to read the buckets. */
export async function bucketizeToDataset(
  table: InputTable,
  options: BucketizeSettings,
  context: Context,
): Promise<Dataset> {
  const files = new Map<string, StampedFile>();
  const onFile = (file: WrittenFile): void => void files.set(file.path, writtenBucket(file));
  const { manifest, upToDate } = await bucketizeTable(table, options, { ...context, onFile });
  const written = manifest.buckets.map((entry) => ({ entry, file: files.get(partPath(options.output, entry)) }));
  return openDataset(options.output, manifest, upToDate ? undefined : written);
}
