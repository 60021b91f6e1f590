// When executors can read the input of a `run` for themselves, and so no row has to pass through this machine.

import { type Dataset, readManifest } from '../../dataset/dataset.js';
import { WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { Stamp } from '../../dataset/manifest.js';
import { type Job, reusesAnswers } from '../../job/job.js';
import { PROGRESS_FILE } from '../../job/progress.js';
import { evenRanges, originOfRanges } from '../../stages/bucketize/even-ranges.js';
import { DEFAULT_BUCKET_SIZE } from '../../stages/bucketize/partitioners.js';
import { movesRows } from '../../stages/bucketize/plan.js';
import { originOfPartitions, wholePartitions } from '../../stages/bucketize/whole-partitions.js';
import { runPassesHere } from '../../stages/passes/passes.js';
import { shuffle } from '../../stages/passes/shuffle.js';
import { list } from '../../storage/files.js';
import { isTemporary } from '../../storage/scratch.js';
import type { ResolvedRun } from './resolve.js';

interface Layout {
  origin: string;
  cut(table: InputTable): Promise<Dataset>;
}

/** A plugin that is told of buckets gets those of a run on one machine. For any other, the output makes the partitions. */
function chooseLayout({ table, bucketing, passes, scratch }: ResolvedRun, { plugin, columns, hooks }: Job): Layout {
  const isTold = !!(plugin.batch?.withinBucket || columns.table);
  const partitionBy = isTold ? bucketing.partitionBy : undefined;
  const isExact = isTold && !partitionBy && !bucketing.hashBy;
  const settings = isExact ? { ...bucketing, bucketSize: bucketing.bucketSize ?? DEFAULT_BUCKET_SIZE } : bucketing;
  const origin = partitionBy ? originOfPartitions(table, settings) : originOfRanges(table, settings);
  async function cut(whole: InputTable): Promise<Dataset> {
    const moves = movesRows({ ...settings, partitionBy: undefined });
    const inPlace = moves ? undefined : (partitionBy ? wholePartitions : evenRanges)(whole, settings);
    if (inPlace) return inPlace;
    const context = { ...hooks, scratch };
    const runPass = passes ?? runPassesHere({ ...context, chunkModel: settings.chunkModel });
    return shuffle(whole, { ...settings, partitionBy }, origin, runPass, context);
  }
  return { origin, cut };
}

/** Why the rows have to be put in files first, if they do. */
async function findObstacle(run: ResolvedRun, job: Job, previous: Stamp | undefined): Promise<string | undefined> {
  const left = await list(run.output.workFolder);
  const knowsRowsByFile = job.settings.keyByRow && !reusesAnswers(job);
  if (left.includes(WORK_SUBFOLDERS.buckets) || (knowsRowsByFile && left.includes(PROGRESS_FILE)))
    return 'the run that it goes on from did';
  const mayHaveSameRows = previous?.coding !== undefined && previous.rows === run.rows;
  return mayHaveSameRows && !reusesAnswers(job) ? "only that shows whether its rows are the output's" : undefined;
}

/** Buckets for a cluster, or for going on from one. `previous` is the job's last output. */
export async function clusterRanges(run: ResolvedRun, job: Job, previous?: Stamp): Promise<Dataset | undefined> {
  if (!run.output.hasDataFiles || run.isInputUnshared) return undefined;
  const { origin, cut } = chooseLayout(run, job);
  if (run.runner.isLocal) {
    const stopped = await readManifest(run.enrichedFolder, { toReplace: true });
    return stopped?.origin === origin ? cut(await run.openTable()) : undefined;
  }
  const { dryRun } = job.options;
  const obstacle = await findObstacle(run, job, previous);
  const table = obstacle ? undefined : await run.openTable({ defersCopies: !dryRun });
  const isCopy = table?.parts.some(({ path, rows }) => rows > 0 && isTemporary(path));
  const isDeferredLater = dryRun && String(table?.formats) === 'delta' && table?.roots.length === 1;
  if (table && (!isCopy || isDeferredLater)) return cut(table);
  const reason = obstacle ?? 'it has to be converted';
  job.hooks.onNote?.(`This machine reads the whole input and splits it for the executors, since ${reason}.`);
  return undefined;
}
