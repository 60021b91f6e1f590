// Splits the input of a `run` into buckets, and says what is left to do. A dry run counts the same plan.

import { hashValue } from '../../common/hash.js';
import type { Dataset } from '../../dataset/dataset.js';
import { type combineStamps, isCurrent, newStamp, type Stamp } from '../../dataset/manifest.js';
import { withPartitionColumns } from '../../dataset/partitions.js';
import type { PreviousOutput } from '../../dataset/table-output.js';
import { isParquet, STDOUT } from '../../formats/output-formats.js';
import { addedColumns } from '../../job/columns.js';
import { type Job, needsInference, priorJobs, reusesAnswers, typedId, withInferredType } from '../../job/job.js';
import { chooseLegacyJob } from '../../job/legacy-identity.js';
import { resolveSchema } from '../../job/output-schema.js';
import { type EarlierResults, OTHER_JOB, type PreviousTable } from '../../job/plan.js';
import { sourceOf } from '../../stages/bucketize/bucketize.js';
import { stat } from '../../storage/files.js';
import { displayPath } from '../../storage/paths.js';
import { nameOf } from '../../table/columns.js';
import { bucketsForFolder, bucketsForOnePass } from './buckets.js';
import type { ResolvedRun } from './resolve.js';
import { warnOfChangedTypes } from './text-advice.js';
import { hasBucketFolders } from './work-folder.js';

export interface RunWork extends EarlierResults {
  kind: 'enrich';
  /** With the type that the previous output inferred, if that still holds. */
  job: Job;
  buckets: Dataset;
  /** The rows go straight to the output, and not through a folder of enriched buckets. */
  isOnePass: boolean;
}

export type RunPlan = RunWork | { kind: 'up-to-date'; stamp: Stamp };

/** The job's name in the stamp of the output. */
const runId = ({ drop }: ResolvedRun, jobId: string): string => hashValue(['run', jobId, drop]);

export const stampFor = (run: ResolvedRun, job: Job, buckets: Dataset): Parameters<typeof combineStamps>[1] => ({
  job: runId(run, job.id),
  input: buckets.origin,
  source: sourceOf(run.table, run.bucketing),
  listed: run.table.listed,
  coding: buckets.coding,
  inferred: job.inferred,
});

const isOfJob = (run: ResolvedRun, job: Job, { job: id, inferred }: Stamp): boolean =>
  id === runId(run, needsInference(job) && inferred?.job === job.untypedId ? typedId(inferred) : job.id);

/** By the input's files and the flags, or by the buckets: an input that was only touched or copied has the same ones. */
const hasSameRows = (run: ResolvedRun, stamp: Stamp, buckets?: Dataset): boolean =>
  stamp.source === sourceOf(run.table, run.bucketing) || stamp.input === buckets?.origin;

const holdsAnswers = (stamp: Stamp, job: Job): boolean =>
  reusesAnswers(job) && stamp.oldestAnswer !== null && isCurrent(stamp, job.settings.notBefore);

const isReusable = (run: ResolvedRun, job: Job, stamp: Stamp, buckets?: Dataset): boolean =>
  !job.plugin.readsFiles &&
  isOfJob(run, job, stamp) &&
  hasSameRows(run, stamp, buckets) &&
  isCurrent(stamp, job.settings.notBefore);

/** The stamp of the output, if that leaves nothing to do. */
export function findFinished(
  run: ResolvedRun,
  job: Job,
  previous: PreviousOutput | undefined,
  buckets?: Dataset,
): Stamp | undefined {
  if (!buckets && run.output.isAppended()) return newStamp({ job: '', input: '', rows: run.rows });
  return previous?.stamp.failed === 0 && isReusable(run, job, previous.stamp, buckets) ? previous.stamp : undefined;
}

export const chooseLegacyRun = (run: ResolvedRun, job: Job): Promise<Job> =>
  chooseLegacyJob(job, run.enrichedFolder, async (legacy) => {
    const { stamp } = (await run.output.readPrevious()) ?? {};
    return stamp?.job === runId(run, legacy.id) || stamp?.inferred?.job === legacy.untypedId ? stamp : undefined;
  });

/** Before anything is paid for, refuses columns that the output would. */
async function checkColumns({ output, drop }: ResolvedRun, job: Job, buckets: Dataset): Promise<void> {
  if (!output.checkColumns) return;
  const { stored, partitions, added } = await resolveSchema(job.columns, buckets);
  const isTyped = !needsInference(job);
  const columns = withPartitionColumns(stored.columns, partitions);
  const known = columns.filter((column) => !drop.includes(nameOf(column)) && (isTyped || !added.includes(column)));
  output.checkColumns(known, isTyped);
}

async function describePrevious(
  run: ResolvedRun,
  job: Job,
  previous?: PreviousOutput,
): Promise<PreviousTable | undefined> {
  const { output, format } = run.output.target;
  const name = displayPath(output);
  const isOfPriorJob = priorJobs(job).some((id) => runId(run, id) === previous?.stamp.job);
  if (previous && (isOfPriorJob || isOfJob(run, job, previous.stamp)))
    return { name, files: previous.files, partitions: previous.partitions, stamp: previous.stamp, isOfPriorJob };
  if (previous) return { name, problem: OTHER_JOB };
  const hasNoStamp = !isParquet(format) && output !== STDOUT && (await stat(output));
  return hasNoStamp ? { name, problem: `${format} does not record which job made them, as Parquet does` } : undefined;
}

/** Enriched buckets are written only if they are the checkpoint, if other machines make them, or if some exist. */
async function canGoInOnePass(run: ResolvedRun, { plugin, columns }: Job): Promise<boolean> {
  const needsCheckpoint = plugin.vectorized && run.output.target.output !== STDOUT;
  const hidesIndex = addedColumns(columns).some(({ name }) => name.toLowerCase() === run.addedIndex?.toLowerCase());
  return run.runner.isLocal && !needsCheckpoint && !columns.table && !hidesIndex && !(await hasBucketFolders(run));
}

/** Unless the output is up to date, this splits the input into buckets. Any files of theirs go to `bucketsFolder`. */
export async function bucketizeAndPlan(run: ResolvedRun, untyped: Job, bucketsFolder: string): Promise<RunPlan> {
  const previous = await run.output.readPrevious();
  const finished = findFinished(run, untyped, previous);
  if (finished) return { kind: 'up-to-date', stamp: finished };
  const isOnePass = await canGoInOnePass(run, untyped);
  const ofJob = previous && isOfJob(run, untyped, previous.stamp) ? previous.stamp : undefined;
  const buckets = await (isOnePass ? bucketsForOnePass : bucketsForFolder)(run, untyped, bucketsFolder, ofJob);
  const unchanged = findFinished(run, untyped, previous, buckets);
  if (unchanged) return { kind: 'up-to-date', stamp: unchanged };

  const { stamp, file } = previous ?? {};
  const hasType =
    stamp?.inferred?.job === untyped.untypedId && (hasSameRows(run, stamp, buckets) || holdsAnswers(stamp, untyped));
  const job =
    hasType && stamp.inferred && needsInference(untyped) ? withInferredType(untyped, stamp.inferred.type) : untyped;
  await checkColumns(run, job, buckets);
  if (ofJob && file && !job.options.replace && !job.columns.table) warnOfChangedTypes(run.table, file, job);
  return {
    kind: 'enrich',
    job,
    buckets,
    isOnePass,
    sameRowsOutput: stamp && isReusable(run, job, stamp, buckets) ? file : undefined,
    previousTable: await describePrevious(run, job, previous),
  };
}
