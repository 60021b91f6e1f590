import { failure } from '../common/errors.js';
import { readBuckets, readManifest, readStamped, requireManifest } from '../dataset/dataset.js';
import { readOwnCommit } from '../dataset/delta/commit.js';
import { type Log, listLog, readSnapshot } from '../dataset/delta/log.js';
import { locateOutputFile, WORK_BUCKET_COLUMN, WORK_SUBFOLDERS } from '../dataset/file-output.js';
import { inputRowsOf, isCurrent, STATE_FOLDER, type Stamp } from '../dataset/manifest.js';
import { unfinishedRefreshes } from '../dataset/refresh.js';
import { causeOf } from '../engine/dispatch/circuit-breaker.js';
import { type FileMeta, readFileMeta } from '../formats/parquet/file-meta.js';
import { TableReader } from '../formats/parquet/table-reader.js';
import { list, stat } from '../storage/files.js';
import { displayPath, join } from '../storage/paths.js';
import { nameOf } from '../table/columns.js';
import { columnReader } from '../table/values.js';
import { inputOf, parseCallOptions } from './call-options.js';

const MAX_CAUSES = 100;

export interface Status {
  /** No row is pending. */
  finished: boolean;
  /** `failed` counts the buckets that are written and have failed rows; `done` those that have none. */
  buckets: { total: number; done: number; failed: number; pending: number };
  /** `done` includes the rows that were skipped. */
  rows: { total: number; done: number; failed: number; pending: number };
  pendingBuckets: string[];
  /** Failed rows by cause, the commonest first, each with one row's message and place. */
  errors: Array<{ message: string; rows: number; bucket: string | null; row: number }>;
}

/** A bucket, or a whole output. Once it is written it has a stamp. */
type Unit = { bucket: string | null; rows: number; stamp?: Stamp; parts: FileMeta[] };

const notOurs = (path: string) =>
  failure(`bucketline did not write ${path}.`, 'Give the output of bucketize, enrich, merge or run.');

async function readBucketUnits(folder: string, stateFolder: string): Promise<Unit[]> {
  const manifest = await requireManifest(folder);
  const buckets = await readBuckets(folder, manifest.job, manifest.buckets);
  const refreshes = await unfinishedRefreshes(stateFolder);
  return buckets.map(({ entry, file }, position) => {
    const since = refreshes.find(({ index, count }) => position % count === index)?.since ?? 0;
    const bucket = entry.path.replace(`${WORK_BUCKET_COLUMN}=`, 'bucket=');
    const parts = file && isCurrent(file.stamp, since) ? [file] : [];
    return { bucket, rows: entry.rows, stamp: parts[0]?.stamp, parts };
  });
}

/** The last write to a Delta table. */
async function readCommitUnits(log: Log): Promise<Unit[]> {
  const { stamp, files } = (await readOwnCommit(await readSnapshot(log))) ?? {};
  if (!stamp || !files) throw notOurs(`the latest rows of ${log.table}`);
  const parts: FileMeta[] = [];
  for (const { path } of stamp.failed > 0 ? files : []) parts.push(await readFileMeta(join(log.table, path)));
  return [{ bucket: null, rows: inputRowsOf(stamp), stamp, parts }];
}

async function readUnits(path: string): Promise<Unit[]> {
  const kind = (await stat(path))?.kind;
  const state = join(path, STATE_FOLDER);
  if (kind === 'folder' && (await readManifest(path))) return readBucketUnits(path, state);
  // For the output of `run`, the work folder knows more than the table, which may be older or not there yet.
  const workFolders =
    kind === 'folder'
      ? (await list(state)).map((name) => join(state, name))
      : [(await locateOutputFile(path)).workFolder];
  const underWay: Unit[][] = [];
  for (const folder of workFolders) {
    const work = join(folder, WORK_SUBFOLDERS.enriched);
    if (await readManifest(work)) underWay.push(await readBucketUnits(work, folder));
  }
  if (underWay.length > 0) return underWay.flat();
  const log = await listLog(path);
  if (log) return readCommitUnits(log);
  if (kind !== 'file') return readBucketUnits(path, state);
  const file = await readStamped(path);
  if (!file)
    throw failure(
      `bucketline did not write ${displayPath(path)}, or not as Parquet.`,
      'Give a folder of buckets, a Parquet file or a Delta table that it wrote; JSONL and Arrow keep no record of the run.',
    );
  return [{ bucket: null, rows: inputRowsOf(file.stamp), stamp: file.stamp, parts: [file] }];
}

async function groupErrors(units: readonly Unit[]): Promise<Status['errors']> {
  const causes = new Map<string, Status['errors'][number]>();
  for (const { bucket, stamp, parts } of units) {
    if (!stamp?.failed) continue;
    const [{ schema }] = parts;
    const position = schema.columns.findIndex((column) => nameOf(column) === stamp.errorColumn);
    let row = 0;
    for await (const batch of position < 0 ? [] : new TableReader(schema, [position]).batches(parts)) {
      const errorAt = columnReader(batch, 0);
      for (let index = 0; index < batch.rows; index++, row++) {
        const message = errorAt(index) as string | null;
        if (message === null) continue;
        const isListed = causes.has(causeOf(message)) || causes.size < MAX_CAUSES;
        const cause = isListed ? causeOf(message) : '';
        const group = causes.get(cause) ?? { message: isListed ? message : 'Other causes.', rows: 0, bucket, row };
        group.rows++;
        causes.set(cause, group);
      }
    }
  }
  return [...causes.values()].sort((a, b) => b.rows - a.rows);
}

export async function status(given: { input: unknown }): Promise<Status> {
  parseCallOptions({}, given, ['input']);
  const units = await readUnits(inputOf(given));
  const buckets = { total: units.length, done: 0, failed: 0, pending: 0 };
  const rows = { total: 0, done: 0, failed: 0, pending: 0 };
  for (const unit of units) {
    const failed = unit.stamp?.failed ?? 0;
    buckets[unit.stamp ? (failed > 0 ? 'failed' : 'done') : 'pending']++;
    rows.total += unit.rows;
    rows.failed += failed;
    rows[unit.stamp ? 'done' : 'pending'] += unit.rows - failed;
  }
  const pendingBuckets = units.filter((unit) => !unit.stamp).map((unit) => unit.bucket as string);
  return { finished: buckets.pending === 0, buckets, rows, pendingBuckets, errors: await groupErrors(units) };
}
