// What is left to do for a `run`, as data. A dry run counts the same plan that a real one executes.
import { hashValue } from '../../common/hash.js';
import type { Dataset, StampedFile } from '../../dataset/dataset.js';
import { type combineStamps, isCurrent, newStamp, type Stamp } from '../../dataset/format.js';
import { bucketsInPlace } from '../../dataset/in-place.js';
import { withPartitionColumns } from '../../dataset/partitions.js';
import type { PreviousOutput } from '../../dataset/table-output.js';
import { type Job, needsInference, typedId, withInferredType } from '../../job/job.js';
import { resumeLegacyJob } from '../../job/legacy-identity.js';
import { resolveSchema } from '../../job/output-schema.js';
import { bucketizeToDataset, sourceOf } from '../../stages/partition/bucketize.js';
import { nameOf } from '../../table/columns.js';
import type { Run } from './resolve.js';

export interface RunWork {
  kind: 'enrich';
  /** With the type that the previous output inferred, if that still holds. */
  job: Job;
  buckets: Dataset;
  /** The previous output, if only its failed rows need work. */
  merged?: StampedFile;
}

export type RunPlan = RunWork | { kind: 'up-to-date'; stamp: Stamp };

/** The job's name in the stamp of the output. */
const runId = ({ drop }: Run, jobId: string): string => hashValue(['run', jobId, drop]);

/** What the output's stamp says of how it was made. */
export const stampFor = (run: Run, job: Job, buckets: Dataset): Parameters<typeof combineStamps>[1] => ({
  job: runId(run, job.id),
  input: buckets.origin,
  source: sourceOf(run.table, run.bucketing),
  coding: buckets.coding,
  inferred: job.inferred,
});

const isOfJob = (run: Run, job: Job, { job: id, inferred }: Stamp): boolean =>
  id === runId(run, needsInference(job) && inferred?.job === job.untypedId ? typedId(inferred) : job.id);

/** By the input's files and the flags, or by the buckets: an input that was only touched or copied has the same ones. */
const hasSameRows = (run: Run, stamp: Stamp, buckets?: Dataset): boolean =>
  buckets ? stamp.input === buckets.origin : stamp.source === sourceOf(run.table, run.bucketing);

const isReusable = (run: Run, job: Job, stamp: Stamp, buckets?: Dataset): boolean =>
  isOfJob(run, job, stamp) && hasSameRows(run, stamp, buckets) && isCurrent(stamp, job.settings.notBefore);

/** The stamp of the output, if that leaves nothing to do. */
export function findFinished(
  run: Run,
  job: Job,
  previous: PreviousOutput | undefined,
  buckets?: Dataset,
): Stamp | undefined {
  if (!buckets && run.output.isAppended()) return newStamp({ job: '', input: '', rows: run.rows });
  return previous?.stamp.failed === 0 && isReusable(run, job, previous.stamp, buckets) ? previous.stamp : undefined;
}

export const resumeLegacyRun = (run: Run, job: Job): Promise<Job> =>
  resumeLegacyJob(job, run.enrichedFolder, async (legacy) => {
    const { stamp } = (await run.output.readPrevious()) ?? {};
    return stamp?.job === runId(run, legacy.id) || stamp?.inferred?.job === legacy.untypedId ? stamp : undefined;
  });

async function bucketize(run: Run, job: Job, output: string, previous: Stamp | undefined): Promise<Dataset> {
  const table = await run.openTable();
  if (run.isInPlace) return bucketsInPlace(table);
  const encoderVersion = previous && isOfJob(run, job, previous) ? previous.coding : undefined;
  const context = { ...job.hooks, scratch: run.scratch, encoderVersion, omitsFiles: true };
  return bucketizeToDataset(table, { ...run.bucketing, output, overwrite: true }, context);
}

/** Before anything is paid for, refuses columns that the output would. */
async function checkColumns({ output, drop }: Run, job: Job, buckets: Dataset): Promise<void> {
  if (!output.checkColumns) return;
  const { stored, partitions, added } = await resolveSchema(job.columns, buckets);
  const isTyped = !needsInference(job);
  const columns = withPartitionColumns(stored.columns, partitions);
  const known = columns.filter((column) => !drop.includes(nameOf(column)) && (isTyped || !added.includes(column)));
  output.checkColumns(known, isTyped);
}

/** Unless the output is up to date, this splits the input into buckets in `bucketsFolder`. */
export async function planRun(run: Run, untyped: Job, bucketsFolder: string): Promise<RunPlan> {
  const previous = await run.output.readPrevious();
  const finished = findFinished(run, untyped, previous);
  if (finished) return { kind: 'up-to-date', stamp: finished };
  const buckets = await bucketize(run, untyped, bucketsFolder, previous?.stamp);
  const unchanged = findFinished(run, untyped, previous, buckets);
  if (unchanged) return { kind: 'up-to-date', stamp: unchanged };

  const { stamp, file } = previous ?? {};
  const hasType =
    stamp?.inferred?.job === untyped.untypedId && (hasSameRows(run, stamp) || hasSameRows(run, stamp, buckets));
  const job =
    hasType && stamp.inferred && needsInference(untyped) ? withInferredType(untyped, stamp.inferred.type) : untyped;
  await checkColumns(run, job, buckets);
  return { kind: 'enrich', job, buckets, merged: stamp && isReusable(run, job, stamp, buckets) ? file : undefined };
}
