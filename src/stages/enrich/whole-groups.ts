import { ONLY_SHARD } from '../../common/option-types.js';
import { type Dataset, openFinished } from '../../dataset/dataset.js';
import { Lease } from '../../dataset/lease.js';
import { STATE_FOLDER } from '../../dataset/manifest.js';
import type { Job } from '../../job/job.js';
import { remove, removeIfEmpty } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { cutsGroups, type Grouping, regroup } from './groups.js';
import { type ShardRunner, UnsharedInputError } from './shard-runner.js';

interface Request extends Pick<Grouping, 'reading'> {
  job: Job;
  input: Dataset;
  output: string;
  runner: ShardRunner;
}

/** Calls `use` with the input, or if that cuts a table function's groups apart, with a copy that does not. */
export async function withWholeGroups<T>(
  { job, input, reading, output, runner }: Request,
  use: (input: Dataset) => Promise<T>,
): Promise<T> {
  const { columns, options, hooks, scratch } = job;
  if (!columns.table || !cutsGroups(input, columns.table.groupBy)) return use(input);
  const grouping = { groupBy: columns.table.groupBy, reads: columns.reads, reading };
  const regroupHere = (folder: string): Promise<Dataset> => regroup(input, grouping, folder, { ...hooks, scratch });
  if (!runner.passes || options.dryRun) return use(await regroupHere(await scratch()));

  // Other machines cannot see a temporary folder.
  const stateFolder = join(output, STATE_FOLDER);
  const folder = join(stateFolder, 'groups');
  const lease = await Lease.take(folder, output, { job: '', shard: ONLY_SHARD });
  try {
    const regrouped = await runner
      .passes({ job, lease })('regroup', grouping, input)
      .then(
        ([made]) => openFinished(made),
        (error: unknown) => {
          if (!(error instanceof UnsharedInputError)) throw error;
          return regroupHere(join(lease.staging, 'buckets'));
        },
      );
    const result = await use(regrouped);
    // With any copy that a stopped run of an earlier release left.
    await remove(folder);
    return result;
  } finally {
    await lease.release();
    await removeIfEmpty(stateFolder);
  }
}
