import { secondsSince } from '../common/timers.js';
import { sum } from '../common/sum.js';
import { bucketizeTable } from '../stages/partition/bucketize.js';
import { randomUUID } from 'node:crypto';
import { collect, mapConcurrent } from '../common/concurrent.js';
import { throwIfStopped } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { checkOutputFolder } from '../dataset/check-output.js';
import { partPath, readBuckets, readManifest } from '../dataset/dataset.js';
import { FORMAT, type Manifest } from '../dataset/format.js';
import { type InputTable, openInputs } from '../dataset/inputs.js';
import { WORK_BUCKET_COLUMN } from '../dataset/output-file.js';
import { OutputFolder } from '../dataset/output-folder.js';
import { partitionEntry } from '../dataset/partitions.js';
import { filterHash } from '../dataset/sources.js';
import { BUCKETIZE_JOB, type BucketGroup, type StagedBucket, stageBuckets } from '../dataset/stage-buckets.js';
import { withoutRange } from '../formats/metadata/range-index.js';
import { isVolatile } from '../formats/sql/volatile.js';
import { bucketizeOptions } from '../options.js';
import { partitionRows } from '../stages/partition/partition-rows.js';
import {
  type BucketizeSettings,
  type BucketPlan,
  movesRows,
  planBuckets,
  withNeededIndex,
} from '../stages/partition/plan.js';
import { shouldParallelize, stageOnThreads } from '../stages/partition/threads.js';
import { writableStoreFor } from '../storage/files.js';
import { syncMany } from '../storage/local/sync-many.js';
import { basename, isLocal } from '../storage/paths.js';
import { type Scratch, withScratch } from '../storage/scratch.js';
import { describeColumn } from '../table/columns.js';
import { inputsOf, readRequest, type TableSummary } from './request.js';

export function bucketize(given: { input: unknown }): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = readRequest(bucketizeOptions, given, ['input']);
  return withScratch(async (scratch) => {
    const table = withNeededIndex(
      await openInputs(inputsOf(given), options, scratch, hooks),
      options,
      options.text ?? [],
    );
    const { manifest, upToDate } = await bucketizeTable(table, options, { ...hooks, scratch });
    const { buckets } = manifest;
    return { rows: sum(buckets, ({ rows }) => rows), buckets: buckets.length, upToDate, seconds: secondsSince(started) };
  });
}
