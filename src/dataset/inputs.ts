import { collect, mapAhead } from '../common/ahead.js';
import { usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { describe } from '../storage/files.js';
import type { TableSchema } from '../table/columns.js';
import type { InputFormat } from '../table/convert/convert.js';
import type { Part } from '../table/part.js';
import { unify } from '../table/unify.js';
import { openFinished, readManifest } from './dataset.js';
import { listLog, readSnapshot, type Snapshot } from './delta/log.js';
import type { DeltaRows } from './delta/read.js';
import { filesOfDataset, filesOfSnapshot, identifyFiles, type SourceFile } from './delta/sources.js';
import { addDifferingKeys, type FoundFile, findFiles, STDIN } from './find-files.js';
import type { Partition } from './partitions.js';
import { FILES_AT_ONCE, promoteKeys, type Reading, readParts } from './read-files.js';
import type { Scratch } from './scratch.js';

/** Anything that a user can name as input, as Parquet parts with one schema. */
export interface InputTable {
  schema: TableSchema;
  parts: Part[];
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
}

/** An input of which perhaps only the first rows can be read as yet. All else that it says is of the whole. */
export interface Outline {
  table: InputTable;
  stored: { files: number; bytes: number };
  whole(): Promise<InputTable>;
}

const isOurs = async (input: string): Promise<boolean> =>
  (await describe(input))?.kind === 'folder' && !!(await readManifest(input));

async function tableOf(
  found: Part[],
  rest: Omit<InputTable, 'parts' | 'rows' | 'id' | 'schema'>,
  hooks: Hooks,
): Promise<InputTable> {
  const { schema, parts } = await unify(found, hooks.onWarning);
  const rows = parts.reduce((sum, part) => sum + part.rows, 0);
  const id = hashValue([
    parts.map((part) => [part.id, part.version, part.constants]),
    rest.partitions.map(({ column }) => column.node),
    ...(schema.mergeId ? [schema.mergeId] : []),
  ]);
  return { ...rest, parts, rows, id, schema };
}

async function rootsOf(input: string, files: readonly FoundFile[]): Promise<string[]> {
  if (input === STDIN) return [];
  return (await describe(input)) ? [input] : files.map((file) => file.path);
}

/** For each input that is a Delta table, the version to read. */
export async function snapshotsOf(
  inputs: readonly string[],
  { tableVersion }: Reading,
): Promise<Array<Snapshot | undefined>> {
  const logs = await collect(
    mapAhead(inputs, FILES_AT_ONCE, async (input) => (input === STDIN ? undefined : listLog(input))),
  );
  const count = logs.filter(Boolean).length;
  if (tableVersion !== undefined && count !== 1) {
    throw usageError(
      `--table-version is for one Delta table, and the input has ${count || 'none'}.`,
      'Leave it out, or give the folder that holds _delta_log.',
    );
  }
  return Promise.all(logs.map((log) => log && readSnapshot(log, tableVersion)));
}

export async function deltaRows(snapshot: Snapshot, scratch: Scratch, hooks: Hooks, head?: number): Promise<DeltaRows> {
  return (await import('./delta/read.js')).readDelta(snapshot, scratch, hooks, head);
}

export function deltaTable(snapshot: Snapshot, { schema, files, partitions, rows, id }: DeltaRows): InputTable {
  const parts = files.flatMap((file) => file.parts);
  const rest = { roots: [snapshot.log.table], partitions, files: async () => filesOfSnapshot(snapshot) };
  return { ...rest, formats: ['delta'], parts, rows, id, schema };
}

async function openEach(
  inputs: readonly string[],
  snapshots: ReadonlyArray<Snapshot | undefined>,
  reading: Reading,
  scratch: Scratch,
  hooks: Hooks,
): Promise<InputTable> {
  if (inputs.filter((input) => input === STDIN).length > 1)
    throw usageError('stdin can be read only once.', 'Give one -.');
  const found: Array<Pick<InputTable, 'parts' | 'partitions' | 'formats' | 'files'> | FoundFile[]> = [];
  const roots: string[][] = [];
  for (const [index, input] of inputs.entries()) {
    const snapshot = snapshots[index];
    if (snapshot) found.push(deltaTable(snapshot, await deltaRows(snapshot, scratch, hooks)));
    else if (input !== STDIN && (await isOurs(input))) {
      const dataset = await openFinished(input);
      const parts = dataset.buckets.flatMap((bucket) => bucket.parts);
      const files = async () => filesOfDataset(dataset);
      found.push({ parts, partitions: dataset.partitions, formats: ['parquet'], files });
    } else found.push(await findFiles(input, scratch, hooks));
    const each = found[index];
    roots.push(Array.isArray(each) ? await rootsOf(input, each) : [input]);
  }
  const loose = found.flatMap((each) => (Array.isArray(each) ? each : []));
  const tables = found.flatMap((each) => (Array.isArray(each) ? [] : each));
  addDifferingKeys(loose);
  const files = await readParts(loose, reading, scratch, hooks);
  const partitions = [...promoteKeys(files, reading), ...tables.flatMap((table) => table.partitions)];
  let next = 0;
  const parts = found.flatMap((each) => (Array.isArray(each) ? each.map(() => files[next++].part) : each.parts));
  const formats = new Set([...files.map((file) => file.format), ...tables.flatMap((table) => table.formats)]);
  let sources: Promise<SourceFile[][]> | undefined;
  async function identify(): Promise<SourceFile[]> {
    sources ??= Promise.all([identifyFiles(loose), ...tables.map((table) => table.files())]);
    return (await sources).flat();
  }
  return tableOf(parts, { roots: roots.flat(), formats: [...formats], partitions, files: identify }, hooks);
}

/** As `openInputs`. A Delta table takes a while to open, so of one alone only `head` rows are there, until more are wanted. */
export async function outlineInputs(
  inputs: readonly string[],
  reading: Reading & { head?: number },
  scratch: Scratch,
  hooks: Hooks,
): Promise<Outline> {
  const snapshots = await snapshotsOf(inputs, reading);
  const [snapshot] = snapshots;
  const sizeOf = (files: ReadonlyArray<{ size: number }>): Outline['stored'] => ({
    files: files.length,
    bytes: files.reduce((sum, { size }) => sum + size, 0),
  });
  if (!snapshot || inputs.length > 1) {
    const table = await openEach(inputs, snapshots, reading, scratch, hooks);
    return { table, stored: sizeOf(table.parts), whole: async () => table };
  }
  // For its check of --type.
  await readParts([], reading, scratch, hooks);
  const first = await deltaRows(snapshot, scratch, hooks, reading.head);
  const table = deltaTable(snapshot, first);
  const whole = async () => (first.isWhole ? table : deltaTable(snapshot, await deltaRows(snapshot, scratch, hooks)));
  return { table, stored: sizeOf(snapshot.files), whole };
}

/** Opens files, folders, patterns, pipes and Delta tables as one table, in the order given. */
export const openInputs = async (
  inputs: readonly string[],
  reading: Reading,
  scratch: Scratch,
  hooks: Hooks,
): Promise<InputTable> => (await outlineInputs(inputs, { ...reading, head: undefined }, scratch, hooks)).table;
