import { mapAll } from '../../common/concurrent.js';
import { WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import { STATE_FOLDER } from '../../dataset/manifest.js';
import type { Job } from '../../job/job.js';
import { removeAnswersBeside } from '../../stages/enrich/answer-tiers.js';
import { list, remove, removeIfEmpty, stat } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { ResolvedRun } from './resolve.js';

const bucketsFolder = ({ output }: ResolvedRun): string => join(output.workFolder, WORK_SUBFOLDERS.buckets);

/** Whether all that the work folder holds is the record of what `--every-row` sent for an output that was then removed. */
export async function startsAfresh(run: ResolvedRun): Promise<boolean> {
  if (!run.definition.options.everyRow || !(await stat(run.enrichedFolder))) return false;
  return !(await stat(bucketsFolder(run))) && !(await stat(run.output.target.output));
}

export async function removeWork(run: ResolvedRun, job: Job, keepsAnswers: boolean): Promise<void> {
  const { enrichedFolder } = run;
  if (!keepsAnswers) await removeAnswersBeside(join(enrichedFolder, STATE_FOLDER), job);
  const names = keepsAnswers ? (await list(enrichedFolder)).filter((name) => name !== STATE_FOLDER) : [''];
  await mapAll(names, (name) => remove(join(enrichedFolder, name)));
  await removeIfEmpty(enrichedFolder);
  await remove(bucketsFolder(run));
}
