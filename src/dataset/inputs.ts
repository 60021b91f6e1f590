import { countRows, sum } from '../common/collections.js';
import { mapAll } from '../common/concurrent.js';
import { failure, usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import type { InputFormat } from '../formats/input/input-file.js';
import type { FileMeta } from '../formats/parquet/file-meta.js';
import { stat } from '../storage/files.js';
import type { WorkContext } from '../storage/scratch.js';
import type { TableSchema } from '../table/columns.js';
import { type GrownSnapshot, withoutAppended } from './appended.js';
import { openFinished, readManifest } from './dataset.js';
import { listLog, readSnapshot, type Snapshot } from './delta/log.js';
import type { DeltaRows, readDelta } from './delta/read.js';
import { addDifferingKeys, type FoundFile, findFiles, STDIN } from './find-files.js';
import { describeListed, hashListing, openListed } from './listed-table.js';
import type { ListedTable } from './manifest.js';
import type { Partition } from './partitions.js';
import { addFolderColumns, type ReadOptions, readParts } from './read-files.js';
import { filesOfDataset, filesOfSnapshot, identifyFiles, type SourceFile } from './sources.js';
import { unify } from './unify/unify.js';

/** Anything that a user can name as input, as Parquet parts with one schema. */
export interface InputTable {
  schema: TableSchema;
  parts: FileMeta[];
  rows: number;
  /** Changes whenever the rows may have. */
  id: string;
  /** The files and folders that an output must keep clear of. */
  roots: string[];
  formats: Array<InputFormat | 'delta'>;
  /** The columns that folder names stand for. */
  partitions: Partition[];
  /** The files that the rows are from, as an append remembers them. */
  files(): Promise<SourceFile[]>;
  /** Set if a later run could know it by its listing. */
  listed?: ListedTable;
}

/** An input of which perhaps only the first rows can be read as yet. All else that it says is of the whole. */
export interface LazyInput {
  table: InputTable;
  stored: { files: number; bytes: number };
  whole(reading?: Pick<ReadOptions, 'defersCopies'>): Promise<InputTable>;
}

/** Gives what an earlier run recorded of its input, before any footer of this one is read. */
export type Recall = (input: Pick<InputTable, 'roots' | 'files'>) => Promise<ListedTable | undefined>;

const sizeOf = (files: ReadonlyArray<{ size: number }>): LazyInput['stored'] => ({
  files: files.length,
  bytes: sum(files, ({ size }) => size),
});

const hasManifest = async (input: string): Promise<boolean> =>
  (await stat(input))?.kind === 'folder' && !!(await readManifest(input));

async function unifyParts(
  found: FileMeta[],
  rest: Omit<InputTable, 'parts' | 'rows' | 'id' | 'schema'>,
  hooks: Hooks,
): Promise<InputTable> {
  const { schema, parts } = await unify(found, hooks.onWarning);
  const rows = countRows(parts);
  const id = hashValue([
    parts.map((part) => [part.id, part.version, part.constants]),
    rest.partitions.map(({ column }) => column.node),
    ...(schema.mergeId ? [schema.mergeId] : []),
  ]);
  return { ...rest, parts, rows, id, schema };
}

async function findRoots(input: string, files: readonly FoundFile[]): Promise<string[]> {
  if (input === STDIN) return [];
  return (await stat(input)) ? [input] : files.map((file) => file.path);
}

/** For each input that is a Delta table, the version to read. */
export async function readSnapshots(
  inputs: readonly string[],
  { tableVersion }: ReadOptions,
): Promise<Array<Snapshot | undefined>> {
  const logs = await mapAll(inputs, async (input) => (input === STDIN ? undefined : listLog(input)));
  const count = logs.filter(Boolean).length;
  if (tableVersion !== undefined && count !== 1)
    throw usageError(
      `--table-version is for one Delta table, and the input has ${count || 'none'}.`,
      'Leave it out, or give the folder that holds _delta_log.',
    );
  return Promise.all(logs.map((log) => log && readSnapshot(log, tableVersion)));
}

export const readDeltaRows: typeof readDelta = async (...args) => (await import('./delta/read.js')).readDelta(...args);

export function deltaTable(snapshot: GrownSnapshot, { schema, files, partitions, rows, id }: DeltaRows): InputTable {
  const parts = files.flatMap((file) => file.parts);
  const rest = {
    roots: [snapshot.log.table],
    partitions,
    files: async () => snapshot.sources ?? filesOfSnapshot(snapshot),
  };
  return { ...rest, formats: ['delta'], parts, rows, id, schema };
}

type Found = Pick<InputTable, 'parts' | 'partitions' | 'formats' | 'files'> | FoundFile[];

/** For an input that is no Delta table. */
async function findInput(input: string, context: WorkContext): Promise<Found> {
  if (input === STDIN || !(await hasManifest(input))) return findFiles(input, context);
  const dataset = await openFinished(input);
  const parts = dataset.buckets.flatMap((bucket) => bucket.parts);
  return { parts, partitions: dataset.partitions, formats: ['parquet'], files: async () => filesOfDataset(dataset) };
}

async function openEach(
  inputs: readonly string[],
  snapshots: ReadonlyArray<Snapshot | undefined>,
  reading: ReadOptions,
  context: WorkContext,
  recall?: Recall,
): Promise<LazyInput> {
  if (inputs.filter((input) => input === STDIN).length > 1)
    throw usageError('stdin can be read only once.', 'Give one -.');
  const byInput: Array<Found | undefined> = [];
  const roots: string[][] = [];
  for (const [index, input] of inputs.entries()) {
    const each = snapshots[index] ? undefined : await findInput(input, context);
    byInput.push(each);
    roots.push(Array.isArray(each) ? await findRoots(input, each) : [input]);
  }
  const allLoose = byInput.flatMap((each) => (Array.isArray(each) ? each : []));
  addDifferingKeys(allLoose);
  const wanted = await withoutAppended({ snapshots, files: allLoose }, reading.appended);
  const [loose, isWanted] = [wanted.files, new Set(wanted.files)];
  const found: Found[] = [];
  for (const [index, each] of byInput.entries()) {
    const snapshot = wanted.snapshots[index];
    if (snapshot) found.push(deltaTable(snapshot, await readDeltaRows(snapshot, context)));
    else found.push(Array.isArray(each) ? each.filter((file) => isWanted.has(file)) : (each as Found));
  }
  const tables = found.flatMap((each) => (Array.isArray(each) ? [] : each));
  let sources: Promise<SourceFile[][]> | undefined;
  async function identify(): Promise<SourceFile[]> {
    sources ??= Promise.all([identifyFiles(loose), ...tables.map((table) => table.files())]);
    return (await sources).flat();
  }
  const origin = { roots: roots.flat(), files: identify };
  const listing = tables.length === 0 ? hashListing(loose, reading) : undefined;

  async function openAll(): Promise<InputTable> {
    const files = await readParts(loose, reading, context);
    const partitions = [
      ...addFolderColumns(
        files,
        reading,
        allLoose.filter((file) => !isWanted.has(file)),
      ),
      ...tables.flatMap((table) => table.partitions),
    ];
    let next = 0;
    const parts = found.flatMap((each) => (Array.isArray(each) ? each.map(() => files[next++].part) : each.parts));
    const formats = new Set([...files.map((file) => file.format), ...tables.flatMap((table) => table.formats)]);
    const table = await unifyParts(parts, { ...origin, formats: [...formats], partitions }, context);
    return { ...table, listed: listing === undefined ? undefined : describeListed(listing, loose, table) };
  }

  const listed = listing === undefined ? undefined : await recall?.(origin);
  const sampled = listed && listed.listing === listing && (await openListed(listed, loose, reading, context));
  if (!listed || !sampled) {
    const table = await openAll();
    return { table, stored: sizeOf(table.parts), whole: async () => table };
  }
  const { id, rows } = listed;
  async function whole(): Promise<InputTable> {
    const table = await openAll();
    if (table.id !== id) throw failure(`${inputs[0]} changed while it was read.`, 'Run again when its writer is done.');
    return table;
  }
  const table: InputTable = { ...sampled, ...origin, parts: [], formats: ['parquet'], id, rows, listed };
  return { table, stored: sizeOf([]), whole };
}

/**
 * As `openInputs`. A Delta table takes a while to open, so of one alone only `head` rows are there, until more are wanted.
 * Of a table that `recall` knows, none are.
 */
export async function openInputsLazily(
  inputs: readonly string[],
  reading: ReadOptions & { head?: number },
  context: WorkContext,
  recall?: Recall,
): Promise<LazyInput> {
  const snapshots = await readSnapshots(inputs, reading);
  if (!snapshots[0] || inputs.length > 1) return openEach(inputs, snapshots, reading, context, recall);
  const snapshot = (await withoutAppended({ snapshots, files: [] }, reading.appended)).snapshots[0] as GrownSnapshot;
  // For its check of --type.
  await readParts([], reading, context);
  const first = await readDeltaRows(snapshot, context, reading);
  const table = deltaTable(snapshot, first);
  const whole: LazyInput['whole'] = async (how) =>
    first.isWhole ? table : deltaTable(snapshot, await readDeltaRows(snapshot, context, how));
  return { table, stored: sizeOf(snapshot.files), whole };
}

/** Opens files, folders, patterns, pipes and Delta tables as one table, in the order given. */
export const openInputs = async (
  inputs: readonly string[],
  reading: ReadOptions,
  context: WorkContext,
): Promise<InputTable> => (await openInputsLazily(inputs, { ...reading, head: undefined }, context)).table;
