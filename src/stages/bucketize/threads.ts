// A table that is only cut in order can be split anywhere between buckets. Each thread then reads, encodes and writes
// row intervals of its own, so no rows pass between threads.

import { mapConcurrent } from '../../common/concurrent.js';
import { cores } from '../../common/cores.js';
import { throwIfStopped } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { type Lane, lanesOf, shareWork } from '../../common/share-work.js';
import { WorkerClient } from '../../common/worker.js';
import type { InputTable } from '../../dataset/inputs.js';
import { type BucketGroup, type StagedBucket, type StagingOptions, stageBuckets } from '../../dataset/stage-buckets.js';
import { isFlat } from '../../formats/parquet/flat/fast-path.js';
import { type SerializedTable, serializeTable } from '../../formats/parquet/serialize-table.js';
import type { WrittenFile } from '../../formats/parquet/writer.js';
import { isLocal } from '../../storage/paths.js';
import { leafPaths } from '../../table/schema.js';
import { partitionByRange } from './partition-rows.js';
import { type BucketizeSettings, type BucketPlan, movesRows } from './plan.js';

/** Each holds about 100 MB. */
const MAX_THREADS = 3;
const INTERVAL_BYTES = 12 * 2 ** 20;
/** With fewer, starting a thread is not paid back. */
const MIN_INTERVALS = 4;

export type RowInterval = readonly [from: number, to: number];

export type PartitionWorker = {
  open(table: SerializedTable, place: StagingOptions, settings: Partial<BucketizeSettings>): void;
  stage(interval: RowInterval): Promise<{ staged: StagedBucket[]; files: WrittenFile[] }>;
};

function splitRows(
  { parts, rows: all }: InputTable,
  { partitioner: { size = 1 } }: BucketPlan,
  limit = all,
): RowInterval[] {
  const bytes = parts.reduce((sum, { groups }) => groups.reduce((more, group) => more + group.bytes, sum), 1);
  const step = size * Math.max(1, Math.round((all * INTERVAL_BYTES) / bytes / size));
  const rows = Math.min(all, limit);
  return Array.from({ length: Math.ceil(rows / step) }, (_, index) => [
    index * step,
    Math.min(rows, (index + 1) * step),
  ]);
}

/** Other columns and codecs already have parquet-wasm's threads, and a network is slower than one thread. */
export function shouldParallelize(table: InputTable, plan: BucketPlan, options: BucketizeSettings): boolean {
  const { compression = 'snappy', limit } = options;
  const isPlain =
    plan.schema.columns.every(({ node }) => leafPaths(node).every(isFlat)) && ['snappy', 'none'].includes(compression);
  const isOnDisk = table.parts.every(({ path }) => isLocal(path));
  return !movesRows(options) && isPlain && isOnDisk && splitRows(table, plan, limit).length >= MIN_INTERVALS;
}

export function stageInterval(
  table: Pick<InputTable, 'schema' | 'parts'>,
  plan: BucketPlan,
  place: StagingOptions,
  interval: RowInterval,
  signal?: AbortSignal,
): Promise<StagedBucket[]> {
  const groups = mapConcurrent(
    partitionByRange(table, plan, interval),
    2,
    async ({ bucket, batch }): Promise<BucketGroup> => {
      throwIfStopped(signal);
      return { path: plan.partitioner.folderOf(bucket).path, columns: await plan.encode(batch), rows: batch.rows };
    },
  );
  return stageBuckets(place, plan.schema, groups, '');
}

export async function stageOnThreads(
  table: InputTable,
  plan: BucketPlan,
  { onFile, ...place }: StagingOptions,
  settings: Partial<BucketizeSettings>,
  { signal, onProgress }: Hooks,
): Promise<{ rows: number; staged: StagedBucket[] }> {
  const intervals = splitRows(table, plan, settings.limit);
  const rows = intervals[intervals.length - 1][1];
  const staged: StagedBucket[][] = [];
  let done = 0;
  const laneFor =
    (stage: (interval: RowInterval) => Promise<StagedBucket[]>): Lane<RowInterval> =>
    async (interval, index) => {
      staged[index] = await stage(interval);
      done += interval[1] - interval[0];
      onProgress?.({ phase: 'bucketize', done, total: rows });
    };
  const workers = Array.from(
    { length: Math.min(MAX_THREADS, cores()) - 1 },
    () => new WorkerClient<PartitionWorker>(new URL('./worker.js', import.meta.url)),
  );
  const packed = serializeTable(table);
  async function start(worker: WorkerClient<PartitionWorker>): Promise<Lane<RowInterval>> {
    await worker.call('open', packed, place, settings);
    return laneFor(async (interval) => {
      const result = await worker.call('stage', interval);
      for (const file of result.files) onFile?.(file);
      return result.staged;
    });
  }
  const here = laneFor((interval) => stageInterval(table, plan, { ...place, onFile }, interval, signal));
  try {
    await shareWork(intervals, [here, ...workers.map(start).flatMap(lanesOf)]);
  } finally {
    await Promise.all(workers.map((worker) => worker.close()));
  }
  throwIfStopped(signal);
  return { rows, staged: staged.flat() };
}
