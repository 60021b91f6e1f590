// When executors can read the input of a `run` for themselves, and so no row has to pass through this machine.

import { flagOf } from '../../common/options.js';
import { type Dataset, readManifest } from '../../dataset/dataset.js';
import { WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { Stamp } from '../../dataset/manifest.js';
import { type Job, reusesAnswers } from '../../job/job.js';
import { PROGRESS_FILE } from '../../job/progress.js';
import { evenRanges, originOfRanges } from '../../stages/bucketize/even-ranges.js';
import { DEFAULT_BUCKET_SIZE } from '../../stages/bucketize/partitioners.js';
import { ROW_MOVING_OPTIONS } from '../../stages/bucketize/plan.js';
import { originOfPartitions, wholePartitions } from '../../stages/bucketize/whole-partitions.js';
import { list } from '../../storage/files.js';
import { isTemporary } from '../../storage/scratch.js';
import type { ResolvedRun } from './resolve.js';

interface Layout {
  origin: string;
  cut(table: InputTable): Dataset | undefined;
}

/** A plugin that is told of buckets gets those of a run on one machine. For any other, the output makes the partitions. */
function chooseLayout({ table, bucketing }: ResolvedRun, { plugin }: Job): Layout {
  const isTold = plugin.batch?.withinBucket;
  if (isTold && bucketing.partitionBy)
    return { origin: originOfPartitions(table, bucketing), cut: (whole) => wholePartitions(whole, bucketing) };
  const settings = isTold ? { ...bucketing, bucketSize: bucketing.bucketSize ?? DEFAULT_BUCKET_SIZE } : bucketing;
  return { origin: originOfRanges(table, settings), cut: (whole) => evenRanges(whole, settings) };
}

/** Why the rows have to be put in files first, if they do. */
async function findObstacle(run: ResolvedRun, job: Job, previous: Stamp | undefined): Promise<string | undefined> {
  if (job.columns.table) return 'a table function takes whole buckets';
  const moving = ROW_MOVING_OPTIONS.find((key) => run.bucketing[key] !== undefined && key !== 'partitionBy');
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
  const { origin, cut } = chooseLayout(run, job);
  if (run.runner.isLocal) {
    const stopped = await readManifest(run.enrichedFolder, { toReplace: true });
    return stopped?.origin === origin ? cut(await run.openTable()) : undefined;
  }
  const { dryRun, everyRow } = job.options;
  const obstacle = await findObstacle(run, job, previous);
  const table = obstacle ? undefined : await run.openTable({ defersCopies: !dryRun && !everyRow });
  const isCopy = table?.parts.some(({ path, rows }) => rows > 0 && isTemporary(path));
  const isDeferredLater = dryRun && !everyRow && String(table?.formats) === 'delta' && table?.roots.length === 1;
  const isShared = table && (!isCopy || isDeferredLater);
  const buckets = isShared ? cut(table) : undefined;
  if (buckets) return buckets;
  const reason = obstacle ?? (isShared ? '--partition-by moves rows' : 'it has to be converted');
  job.hooks.onNote?.(`This machine reads the whole input and splits it for the executors, since ${reason}.`);
  return undefined;
}
