// Finds the files in which earlier runs of a job left their results.

import { mapAll, mapConcurrent } from '../../common/concurrent.js';
import { readStamped } from '../../dataset/dataset.js';
import { isCurrent, PART, STATE_FOLDER, type Stamp, SUCCESS } from '../../dataset/manifest.js';
import { partitionColumnAdder, partitionValuesOf } from '../../dataset/partitions.js';
import type { StoredRows } from '../../dataset/table-output.js';
import { type FileMeta, readFileMeta } from '../../formats/parquet/file-meta.js';
import { addedColumns } from '../../job/columns.js';
import { type Job, priorJobs, usesCache } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import { replacedBucketsFolder } from '../../job/state-paths.js';
import { copyFile, listAll, stat } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { nameOf, typeOf } from '../../table/columns.js';

/** Files whose rows are one table, with the counts of all of them. */
export interface PreviousFiles {
  parts: FileMeta[];
  stamp: Stamp;
  isOfPriorJob?: boolean;
}

type PreviousRows = StoredRows & Pick<PreviousFiles, 'isOfPriorJob'>;

/** Why the rows of this job's output cannot be matched with their inputs, if they cannot. */
export function findLostColumn({ columns }: Job): string | undefined {
  const added = addedColumns(columns).map(({ name }) => name.toLowerCase());
  const lost = columns.reads.find((name) => columns.drops.includes(name) || added.includes(name.toLowerCase()));
  return lost === undefined ? undefined : `it does not keep the column "${lost}", which the job reads`;
}

const hasAnswers = (stamp: Stamp, job: Job): boolean =>
  stamp.oldestAnswer !== null && isCurrent(stamp, job.settings.notBefore);

/** Buckets of several runs may hold the same row, which would spoil the counting of equal rows under `--every-row`. */
const takesBuckets = (job: Job): boolean => usesCache(job) && !job.plugin.readsFiles && !findLostColumn(job);

/** Not a name that a pattern for Parquet files would find. */
const COPY = 'part-0.old';

const replacedFolder = ({ stateFolder }: EnrichPlan): string => replacedBucketsFolder(stateFolder);

/** Call before a bucket is written. Rows may have moved from any of the old ones to any of the new. */
export async function keepStaleBuckets(plan: EnrichPlan): Promise<void> {
  if (!takesBuckets(plan.job)) return;
  await mapAll(plan.tasks, async ({ entry, stale }) => {
    if (!stale || !hasAnswers(stale.stamp, plan.job)) return;
    const copy = join(replacedFolder(plan), stale.id, entry.path, COPY);
    if (!(await stat(copy))) await copyFile(stale.path, copy);
  });
}

/** Whether the dataset has buckets that were made of other rows. Call it before a bucket is written. */
export async function hasPreviousBuckets(plan: EnrichPlan): Promise<boolean> {
  const { job, tasks, path } = plan;
  if (!usesCache(job)) return false;
  if (plan.previousFolders.length > 0) return true;
  if (tasks.some(({ stale }) => stale) || (await stat(replacedFolder(plan)))) return true;
  // Rows were only appended. Many shards do not each read all buckets, in case a new row equals an old one.
  return job.spec.shard.count === 1 && plan.finished.size > 0 && !!(await stat(join(path, SUCCESS)));
}

/** The copies come last, so that they include those of the files that other shards replace meanwhile. */
export async function* previousBuckets(plan: EnrichPlan): AsyncGenerator<PreviousFiles> {
  const { job, schema, manifest, tasks } = plan;
  const entries = new Map(manifest.buckets.map((entry) => [entry.path, entry]));
  const replaced = new Set(job.options.dryRun ? [] : tasks.map(({ entry }) => entry.path));
  const readsPartition = schema.partitions.some(({ column }) => job.columns.reads.includes(nameOf(column)));
  const addPartitions = partitionColumnAdder(schema.partitions);
  const [seen, jobs] = [new Set<string>(), [job.id, ...priorJobs(job)]];
  for (const folder of [...plan.previousFolders, plan.path, replacedFolder(plan)]) {
    const isCopy = folder === replacedFolder(plan);
    const name = isCopy ? COPY : PART;
    const found = (await listAll(folder))
      .filter(({ path }) => path.endsWith(`/${name}`) && !path.startsWith(`${STATE_FOLDER}/`))
      .map(({ path }) => ({ path, bucket: path.slice(isCopy ? path.indexOf('/') + 1 : 0, -name.length - 1) }))
      .filter(({ bucket }) => folder !== plan.path || !replaced.has(bucket));
    const files = mapConcurrent(found, 8, async ({ path, bucket }) => ({
      entry: entries.get(bucket),
      file: await readStamped(join(folder, path)),
    }));
    for await (const { entry, file } of files) {
      if (!file || !jobs.includes(file.stamp.job) || !hasAnswers(file.stamp, job) || seen.has(file.id)) continue;
      if (readsPartition && !entry) continue;
      if (!isCopy && job.spec.shard.count === 1) seen.add(file.id);
      const part = readsPartition && entry ? addPartitions(file, partitionValuesOf(schema.partitions, entry)) : file;
      yield { parts: [part], stamp: file.stamp, isOfPriorJob: file.stamp.job !== job.id };
    }
  }
}

/** The table that a `run` replaces, if its answers count. */
export function usableTable({ job, previousTable }: EnrichPlan): PreviousRows | undefined {
  return previousTable && 'files' in previousTable && hasAnswers(previousTable.stamp, job) ? previousTable : undefined;
}

export async function readPreviousTable(table: PreviousRows, job: Job): Promise<PreviousFiles> {
  const { files, partitions, stamp, isOfPriorJob } = table;
  const addPartitions = partitionColumnAdder(partitions);
  const isReadText = partitions.map(
    ({ column }) => typeOf(column) === 'string' && job.columns.reads.includes(nameOf(column)),
  );
  // Delta stores empty text as a null there, so the input of such a row is not known.
  const known = files.filter(({ values }) => !values.some((value, at) => value === null && isReadText[at]));
  return {
    stamp,
    isOfPriorJob,
    parts: await mapAll(known, async ({ path, values }) => addPartitions(await readFileMeta(path), values)),
  };
}
