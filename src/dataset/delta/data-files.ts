// The Parquet files of one commit. No reader of the table sees them until that is made.

import { mapAll } from '../../common/concurrent.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import { createFile, listAll, remove, removeIfEmpty, syncFolder } from '../../storage/files.js';
import { dirname, join } from '../../storage/paths.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { Sink } from '../../storage/store.js';
import type { TableSchema } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import { folderName } from '../hive.js';
import type { AddFile } from './actions.js';
import { withCheckedRows } from './check-rows.js';
import type { Constraint } from './constraints.js';
import { dataFileSchema } from './schema.js';
import { type PartitionRows, splitPartitions } from './split-partitions.js';
import { FileStatistics } from './statistics.js';

/** Engines share out and skip whole files, so a large table is better as several. */
export const FILE_BYTES = 256 * 2 ** 20;
const MAX_NAME_BYTES = 255;

/** By this the files that a killed run left are told from another writer's. */
export const DATA_FILE = /^part-\d+-[\da-f-]{36}\.bucketline\.parquet$/;

/** Where and how rows are written, as plain data. The same rows give the same files, so a task can be done twice. */
export interface DataFilesSpec {
  table: string;
  staging: string;
  commitId: string;
  partitionColumns: readonly string[];
  constraints: readonly Constraint[];
  compression?: Compression;
  /** Set if the rows are divided among tasks, in order. */
  task?: number;
}

export interface DataFile {
  /** From the table's folder. */
  name: string;
  partitionValues: AddFile['partitionValues'];
  size: number;
  rows: number;
  /** As the log has them. */
  statistics: string;
  fullColumns: string[];
}

const suffixOf = ({ commitId }: DataFilesSpec): string => `-${commitId}.bucketline.parquet`;

/** The log has the values, so a folder is only a courtesy, and one whose name would be too long is left out. */
function nameOf(spec: DataFilesSpec, values: AddFile['partitionValues'], index: number): string {
  const folders = Object.entries(values)
    .map(([name, value]) => folderName(name, value))
    .filter((name) => Buffer.byteLength(name) <= MAX_NAME_BYTES);
  const number = [spec.task ?? [], index].flat().map((each) => String(each).padStart(5, '0'));
  return [...folders, `part-${number.join('')}${suffixOf(spec)}`].join('/');
}

/** The folders of some files, each before the one that holds it. */
function foldersOf(table: string, names: readonly string[]): string[] {
  const above = (name: string): string[] => (name.includes('/') ? [dirname(name), ...above(dirname(name))] : []);
  return [...new Set(names.flatMap(above))].sort((a, b) => b.length - a.length).map((name) => join(table, name));
}

class PartitionWriter {
  readonly files: DataFile[] = [];
  /** So that a run which is killed meanwhile leaves no file in the table's folder. */
  readonly staged: Sink[] = [];
  readonly #spec: DataFilesSpec;
  readonly #schema: TableSchema;

  constructor(spec: DataFilesSpec, schema: TableSchema) {
    this.#spec = spec;
    this.#schema = schema;
  }

  async write({ values, groups }: PartitionRows): Promise<void> {
    let open: { name: string; writer: ParquetWriter; statistics: FileStatistics } | undefined;
    const end = async (): Promise<void> => {
      if (!open) return;
      const { name, writer, statistics } = open;
      const { rows, fullColumns } = statistics;
      const { size } = await writer.finish(rows);
      this.files.push({ name, partitionValues: values, size, rows, statistics: statistics.text(), fullColumns });
      open = undefined;
    };
    for await (const { columns, rows } of groups) {
      if (!open) {
        const name = nameOf(this.#spec, values, this.files.length);
        const sink = await createFile(join(this.#spec.table, name), this.#spec.staging);
        this.staged.push(sink);
        open = { name, writer: new ParquetWriter(sink, this.#schema), statistics: new FileStatistics(this.#schema) };
      }
      await open.statistics.add(columns, rows);
      await open.writer.add(columns, rows);
      if (open.writer.size >= FILE_BYTES) await end();
    }
    await end();
  }
}

async function writePartitions(
  partitions: AsyncIterable<PartitionRows> | PartitionRows[],
  writer: PartitionWriter,
  beforePublishing?: () => Promise<void>,
): Promise<void> {
  try {
    for await (const partition of partitions) {
      await writer.write(partition);
      await beforePublishing?.();
      // A small object is held in memory until then.
      await mapAll(writer.staged, (sink) => sink.commit());
      writer.staged.length = 0;
    }
  } finally {
    for (const sink of writer.staged) await sink.discard();
  }
}

/** `beforePublishing` is awaited each time that files are about to appear in the table's folder. */
export async function writeDataFiles(
  { schema, rowGroups }: { schema: TableSchema; rowGroups(compression?: Compression): PartitionRows['groups'] },
  spec: DataFilesSpec,
  context: WorkContext,
  beforePublishing?: () => Promise<void>,
): Promise<DataFile[]> {
  const { table, partitionColumns, constraints, compression } = spec;
  const { columns } = schema;
  const writer = new PartitionWriter(spec, dataFileSchema(schema, partitionColumns));
  await withCheckedRows(rowGroups(compression), { ...context, table, constraints, columns }, (groups) => {
    const partitions =
      partitionColumns.length > 0
        ? splitPartitions(groups, { ...context, columns, partitionColumns, compression })
        : [{ values: {}, groups }];
    return writePartitions(partitions, writer, beforePublishing);
  });
  const names = writer.files.map(({ name }) => name);
  await mapAll([...foldersOf(table, names), table], syncFolder);
  return writer.files;
}

/** Removes the files of a commit that was not made, whoever wrote them. */
export async function removeDataFiles(spec: DataFilesSpec): Promise<void> {
  const names = (await listAll(spec.table)).map(({ path }) => path).filter((path) => path.endsWith(suffixOf(spec)));
  await mapAll(names, (name) => remove(join(spec.table, name)));
  for (const folder of foldersOf(spec.table, names)) await removeIfEmpty(folder);
}
