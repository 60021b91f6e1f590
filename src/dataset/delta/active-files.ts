// DuckDB's extension says what a table's columns, files and live rows are. Its own copy of them is slow and takes much
// memory for lists, so it makes one only of a file whose columns have to be cast.

import { getOrInsert } from '../../common/collections.js';
import { mapAll } from '../../common/concurrent.js';
import { codeOf, failure, messageOf, throwIfStopped } from '../../common/errors.js';
import { legacyCalendarKeys } from '../../formats/metadata/spark.js';
import { type FileMeta, readFileMeta } from '../../formats/parquet/file-meta.js';
import { isLocal, join, resolve } from '../../storage/paths.js';
import { nameOf, type TableSchema } from '../../table/columns.js';
import { WINDOW_BYTES } from '../../table/limits.js';
import { type AddFile, decodePath, keyOf, mappingOf } from './actions.js';
import { deferCopy } from './deferred.js';
import { copyLiveRows } from './live-rows.js';
import type { Snapshot } from './log.js';
import { TableMirror } from './mirror.js';
import { type DeltaScan, ROW_COLUMN, VACUUMED, withScan } from './scan.js';
import { parseFields } from './schema.js';
import { schemaInTable, type TableColumns } from './stored-columns.js';

const GROUP_ROWS = { least: 2048, most: 65_536 };

interface ReadRequest {
  /** Set if so many rows of each file will do. */
  limit?: number;
  defersCopies?: boolean;
  scratch: string;
  signal?: AbortSignal;
}

interface DataFile {
  /** In the table. */
  path: string;
  part: FileMeta;
  /** As stored, and how many of them are deleted. */
  rows: number;
  deleted: number;
  /** How its live rows are had: as they are, by leaving out the others, or from DuckDB. */
  way: 'in-place' | 'filtered' | 'cast';
  copies: string[];
}

function readData(table: string, path: string): Promise<FileMeta> {
  return readFileMeta(path.startsWith('/') ? path : join(table, path)).catch((error: unknown) => {
    throw codeOf((error as Error).cause) === 'ENOENT' ? failure(messageOf(error), VACUUMED, error) : error;
  });
}

function openFiles(
  table: string,
  files: readonly AddFile[],
  tableColumns: TableColumns,
  { signal }: ReadRequest,
): Promise<DataFile[]> {
  const schemas = new Map<TableSchema, TableSchema | undefined>();
  const hasRowNumbers = !tableColumns.columns.some((column) => nameOf(column).toLowerCase() === ROW_COLUMN);
  async function open(file: AddFile): Promise<DataFile> {
    throwIfStopped(signal);
    const path = decodePath(file.path);
    const stored = await readData(table, path);
    const schema = getOrInsert(schemas, stored.schema, () => schemaInTable(stored.schema, tableColumns));
    const way = schema && !file.deletionVector ? 'in-place' : schema && hasRowNumbers ? 'filtered' : 'cast';
    // A stamp would be that of an output which was later made a part of the table.
    const part = { ...stored, schema: schema ?? stored.schema, stampText: undefined };
    return { path, part, rows: part.rows, deleted: file.deletionVector?.cardinality ?? 0, way, copies: [] };
  }
  return mapAll(files, open);
}

async function filter(
  scan: DeltaScan,
  files: readonly DataFile[],
  { limit, scratch, signal }: ReadRequest,
): Promise<void> {
  let copied = 0;
  for await (const [file, live] of scan.liveRows(files)) {
    if (live.count !== file.rows - file.deleted) break;
    file.copies = [join(scratch, `live-${copied++}.parquet`)];
    await copyLiveRows(file.part, live, file.copies[0], { limit, signal });
  }
  // A stream from DuckDB that fails only ends.
  const lost = files.find(({ rows, deleted, copies }) => rows > deleted && copies.length === 0);
  if (lost) throw new Error(`the deletion vector of ${lost.path} cannot be read, or is not what the log says`);
}

function groupRowsOf(files: readonly DataFile[]): number {
  const [rows, bytes] = files.reduce((sums, { part }) => [sums[0] + part.rows, sums[1] + part.size], [0, 1]);
  return Math.max(GROUP_ROWS.least, Math.min(GROUP_ROWS.most, Math.floor((WINDOW_BYTES * rows) / bytes)));
}

