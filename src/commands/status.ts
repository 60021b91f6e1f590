import { mapAll } from '../common/concurrent.js';
import { codeOf, failure } from '../common/errors.js';
import { readBuckets, readManifest, readStamped, requireManifest } from '../dataset/dataset.js';
import { decodePath } from '../dataset/delta/actions.js';
import { readOwnCommit } from '../dataset/delta/commit.js';
import { type Log, listLog, readSnapshot } from '../dataset/delta/log.js';
import { bucketNameOf, locateOutputFile, WORK_SUBFOLDERS } from '../dataset/file-output.js';
import { inputRowsOf, isCurrent, STATE_FOLDER, type Stamp } from '../dataset/manifest.js';
import { unfinishedRefreshes } from '../dataset/refresh.js';
import { type FileMeta, readFileMeta } from '../formats/parquet/file-meta.js';
import { readBatchRecords } from '../job/batch-records.js';
import { type ErrorGroup, ErrorGroups } from '../job/error-groups.js';
import { readProgress } from '../job/progress.js';
import { list, stat } from '../storage/files.js';
import { displayPath, join } from '../storage/paths.js';
import { withScratch } from '../storage/scratch.js';
import { inputOf, parseCallOptions } from './call-options.js';
import { addErrors, countUnstamped } from './error-columns.js';

export interface Status {
  /** No row is pending, and the output is written. */
  finished: boolean;
  /** `failed` counts the buckets that are written and have failed rows; `done` those that have none. */
  buckets: { total: number; done: number; failed: number; pending: number };
  /** `done` includes the rows that were skipped. */
  rows: { total: number; done: number; failed: number; pending: number };
  pendingBuckets: string[];
  /** Failed rows by cause, the commonest first, each with one row's message and place. */
  errors: ErrorGroup[];
  /** Of an unfinished run: the answers that are kept beside the output, whether or not their rows are `done`. */
  storedAnswers?: number;
  /** Only if there are any: the open batches at a provider, as the last run found them. */
  batches?: OpenBatch[];
}

export interface OpenBatch {
  /** The provider's, or null while the answer to its creation is missing. */
  id: string | null;
  state: string;
  inputs: number;
  done: number;
  /** As ISO 8601 text. */
  submittedAt: string;
  job: string;
}

/** A bucket, or a whole output. `parts` are files in which `errorColumn` says why rows failed. */
interface Unit {
  bucket: string | null;
  rows: number;
  done: number;
  failed: number;
  isPending: boolean;
  errorColumn?: string;
  parts?: FileMeta[];
}

/** The units of one run. A run in one pass has no files yet, and has recorded its errors. */
interface Work {
  units: Unit[];
  errors?: ErrorGroup[];
  /** Its output is still to be written, even if no row is pending. */
  isUnwritten?: boolean;
}

/** Once it is written it has a stamp. */
function unitOf(bucket: string | null, rows: number, stamp: Stamp | undefined, parts: FileMeta[]): Unit {
  const { failed = 0, errorColumn } = stamp ?? {};
  return { bucket, rows, done: stamp ? rows - failed : 0, failed, isPending: !stamp, errorColumn, parts };
}

const notOurs = (path: string) =>
  failure(`bucketline did not write ${path}.`, 'Give the output of bucketize, enrich, merge or run.');

async function readBucketUnits(folder: string, stateFolder: string): Promise<Unit[]> {
  const manifest = await requireManifest(folder);
  const buckets = await readBuckets(folder, manifest.job, manifest.buckets);
  const refreshes = await unfinishedRefreshes(stateFolder);
  return buckets.map(({ entry, file }, position) => {
    const since = refreshes.find(({ index, count }) => position % count === index)?.since ?? 0;
    const parts = file && isCurrent(file.stamp, since) ? [file] : [];
    return unitOf(bucketNameOf(entry.path), entry.rows, parts[0]?.stamp, parts);
  });
}

/** The last write to a Delta table. */
async function readCommitUnits(log: Log): Promise<Unit[]> {
  const { stamp, files } = (await readOwnCommit(await readSnapshot(log))) ?? {};
  if (!stamp || !files) throw notOurs(`the latest rows of ${log.table}`);
  const parts: FileMeta[] = [];
  for (const { path } of stamp.failed > 0 ? files : [])
    parts.push(await readFileMeta(join(log.table, decodePath(path))));
  return [unitOf(null, inputRowsOf(stamp), stamp, parts)];
}

