import { mapAll } from '../../common/concurrent.js';
import { WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import { MANIFEST, STATE_FOLDER } from '../../dataset/manifest.js';
import { BATCHES_FOLDER } from '../../job/batch-records.js';
import type { Job } from '../../job/job.js';
import { PROGRESS_FILE } from '../../job/progress.js';
import { removeAnswersBeside } from '../../stages/enrich/answer-tiers.js';
import { list, remove, removeIfEmpty, stat } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { ResolvedRun } from './resolve.js';

export const bucketsFolder = ({ output }: ResolvedRun): string => join(output.workFolder, WORK_SUBFOLDERS.buckets);

/** Whether a run that went through folders of buckets has stopped, as one on Spark or of the first release does. */
export async function hasBucketFolders(run: ResolvedRun): Promise<boolean> {
  const names = await list(run.output.workFolder);
  if (names.includes(WORK_SUBFOLDERS.buckets) && !names.includes(PROGRESS_FILE)) return true;
  return names.includes(WORK_SUBFOLDERS.enriched) && (await list(run.enrichedFolder)).includes(MANIFEST);
}

/** Whether all that the work folder holds is the record of what `--every-row` sent for an output that was then removed. */
export async function startsAfresh(run: ResolvedRun): Promise<boolean> {
  if (!run.definition.options.everyRow) return false;
  const names = await list(run.output.workFolder);
  const isUnfinished = names.includes(WORK_SUBFOLDERS.buckets) || names.includes(PROGRESS_FILE);
  return names.includes(WORK_SUBFOLDERS.enriched) && !isUnfinished && !(await stat(run.output.target.output));
}

export async function removeWork(run: ResolvedRun, job: Job, keepsAnswers: boolean): Promise<void> {
  const { enrichedFolder, output } = run;
  const stateFolder = join(enrichedFolder, STATE_FOLDER);
  if (!keepsAnswers) await removeAnswersBeside(stateFolder, job);
  const present = await list(output.workFolder);
  if (present.includes(WORK_SUBFOLDERS.enriched)) {
    // Batches that are still open are paid for, though this output needs none of their rows.
    const keepsState = keepsAnswers || (await list(join(stateFolder, BATCHES_FOLDER))).length > 0;
    const names = keepsState ? (await list(enrichedFolder)).filter((name) => name !== STATE_FOLDER) : [''];
    await mapAll(names, (name) => remove(join(enrichedFolder, name)));
    await removeIfEmpty(enrichedFolder);
  }
  // With any copy of the progress file that a kill left half written.
  for (const name of present)
    if (name === WORK_SUBFOLDERS.buckets || name.startsWith(PROGRESS_FILE)) await remove(join(output.workFolder, name));
}
