import { countRows, sum } from '../../common/collections.js';
import { failure } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import { hashValue } from '../../common/hash.js';
import { chooseCalendar } from '../../formats/metadata/spark.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { isLocal, join } from '../../storage/paths.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { TableSchema } from '../../table/columns.js';
import type { PhysicalValue } from '../../table/physical-values.js';
import { type Partition, partitionColumnAdder } from '../partitions.js';
import { type AddFile, decodePath, keyOf, liveRowsOf } from './actions.js';
import { readActiveFiles } from './active-files.js';
import { type DeferredPart, isDeferred } from './deferred.js';
import { type Log, listLog, readSnapshot, type Snapshot } from './log.js';
import { partitionsOf } from './partition-values.js';
import { parseFields } from './schema.js';
import { tableSchema } from './stored-columns.js';

/** Each may take a scan of its own. */
const MAX_HEAD_FILES = 8;

export interface DeltaFile {
  /** Their `version` changes whenever their rows may have. The `id` of a copy also changes with where a row group ends. */
  parts: FileMeta[];
  /** The partition values, as text and as they are stored. */
  keys: Map<string, string | null>;
  values: Array<PhysicalValue | null>;
}

export interface DeltaRows {
  schema: TableSchema;
  /** There is at least one, if only for its columns. */
  files: DeltaFile[];
  partitions: Partition[];
  rows: number;
  /** Changes whenever the rows may have. A version that only sets a property has the same. */
  id: string;
  /** False if `files` has only the first rows, or a part whose copy is deferred. */
  isWhole: boolean;
}

/** The files that hold the first rows, if the log counts all rows and those files are few. */
function leadingFiles(files: readonly AddFile[], rows: number): AddFile[] | undefined {
  if (files.some((file) => liveRowsOf(file) === undefined)) return undefined;
  let count = 0;
  for (let found = 0; found < rows && count < files.length; count++) found += liveRowsOf(files[count]) as number;
  return count <= MAX_HEAD_FILES ? files.slice(0, count) : undefined;
}

/** A snapshot's rows. With `head`, it may stop after that many. */
export async function readDelta(
  snapshot: Snapshot,
  context: WorkContext,
  { head, defersCopies }: { head?: number; defersCopies?: boolean } = {},
): Promise<DeltaRows> {
  const { log, metadata } = snapshot;
  const { table } = log;
  const all = snapshot.newFiles ?? snapshot.files;
  const foreign = all.find(({ path }) => !isLocal(path) || path.startsWith('file:'));
  if (foreign)
    throw failure(
      `The Delta table ${table} has data files outside its folder, as a shallow clone does: ${foreign.path}.`,
      'Read the table that holds them, or make a deep clone.',
    );
  const keys = partitionsOf(snapshot);
  const partitions = keys.map(({ partition }) => partition);
  const leading = head === undefined ? undefined : leadingFiles(all, head);
  const wanted = leading ?? all;
  if (!leading) context.onProgress?.({ phase: 'read', subject: table, done: 0, total: 0 });
  const limit = leading && head;
  const { byFile, readable, empty } = await readActiveFiles(snapshot, wanted, {
    limit,
    defersCopies,
    scratch: await context.scratch(),
    signal: context.signal,
  });

  const addPartitions = partitionColumnAdder(partitions);
  function place(live: readonly FileMeta[], file?: AddFile): DeltaFile {
    const found = keys.map(({ read }) => read(file));
    const values = found.map(({ value }) => value);
    const version = hashValue([metadata.id, metadata.schemaString, file && keyOf(file)]);
    const parts = live.map((part) => addPartitions({ ...part, version }, values));
    const [rows, promised] = [countRows(parts), file && liveRowsOf(file)];
    if (file && !leading && promised !== undefined && rows !== promised)
      throw failure(
        `${join(table, decodePath(file.path))} gives ${plural(rows, 'row')}, and the log of its Delta table counts ${promised}.`,
        'Restore the file, or write the table again.',
      );
    return { parts, values, keys: new Map(keys.map((key, index) => [key.name, found[index].text])) };
  }
  const files = wanted.map((file, index) => place(byFile[index], file)).filter(({ parts }) => parts.length > 0);
  const stored = byFile.flat().map((part) => part.schema);
  const schema = tableSchema(empty.schema.columns, stored, parseFields(metadata.schemaString));
  const none = place([{ ...empty, schema: { ...schema, metadata: await chooseCalendar(readable, table) } }]);
  return {
    schema: none.parts[0].schema,
    files: files.length > 0 ? files : [none],
    partitions,
    rows: leading ? sum(all, (file) => liveRowsOf(file) ?? 0) : sum(files, ({ parts }) => countRows(parts)),
    id: hashValue([metadata.id, metadata.schemaString, all.map(keyOf)]),
    isWhole: !leading && !byFile.flat().some(isDeferred),
  };
}

/** Makes the copies for deferred parts of one table. Resolves to the parts that take the place of each. */
export async function copyDeferred(
  deferred: readonly DeferredPart[],
  context: WorkContext,
): Promise<Map<FileMeta, FileMeta[]>> {
  const { table, version } = deferred[0].deferred;
  const snapshot = await readSnapshot((await listLog(table)) as Log, version);
  const { files } = await readDelta({ ...snapshot, newFiles: deferred.map((part) => part.deferred.file) }, context);
  return new Map(deferred.map((part, index) => [part, files[index].parts]));
}
