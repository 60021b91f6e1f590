import { dirname } from 'node:path';
import { mapAhead } from '../common/ahead.js';
import { throwIfStopped, usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { type FinishedDataset, openFinished, readStamped, withStamped } from '../dataset/dataset.js';
import { combineStamps, type Stamp } from '../dataset/format.js';
import { checkOutputFile } from '../dataset/guards.js';
import type { Lease } from '../dataset/lease.js';
import { leaseOutputFile, locateOutputFile } from '../dataset/output-file.js';
import { partitionBatch, partitionColumns } from '../dataset/partitions.js';
import { syncFolder } from '../storage/files.js';
import { StagedFile } from '../storage/staged-file.js';
import { type Batch, selectColumns, sideBySide } from '../table/batch.js';
import { findColumns } from '../table/columns.js';
import { type EncodedColumn, encodeBatch } from '../table/parquet/encode.js';
import { ParquetReader } from '../table/parquet/reader.js';
import { ParquetWriter } from '../table/parquet/writer.js';
import { GroupBuilder } from '../table/regroup.js';
import { mergeOptions } from './options.js';
import { inputOf, readRequest, secondsSince, type TableSummary } from './request.js';

/** A row group of at least this size is copied as bytes. Smaller ones are joined, since many make a file slow to read. */
const COPY_BYTES = 2 ** 20;
const JOINED_ROWS = 131_072;

type Encoded = { columns: EncodedColumn[]; rows: number };

/** The positions of the columns to keep: among those that the files hold, and among the partition columns. */
interface Selection {
  stored: number[];
  promoted: number[];
}

function select({ schema, manifest }: FinishedDataset, drop: readonly string[]): Selection {
  const partitions = partitionColumns(manifest);
  const dropped = new Set(findColumns([...schema.columns, ...partitions], drop, '--drop'));
  const stored = [...schema.columns.keys()].filter((position) => !dropped.has(position));
  const promoted = [...partitions.keys()].filter((position) => !dropped.has(schema.columns.length + position));
  if (stored.length + promoted.length === 0) throw usageError('--drop leaves no column.', 'Keep at least one.');
  return { stored, promoted };
}

async function* readGroups(dataset: FinishedDataset, { stored, promoted }: Selection): AsyncGenerator<Batch | Encoded> {
  const places = dataset.buckets.flatMap((bucket) =>
    Array.from({ length: bucket.file.groups }, (_, group) => ({ ...bucket, group })),
  );
  yield* mapAhead(places, 3, ({ entry, file, group }) =>
    withStamped(file, async (opened): Promise<Batch | Encoded> => {
      const reader = new ParquetReader(opened, stored);
      const { rows } = opened.footer.groups[group];
      const partitions = selectColumns(partitionBatch(dataset.manifest, entry, rows), promoted);
      if (reader.sizeOf(group) < COPY_BYTES) return sideBySide(await reader.readGroup(group), partitions);
      return { columns: (await Promise.all([reader.copyGroup(group), encodeBatch(partitions)])).flat(), rows };
    }),
  );
}

async function* joinSmall(groups: AsyncIterable<Batch | Encoded>): AsyncGenerator<Batch | Encoded> {
  const small = new GroupBuilder(JOINED_ROWS);
  for await (const group of groups) {
    if ('leaves' in group) yield* small.add(group);
    else yield* [...small.flush(), group];
  }
  yield* small.flush();
}

/** Writes a dataset as one file, in bucket order. */
export async function writeMerged(
  dataset: FinishedDataset,
  { path, lease, drop, stamp }: { path: string; lease: Lease; drop: readonly string[]; stamp: Stamp },
  hooks: Hooks,
): Promise<void> {
  const selection = select(dataset, drop);
  const partitions = partitionColumns(dataset.manifest);
  const columns = [
    ...selection.stored.map((at) => dataset.schema.columns[at]),
    ...selection.promoted.map((at) => partitions[at]),
  ];
  const encode = async (group: Batch | Encoded): Promise<Encoded> =>
    'leaves' in group ? { columns: await encodeBatch(group), rows: group.rows } : group;

  const writer = new ParquetWriter(await StagedFile.create(path, lease.staging), { ...dataset.schema, columns });
  try {
    let done = 0;
    for await (const group of mapAhead(joinSmall(readGroups(dataset, selection)), 2, encode)) {
      throwIfStopped(hooks.signal);
      await writer.add(group.columns, group.rows);
      done += group.rows;
      hooks.onProgress?.({ phase: 'merge', done, total: stamp.rows });
    }
    await writer.finish(stamp.rows, JSON.stringify(stamp));
    await writer.file.commit();
    await syncFolder(dirname(path));
  } finally {
    await writer.file.discard();
  }
}

export async function merge(given: { input: unknown }): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = readRequest(mergeOptions, given, ['input']);
  const { output, drop = [] } = options;
  const dataset = await openFinished(inputOf(given));
  const files = dataset.buckets.map((bucket) => bucket.file);
  const stamp = combineStamps(
    files.map((file) => file.stamp),
    {
      job: hashValue(['merge', select(dataset, drop)]),
      input: hashValue(dataset.buckets.map(({ entry, file }) => [entry.path, file.id])),
    },
  );
  await checkOutputFile(options, [dataset.folder]);

  const { path, workFolder } = await locateOutputFile(output);
  const lease = await leaseOutputFile(workFolder, output);
  try {
    const earlier = (await readStamped(path))?.stamp;
    const upToDate = earlier?.job === stamp.job && earlier.input === stamp.input;
    if (!upToDate) await writeMerged(dataset, { path, lease, drop, stamp }, hooks);
    return { rows: stamp.rows, buckets: files.length, upToDate, seconds: secondsSince(started) };
  } finally {
    await lease.release();
  }
}
