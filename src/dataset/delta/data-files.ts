import { randomUUID } from 'node:crypto';
import { mapAll } from '../../common/concurrent.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import { createFile, remove, removeIfEmpty, syncFolder } from '../../storage/files.js';
import { dirname, join } from '../../storage/paths.js';
import type { Sink } from '../../storage/store.js';
import type { TableSchema } from '../../table/columns.js';
import { folderName } from '../hive.js';
import type { AddFile } from './actions.js';
import type { PartitionRows } from './split-partitions.js';
import { FileStatistics } from './statistics.js';

/** Engines share out and skip whole files, so a large table is better as several. */
const FILE_BYTES = 256 * 2 ** 20;
const MAX_NAME_BYTES = 255;

/** By this the files that a killed run left are told from another writer's. */
export const DATA_FILE = /^part-\d+-[\da-f-]{36}\.bucketline\.parquet$/;

export interface DataFile {
  /** From the table's folder. */
  name: string;
  partitionValues: AddFile['partitionValues'];
  size: number;
  statistics: FileStatistics;
}

/** The log has the values, so a folder is only a courtesy, and one whose name would be too long is left out. */
const foldersFor = (values: AddFile['partitionValues']): string[] =>
  Object.entries(values)
    .map(([name, value]) => folderName(name, value))
    .filter((name) => Buffer.byteLength(name) <= MAX_NAME_BYTES);

/** The Parquet files of one commit. No reader of the table sees them until that is made. */
export class DataFiles {
  readonly files: DataFile[] = [];
  rows = 0;
  readonly #table: string;
  readonly #staging: string;
  readonly #schema: TableSchema;
  readonly #id = randomUUID();
  #staged: Sink[] = [];

  /** `schema` is that of the files. */
  constructor(table: string, staging: string, schema: TableSchema) {
    this.#table = table;
    this.#staging = staging;
    this.#schema = schema;
  }

  /** The files stay staged, so that a run which is killed meanwhile leaves none in the table's folder. */
  async write({ values, groups }: PartitionRows): Promise<void> {
    let open: { file: DataFile; writer: ParquetWriter } | undefined;
    async function end(): Promise<void> {
      if (open) open.file.size = (await open.writer.finish(open.file.statistics.rows)).size;
      open = undefined;
    }
    for await (const { columns, rows } of groups) {
      open ??= await this.#begin(values);
      await open.file.statistics.add(columns, rows);
      await open.writer.add(columns, rows);
      this.rows += rows;
      if (open.writer.size >= FILE_BYTES) await end();
    }
    await end();
  }

  /** Puts the files that have been written in their places. A small object is held in memory until then. */
  async publish(): Promise<void> {
    await mapAll(this.#staged, (sink) => sink.commit());
    this.#staged = [];
  }

  async sync(): Promise<void> {
    await mapAll([...this.#folders(), this.#table], syncFolder);
  }

  async discard(): Promise<void> {
    for (const sink of this.#staged) await sink.discard();
    for (const { name } of this.files) await remove(join(this.#table, name)).catch(() => {});
    for (const folder of this.#folders()) await removeIfEmpty(folder);
  }

  /** Those of the partitions, each before the one that holds it. */
  #folders(): string[] {
    const above = (name: string): string[] => (name.includes('/') ? [dirname(name), ...above(dirname(name))] : []);
    const names = [...new Set(this.files.flatMap(({ name }) => above(name)))];
    return names.sort((a, b) => b.length - a.length).map((name) => join(this.#table, name));
  }

  async #begin(partitionValues: AddFile['partitionValues']): Promise<{ file: DataFile; writer: ParquetWriter }> {
    const own = `part-${String(this.files.length).padStart(5, '0')}-${this.#id}.bucketline.parquet`;
    const name = [...foldersFor(partitionValues), own].join('/');
    const file = { name, partitionValues, size: 0, statistics: new FileStatistics(this.#schema) };
    const sink = await createFile(join(this.#table, name), this.#staging);
    this.files.push(file);
    this.#staged.push(sink);
    return { file, writer: new ParquetWriter(sink, this.#schema) };
  }
}
