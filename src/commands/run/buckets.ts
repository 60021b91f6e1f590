// Gives the input of a `run` as buckets: row ranges where those will do, and otherwise files.

import { hashValue } from '../../common/hash.js';
import type { Dataset } from '../../dataset/dataset.js';
import { bucketsInPlace, hashRows, type RangeLayout } from '../../dataset/in-place.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { Stamp } from '../../dataset/manifest.js';
import { withIndexColumn } from '../../dataset/range-index.js';
import { isParquet, STDOUT } from '../../formats/output-formats.js';
import type { FileMeta, RowGroupSlice } from '../../formats/parquet/file-meta.js';
import { MIN_GROUP_BYTES } from '../../formats/parquet/row-groups.js';
import { type Job, reusesAnswers } from '../../job/job.js';
import { bucketizeToDataset, sourceOf } from '../../stages/bucketize/bucketize.js';
import { DEFAULT_BUCKET_SIZE } from '../../stages/bucketize/partitioners.js';
import { movesRows, planBuckets } from '../../stages/bucketize/plan.js';
import { findLostColumn } from '../../stages/enrich/previous-files.js';
import { remove } from '../../storage/files.js';
import { isLocal } from '../../storage/paths.js';
import { MAX_GROUP_ROWS } from '../../table/row-group-builder.js';
import { clusterRanges } from './cluster-ranges.js';
import type { ResolvedRun } from './resolve.js';

/** For a plugin that takes any buckets. A row group of this many rows is large enough to be copied into the output. */
const LARGE_RANGES: RangeLayout = { bucketRows: 2 ** 17, sliceRows: 2 ** 18, staysWhole: () => true };

/** A row group that could keep its pages in the output. */
const isCopyable = ({ part, group, from, to }: RowGroupSlice): boolean =>
  to - from === part.groups[group].rows && part.groups[group].bytes >= MIN_GROUP_BYTES;

function chooseLayout({ bucketing, takesAnyBuckets }: ResolvedRun, { plugin }: Job): RangeLayout {
  if (takesAnyBuckets) return LARGE_RANGES;
  const isExact = bucketing.bucketSize !== undefined || plugin.batch?.withinBucket;
  return {
    bucketRows: bucketing.bucketSize ?? DEFAULT_BUCKET_SIZE,
    sliceRows: MAX_GROUP_ROWS,
    staysWhole: (slice) => !isExact && isCopyable(slice),
  };
}

async function rowRanges(run: ResolvedRun, job: Job, opened: InputTable): Promise<Dataset> {
  const { output, format, append } = run.output.target;
  const table = run.addedIndex ? withIndexColumn(opened) : opened;
  const source = { schema: planBuckets(table.schema, run.bucketing).schema, parts: table.parts, rows: run.rows };
  const outputHasStamp = output !== STDOUT && !append && isParquet(format);
  // A remote file is fetched twice only if the output could not serve for an input that was uploaded again.
  const isRead = ({ path }: FileMeta): boolean => isLocal(path) || !reusesAnswers(job) || !!findLostColumn(job);
  const id = outputHasStamp ? await hashRows(source, isRead, job.hooks) : table.id;
  return bucketsInPlace(source, chooseLayout(run, job), sourceOf({ id }, run.bucketing));
}

async function bucketFiles(run: ResolvedRun, job: Job, output: string, previous?: Stamp): Promise<Dataset> {
  const context = { ...job.hooks, scratch: run.scratch, encoderVersion: previous?.coding, omitsFiles: true };
  return bucketizeToDataset(await run.openTable(), { ...run.bucketing, output, overwrite: true }, context);
}

/** The buckets for a folder of enriched ones, which know them by their ids. `previous` is the job's last output. */
export async function bucketsForFolder(run: ResolvedRun, job: Job, folder: string, previous?: Stamp): Promise<Dataset> {
  const ranges = await clusterRanges(run, job, previous);
  if (ranges) return ranges;
  if (!run.takesAnyBuckets) return bucketFiles(run, job, folder, previous);
  const table = await run.openTable();
  // Such buckets end where row groups do, and two copies of a Delta table may differ in that.
  const origin = table.formats.includes('delta') ? hashValue([table.id, table.parts.map(({ id }) => id)]) : table.id;
  return bucketsInPlace(table, LARGE_RANGES, origin);
}

/** The buckets for one pass. Any files go to `folder`, unless that is remote. */
export async function bucketsForOnePass(
  run: ResolvedRun,
  job: Job,
  folder: string,
  previous?: Stamp,
): Promise<Dataset> {
  const localFolder = async (): Promise<string> => (isLocal(folder) ? folder : run.scratch());
  // Without a cache key of its own, a row's answer is known by its place, in a bucket that is known by its content.
  const needsBucketHashes = job.settings.keyByRow && !job.options.everyRow && run.output.target.output !== STDOUT;
  if (movesRows(run.bucketing) || needsBucketHashes) return bucketFiles(run, job, await localFolder(), previous);
  // An output that was made through files knows its rows only by the hash of those files.
  const mayHaveSameRows = previous?.coding !== undefined && previous.rows === run.rows;
  if (mayHaveSameRows && previous.source !== sourceOf(run.table, run.bucketing)) {
    const buckets = await bucketFiles(run, job, await localFolder(), previous);
    if (buckets.origin === previous.input) return buckets;
    await remove(buckets.folder);
  }
  return rowRanges(run, job, await run.openTable());
}
