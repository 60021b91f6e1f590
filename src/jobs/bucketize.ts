import { randomUUID } from 'node:crypto';
import { collect, mapAhead } from '../common/ahead.js';
import { throwIfStopped } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { partPath, readBuckets, readManifest } from '../dataset/dataset.js';
import { choiceOf } from '../dataset/delta/sources.js';
import { FORMAT, type Manifest } from '../dataset/format.js';
import { checkOutputFolder } from '../dataset/guards.js';
import { type InputTable, openInputs } from '../dataset/inputs.js';
import { WORK_BUCKET_COLUMN } from '../dataset/output-file.js';
import { OutputFolder } from '../dataset/output-folder.js';
import { partitionEntry } from '../dataset/partitions.js';
import { type Scratch, withScratch } from '../dataset/scratch.js';
import { BUCKETIZE_JOB, type BucketGroup, type StagedBucket, stageBuckets } from '../dataset/stage-buckets.js';
import { basename, isUrl } from '../storage/paths.js';
import { unpark } from '../storage/staged-file.js';
import { syncMany } from '../storage/sync-many.js';
import { describeColumn } from '../table/columns.js';
import { CODING, withCoding } from '../table/parquet/flat/choice.js';
import { isVolatile } from '../table/volatile-sql.js';
import { withoutRange } from '../table/writers/range-index.js';
import { deal } from './bucketize/deal.js';
import { type BucketizeSettings, movesRows, type Plan, planBuckets, withNeededIndex } from './bucketize/plan.js';
import { isWorthSharing, type Share, stageOnThreads } from './bucketize/threads.js';
import { bucketizeOptions } from './options.js';
import { inputsOf, readRequest, secondsSince, type TableSummary } from './request.js';

type Context = Hooks & { scratch: Scratch; coding?: number };

/** The options that decide what the buckets hold. */
function settingsOf(options: BucketizeSettings): Partial<BucketizeSettings> {
  const { columns, where, distinctOn, orderBy, limit, bucketSize, buckets, hashBy, partitionBy, bucketColumn } =
    options;
  const { compression, text, separator, maxChars } = options;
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
  };
}

/** Names an input, as it is now, with those options. A condition that reads the clock gives other rows each time. */
export const sourceOf = (table: InputTable, options: BucketizeSettings): string =>
  hashValue(isVolatile(options.where) ? randomUUID() : [table.id, settingsOf(options)]);

/** Resolves to the buckets in their order, and to the rows that they should hold. */
async function stageAlone(
  table: InputTable,
  plan: Plan,
  options: BucketizeSettings,
  place: Share['place'],
  context: Context,
): Promise<{ rows: number; staged: StagedBucket[] }> {
  const { scheme } = plan;
  const dealt = await deal(table, plan, options, context);
  const numbers = new Map([[scheme.folderOf(0).path, 0]]);
  let done = 0;
  const groups = mapAhead(dealt.groups, 3, async ({ bucket, batch }): Promise<BucketGroup> => {
    throwIfStopped(context.signal);
    const { path } = scheme.folderOf(bucket);
    numbers.set(path, bucket);
    done += batch.rows;
    context.onProgress?.({ phase: 'bucketize', done, total: dealt.rows });
    return { path, columns: await plan.encode(batch), rows: batch.rows };
  });
  const schema = movesRows(options) ? withoutRange(plan.schema) : plan.schema;
  const staged = (await stageBuckets(place, schema, groups, scheme.folderOf(0).path))
    .map((bucket) => ({ ...bucket, number: numbers.get(bucket.entry.path) as number }))
    .sort((a, b) => scheme.compare(a.number, b.number))
    .map(({ entry, number, ...parked }) => ({
      entry: { ...entry, values: scheme.folderOf(number).values },
      ...parked,
    }));
  return { rows: dealt.rows, staged };
}

async function writeBuckets(
  table: InputTable,
  plan: Plan,
  folder: OutputFolder,
  options: BucketizeSettings,
  context: Context,
): Promise<Manifest> {
  const place = { folder: folder.path, staging: folder.lease.staging };
  const { rows, staged } = await (context.coding !== 1 && !isUrl(folder.path) && isWorthSharing(table, plan, options)
    ? stageOnThreads(table, plan, { place, settings: settingsOf(options) }, context)
    : stageAlone(table, plan, options, place, context));
  const buckets = staged.map(({ entry }) => entry);
  const written = buckets.reduce((sum, bucket) => sum + bucket.rows, 0);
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
        ...settingsOf(options),
        // Nobody reads the work files of `run`, and a pipeline may have put a secret in the condition.
        ...(options.bucketColumn === WORK_BUCKET_COLUMN && { where: undefined, choice: choiceOf([options], origin) }),
        files: await table.files(),
      },
    ],
    origin,
    job: BUCKETIZE_JOB,
    source: sourceOf(table, options),
    coding: context.coding,
    buckets,
  };
  // Nothing of an earlier output is touched until the whole input has been read without fault.
  await folder.begin(manifest);
  await collect(mapAhead(staged, 16, (bucket) => unpark(bucket, partPath(folder.path, bucket.entry), place.staging)));
  return manifest;
}

export async function bucketizeTable(
  table: InputTable,
  options: BucketizeSettings,
  context: Context,
): Promise<Omit<TableSummary, 'seconds'>> {
  const plan = planBuckets(table.schema, options);
  await checkOutputFolder(options, table.roots);
  const folder = await OutputFolder.take(options, { job: BUCKETIZE_JOB, shard: { index: 0, count: 1 } });
  try {
    const earlier = await readManifest(folder.path, { toReplace: true });
    const upToDate =
      earlier?.source === sourceOf(table, options) &&
      (await readBuckets(folder.path, earlier.job, earlier.buckets)).every((bucket) => bucket.file);
    // Buckets keep their coding, so that those whose rows have not changed stay valid, with all that was made from them.
    const coding = earlier?.job === BUCKETIZE_JOB ? (earlier.coding ?? 1) : (context.coding ?? CODING);
    const write = (): Promise<Manifest> => writeBuckets(table, plan, folder, options, { ...context, coding });
    const manifest = upToDate ? earlier : await withCoding(coding, write);
    await folder.succeed(manifest);
    const rows = manifest.buckets.reduce((sum, bucket) => sum + bucket.rows, 0);
    return { rows, buckets: manifest.buckets.length, upToDate };
  } finally {
    await folder.release();
  }
}

export function bucketize(given: { input: unknown }): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = readRequest(bucketizeOptions, given, ['input']);
  return withScratch(async (scratch) => {
    const table = withNeededIndex(
      await openInputs(inputsOf(given), options, scratch, hooks),
      options,
      options.text ?? [],
    );
    return { ...(await bucketizeTable(table, options, { ...hooks, scratch })), seconds: secondsSince(started) };
  });
}
