// An append has a work folder for each state of its input. Batches outlive that state, so the next append takes them over.

import { cacheNamespace } from '../../cache/keys.js';
import { hashValue } from '../../common/hash.js';
import { ONLY_SHARD } from '../../common/option-types.js';
import { WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import { Lease } from '../../dataset/lease.js';
import { STATE_FOLDER } from '../../dataset/manifest.js';
import { filterHash } from '../../dataset/sources.js';
import type { Job } from '../../job/job.js';
import { shardStateFolder } from '../../job/state-paths.js';
import { copyFile, list, listAll, putFile, remove, stat } from '../../storage/files.js';
import { dirname, join } from '../../storage/paths.js';
import type { ResolvedRun } from './resolve.js';

const stateIn = (workFolder: string): string => join(workFolder, WORK_SUBFOLDERS.enriched, STATE_FOLDER);

/** Moves here what a run with `--batch-api` left for the same job, paths and filter, when the files there were others. */
export async function takeOverEarlierAppend({ output, table, bucketing }: ResolvedRun, job: Job): Promise<void> {
  const { workFolder, target } = output;
  if (!target.append || !job.plugin.batchApi) return;
  const name = `input-${hashValue([table.roots, filterHash([bucketing]), cacheNamespace(job.plugin)])}`;
  const markerIn = (folder: string): string => join(shardStateFolder(stateIn(folder), job), name);
  for (const earlier of (await list(dirname(workFolder))).map((each) => join(dirname(workFolder), each))) {
    if (earlier === workFolder || !(await stat(markerIn(earlier)))) continue;
    const lease = await Lease.take(earlier, target.output, { job: '', shard: ONLY_SHARD });
    try {
      for (const { path } of await listAll(stateIn(earlier)))
        await copyFile(join(stateIn(earlier), path), join(stateIn(workFolder), path));
      await remove(markerIn(earlier));
      await remove(earlier);
    } finally {
      await lease.release();
    }
  }
  if (job.plugin.batchApi.isOn) await putFile(markerIn(workFolder), '');
}
