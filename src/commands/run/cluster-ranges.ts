// When executors can read the input of a `run` for themselves, and so no row has to pass through this machine.

import { flagOf } from '../../common/options.js';
import { type Dataset, readManifest } from '../../dataset/dataset.js';
import { WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import type { Stamp } from '../../dataset/manifest.js';
import { type Job, reusesAnswers } from '../../job/job.js';
import { PROGRESS_FILE } from '../../job/progress.js';
import { evenRanges, originOfRanges } from '../../stages/bucketize/even-ranges.js';
import { DEFAULT_BUCKET_SIZE } from '../../stages/bucketize/partitioners.js';
import { type BucketizeSettings, ROW_MOVING_OPTIONS } from '../../stages/bucketize/plan.js';
import { list } from '../../storage/files.js';
import { isTemporary } from '../../storage/scratch.js';
import type { ResolvedRun } from './resolve.js';

/** A plugin that is told of buckets gets those of a run on one machine. */
const settingsFor = ({ bucketing }: ResolvedRun, { plugin }: Job): BucketizeSettings =>
  plugin.batch?.withinBucket && !bucketing.partitionBy
    ? { ...bucketing, bucketSize: bucketing.bucketSize ?? DEFAULT_BUCKET_SIZE }
    : bucketing;

/** Why the rows have to be put in files first, if they do. */
async function findObstacle(run: ResolvedRun, job: Job, previous: Stamp | undefined): Promise<string | undefined> {
  if (job.columns.table) return 'a table function takes whole buckets';
  // The output makes its partitions from rows in any order.
  const isForOutput = (key: string): boolean => key === 'partitionBy' && !job.plugin.batch?.withinBucket;
  const moving = ROW_MOVING_OPTIONS.find((key) => run.bucketing[key] !== undefined && !isForOutput(key));
  if (moving) return `${flagOf(moving)} moves rows`;
  const left = await list(run.output.workFolder);
  const knowsRowsByFile = job.settings.keyByRow && !reusesAnswers(job);
  if (left.includes(WORK_SUBFOLDERS.buckets) || (knowsRowsByFile && left.includes(PROGRESS_FILE)))
    return 'the run that it goes on from did';
  const mayHaveSameRows = previous?.coding !== undefined && previous.rows === run.rows;
  return mayHaveSameRows && !reusesAnswers(job) ? "only that shows whether its rows are the output's" : undefined;
}

/** Row ranges for a cluster, or for going on from one. `previous` is the job's last output. */
export async function clusterRanges(run: ResolvedRun, job: Job, previous?: Stamp): Promise<Dataset | undefined> {
  if (!run.output.hasDataFiles || run.isInputUnshared) return undefined;
  const settings = settingsFor(run, job);
  if (run.runner.isLocal) {
    const stopped = await readManifest(run.enrichedFolder, { toReplace: true });
    const isResumed = stopped?.origin === originOfRanges(run.table, settings);
    return isResumed ? evenRanges(await run.openTable(), settings) : undefined;
  }
  const { dryRun, everyRow } = job.options;
  const obstacle = await findObstacle(run, job, previous);
  const table = obstacle ? undefined : await run.openTable({ defersCopies: !dryRun && !everyRow });
  const isCopy = table?.parts.some(({ path, rows }) => rows > 0 && isTemporary(path));
  const isDeferredLater = dryRun && !everyRow && String(table?.formats) === 'delta' && table?.roots.length === 1;
  if (table && (!isCopy || isDeferredLater)) return evenRanges(table, settings);
  const reason = obstacle ?? 'it has to be converted';
  job.hooks.onNote?.(`This machine reads the whole input and splits it for the executors, since ${reason}.`);
  return undefined;
}
