import { countRows } from '../common/collections.js';
import { hashValue } from '../common/hash.js';
import type { FileMeta } from '../formats/parquet/file-meta.js';
import { stat } from '../storage/files.js';
import type { WorkContext } from '../storage/scratch.js';
import { nameOf } from '../table/columns.js';
import { withoutAppended } from './appended.js';
import { type Dataset, openFinished, readManifest } from './dataset.js';
import type { Snapshot } from './delta/log.js';
import type { DeltaRows } from './delta/read.js';
import { findFiles } from './find-files.js';
import { folderName } from './hive.js';
import { deltaTable, type InputTable, readDeltaRows, readSnapshots } from './inputs.js';
import { storedText } from './partitions.js';
import { addFolderColumns, findKey, type ReadOptions, readParts } from './read-files.js';
import { identifyFiles, type SourceFile } from './sources.js';
import { unify } from './unify/unify.js';

/** Another writer's files, with a bucket for each of their hive folders, or for each file if they have none. */
function inBuckets(
  folder: string,
  files: DeltaRows['files'],
  { schema, partitions }: Pick<InputTable, 'schema' | 'partitions'>,
  sources: SourceFile[],
  stateOf: (parts: readonly FileMeta[]) => unknown,
): Dataset {
  const keys = [...new Set(files.flatMap((file) => [...file.keys.keys()]))];
  const numberName = findKey(schema.columns.map(nameOf), 'bucket') ? 'bucketline_bucket' : 'bucket';

  const byPath = new Map<string, DeltaRows['files']>();
  for (const [index, file] of files.entries()) {
    const path =
      keys.map((key) => folderName(key, file.keys.get(key) ?? null)).join('/') || folderName(numberName, String(index));
    if (!byPath.get(path)?.push(file)) byPath.set(path, [file]);
  }
  const buckets = [...byPath].map(([path, members]) => {
    const parts = members.flatMap((file) => file.parts);
    const nodes = schema.columns.map((column) => column.node);
    const input = hashValue([stateOf(parts), nodes, ...(schema.mergeId ? [schema.mergeId] : [])]);
    return {
      entry: {
        path,
        rows: countRows(parts),
        input,
        values: members[0].values.map(storedText),
      },
      id: input,
      parts,
    };
  });
  const origin = hashValue(buckets.map((bucket) => bucket.entry));
  const steps = [{ command: 'read', files: sources }];
  return { folder, schema, partitions, buckets, origin, steps, madeBy: new Map(), stamps: [] };
}

async function openForeign(folder: string, reading: ReadOptions, context: WorkContext): Promise<Dataset> {
  const all = await findFiles(folder, context);
  const wanted = new Set((await withoutAppended({ snapshots: [], files: all }, reading.appended)).files);
  const files = await readParts([...wanted], reading, context);
  const partitions = addFolderColumns(
    files,
    reading,
    all.filter((file) => !wanted.has(file)),
  );
  const found = files.map((file) => file.part);
  const { schema, parts } = await unify(found, context.onWarning);
  return inBuckets(
    folder,
    files.map(({ keys, values }, index) => ({ parts: [parts[index]], keys, values })),
    { schema, partitions },
    await identifyFiles(files),
    (parts) => parts.map((part) => [part.id, part.version]),
  );
}

async function openDelta(snapshot: Snapshot, { defersCopies }: ReadOptions, context: WorkContext): Promise<Dataset> {
  const rows = await readDeltaRows(snapshot, context, { defersCopies });
  const table = deltaTable(snapshot, rows);
  const stateOf = (parts: readonly FileMeta[]) => [...new Set(parts.map((part) => part.version))];
  return inBuckets(snapshot.log.table, rows.files, table, await table.files(), stateOf);
}

/** Opens a folder of buckets: a finished dataset of ours, a hive folder from another writer, or a Delta table. */
export async function openBuckets(folder: string, reading: ReadOptions, context: WorkContext): Promise<Dataset> {
  const snapshots = await readSnapshots([folder], reading);
  const [snapshot] = (await withoutAppended({ snapshots, files: [] }, reading.appended)).snapshots;
  if (snapshot) return openDelta(snapshot, reading, context);
  const isForeign = (await stat(folder))?.kind === 'folder' && !(await readManifest(folder));
  return isForeign ? openForeign(folder, reading, context) : openFinished(folder);
}