async function readWorkFolder(folder: string): Promise<Work | undefined> {
  const enriched = join(folder, WORK_SUBFOLDERS.enriched);
  if (await readManifest(enriched)) return { units: await readBucketUnits(enriched, folder) };
  const progress = await readProgress(folder);
  if (!progress) return undefined;
  const units = progress.buckets.map(({ name, rows, done, failed }) => ({
    bucket: name,
    rows,
    done,
    failed,
    isPending: done + failed < rows,
  }));
  return { units, errors: progress.errors, isUnwritten: !progress.finished };
}

async function workFoldersOf(path: string): Promise<string[]> {
  if ((await stat(path))?.kind !== 'folder') return [(await locateOutputFile(path)).workFolder];
  return (await list(join(path, STATE_FOLDER))).map((name) => join(path, STATE_FOLDER, name));
}

/** A run that has written its file and has no failed rows leaves no work folder. */
async function readUnstamped(path: string): Promise<Work> {
  const errors = new ErrorGroups();
  const counts = await countUnstamped(path, errors).catch((error: unknown) => {
    // bucketline reads its own outputs with no flags.
    if (codeOf(error) !== 'usage') throw error;
  });
  if (!counts) throw notOurs(displayPath(path));
  const { rows, failed } = counts;
  return { units: [{ bucket: null, rows, done: rows - failed, failed, isPending: false }], errors: errors.list() };
}

async function readWork(path: string): Promise<Work[]> {
  const kind = (await stat(path))?.kind;
  const state = join(path, STATE_FOLDER);
  if (kind === 'folder' && (await readManifest(path))) return [{ units: await readBucketUnits(path, state) }];
  // For the output of `run`, the work folder knows more than the table, which may be older or not there yet.
  const underWay = (await mapAll(await workFoldersOf(path), readWorkFolder)).filter((work) => work !== undefined);
  if (underWay.length > 0) return underWay;
  const log = await listLog(path);
  if (log) return [{ units: await readCommitUnits(log) }];
  if (kind !== 'file') return [{ units: await readBucketUnits(path, state) }];
  const file = await readStamped(path);
  return [file ? { units: [unitOf(null, inputRowsOf(file.stamp), file.stamp, [file])] } : await readUnstamped(path)];
}

/** `enrich` has its state in the output, and `run` in a work folder. */
const stateFoldersOf = async (path: string): Promise<string[]> =>
  [path, ...(await workFoldersOf(path)).map((folder) => join(folder, WORK_SUBFOLDERS.enriched))].map((folder) =>
    join(folder, STATE_FOLDER),
  );

/** A state folder holds answers as a cache does. */
const countAnswers = (stateFolders: readonly string[]): Promise<number> =>
  withScratch(async (scratch) => {
    const { describeJob, listJobs } = await import('../cache/maintenance.js');
    let answers = 0;
    for (const root of stateFolders)
      for (const id of await listJobs(root)) answers += (await describeJob(root, id, scratch)).answers;
    return answers;
  });

async function readOpenBatches(stateFolders: readonly string[]): Promise<OpenBatch[]> {
  const records = await mapAll(stateFolders, readBatchRecords);
  return records
    .flat()
    .filter(({ collected }) => !collected)
    .map(({ id = null, state, inputs, done = 0, createdAt, job }) => ({
      ...{ id, state, inputs, done, submittedAt: new Date(createdAt).toISOString(), job },
    }));
}

export async function status(given: { input: unknown }): Promise<Status> {
  parseCallOptions({}, given, ['input']);
  const work = await readWork(inputOf(given));
  const units = work.flatMap((each) => each.units);
  const buckets = { total: units.length, done: 0, failed: 0, pending: 0 };
  const rows = { total: 0, done: 0, failed: 0, pending: 0 };
  const errors = new ErrorGroups();
  for (const group of work.flatMap((each) => each.errors ?? [])) errors.add(group);
  for (const unit of units) {
    buckets[unit.isPending ? 'pending' : unit.failed > 0 ? 'failed' : 'done']++;
    rows.total += unit.rows;
    rows.done += unit.done;
    rows.failed += unit.failed;
    rows.pending += unit.rows - unit.done - unit.failed;
    if (unit.failed > 0 && unit.parts) await addErrors(errors, { ...unit, parts: unit.parts });
  }
  const pendingBuckets = units.filter((unit) => unit.isPending).map((unit) => unit.bucket as string);
  const finished = buckets.pending === 0 && !work.some((each) => each.isUnwritten);
  const stateFolders = await stateFoldersOf(inputOf(given));
  const batches = await readOpenBatches(stateFolders);
  const storedAnswers = finished ? 0 : await countAnswers(stateFolders);
  return {
    ...{ finished, buckets, rows, pendingBuckets, errors: errors.list() },
    ...(storedAnswers > 0 && { storedAnswers }),
    ...(batches.length > 0 && { batches }),
  };
}