async function cast(scan: DeltaScan, files: readonly DataFile[], { limit }: ReadRequest): Promise<void> {
  const paths = files.map(({ path }) => path);
  const copies = await (limit === undefined ? scan.copy(paths, groupRowsOf(files)) : scan.copyHeads(paths, limit));
  for (const [index, file] of files.entries()) file.copies = copies[index];
}

async function readActiveParts({ way, part, copies }: DataFile): Promise<FileMeta[]> {
  const parts = way === 'in-place' ? [part] : await mapAll(copies, (copy) => readFileMeta(copy, part.name), 1);
  const metadata = way === 'cast' ? legacyCalendarKeys(part.schema) : undefined;
  const live = parts.filter(({ rows }) => rows > 0);
  return metadata?.size ? live.map((each) => ({ ...each, schema: { ...each.schema, metadata } })) : live;
}

interface ActiveFiles {
  /** The parts that hold each file's live rows. */
  byFile: FileMeta[][];
  /** The same, except that the stored file stands for a copy that is deferred. */
  readable: FileMeta[];
  /** A part of no rows, for the columns. */
  empty: FileMeta;
}

function withDeferredCopies(
  files: readonly DataFile[],
  wanted: readonly AddFile[],
  { log, version }: Snapshot,
  empty: FileMeta,
): ActiveFiles {
  const table = resolve('.', log.table);
  const byFile = files.map(({ way, part, rows, deleted }, index) => {
    if (rows === deleted) return [];
    if (way === 'in-place') return [part];
    const copy = { rows: rows - deleted, schema: way === 'cast' ? empty.schema : part.schema };
    return [deferCopy(part, copy, { table, version, file: wanted[index] })];
  });
  return { byFile, readable: files.flatMap(({ part, rows, deleted }) => (rows > deleted ? part : [])), empty };
}

/** Opens some files of a snapshot. */
export async function readActiveFiles(
  snapshot: Snapshot,
  wanted: readonly AddFile[],
  request: ReadRequest,
): Promise<ActiveFiles> {
  const { log, version, metadata } = snapshot;
  const { table } = log;
  const partitions = metadata.partitionColumns.map((name) => name.toLowerCase());
  const fields = parseFields(metadata.schemaString).filter(({ name }) => !partitions.includes(name.toLowerCase()));

  const mirror = isLocal(table)
    ? undefined
    : await TableMirror.open(snapshot, join(request.scratch, 'table'), request.signal);
  return withScan(
    { ...request, table, folder: mirror?.folder ?? table, version, without: metadata.partitionColumns },
    async (scan) => {
      const empty = await readFileMeta(await scan.saveColumns(), table);
      if (wanted.length > 0) await scan.checkFiles(snapshot.files.map(({ path }) => decodePath(path)));
      const tableColumns = { fields, mode: mappingOf(metadata), columns: empty.schema.columns };
      const files = await openFiles(table, wanted, tableColumns, request);
      // DuckDB shows only the files of the snapshot.
      const live = new Set(snapshot.files.map(keyOf));
      const gone = files.find(({ way }, index) => way !== 'in-place' && !live.has(keyOf(wanted[index])));
      if (gone)
        throw failure(
          `The new rows in ${gone.path} of ${table} were changed and then compacted, and cannot be read apart.`,
          'Replace the output with --overwrite in place of --append.',
        );
      if (request.defersCopies) return withDeferredCopies(files, wanted, snapshot, empty);
      if (mirror) {
        scan.version = await mirror.keepOnly(wanted.filter((_, index) => files[index].way !== 'in-place'));
        for (const file of files)
          if (file.way === 'filtered') file.part = { ...file.part, path: join(mirror.folder, file.path) };
      }
      const going = (way: DataFile['way']): DataFile[] => files.filter((file) => file.way === way);
      await filter(scan, going('filtered'), request);
      await cast(scan, going('cast'), request);
      const byFile = await mapAll(files, readActiveParts);
      return { byFile, readable: byFile.flat(), empty };
    },
  );
}
