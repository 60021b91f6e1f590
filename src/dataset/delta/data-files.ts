import { randomUUID } from 'node:crypto';
import { mapAll } from '../../common/concurrent.js';
import type { EncodedGroup } from '../../formats/parquet/chunk.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import { createFile, remove, syncFolder } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { Sink } from '../../storage/store.js';
import type { TableSchema } from '../../table/columns.js';
import { dataFileSchema } from './schema.js';
import { FileStatistics } from './statistics.js';

/** Engines share out and skip whole files, so a large table is better as several. */
const FILE_BYTES = 256 * 2 ** 20;

/** By this the files that a killed run left are told from another writer's. */
export const DATA_FILE = /^part-\d+-[\da-f-]{36}\.bucketline\.parquet$/;

export interface DataFile {
  name: string;
  size: number;
  statistics: FileStatistics;
}

/** The Parquet files of one commit. No reader of the table sees them until that is made. */
export class DataFiles {
  readonly files: DataFile[] = [];
  readonly #table: string;
  readonly #staging: string;
  readonly #schema: TableSchema;
  readonly #id = randomUUID();
  readonly #sinks: Sink[] = [];
  #open?: { file: DataFile; writer: ParquetWriter };

  constructor(table: string, staging: string, schema: TableSchema) {
    this.#table = table;
    this.#staging = staging;
    this.#schema = dataFileSchema(schema);
  }

  /** The files stay staged, so that a run which is killed meanwhile leaves none in the table's folder. */
  async write(groups: AsyncIterable<EncodedGroup>, expectedRows: number): Promise<void> {
    let written = 0;
    for await (const { columns, rows } of groups) {
      const { file, writer } = this.#open ?? (await this.#begin());
      await file.statistics.add(columns, rows);
      await writer.add(columns, rows);
      written += rows;
      if (writer.size >= FILE_BYTES) await this.#end();
    }
    await this.#end();
    if (written !== expectedRows)
      throw new Error(`${this.#table} would get ${written} rows in place of ${expectedRows}.`);
  }

  async publish(): Promise<void> {
    await mapAll(this.#sinks, (sink) => sink.commit());
    await syncFolder(this.#table);
  }

  async discard(): Promise<void> {
    for (const sink of this.#sinks) await sink.discard();
    for (const { name } of this.files) await remove(join(this.#table, name)).catch(() => {});
  }

  async #begin(): Promise<{ file: DataFile; writer: ParquetWriter }> {
    const name = `part-${String(this.files.length).padStart(5, '0')}-${this.#id}.bucketline.parquet`;
    const file = { name, size: 0, statistics: new FileStatistics(this.#schema.columns) };
    const sink = await createFile(join(this.#table, name), this.#staging);
    this.files.push(file);
    this.#sinks.push(sink);
    this.#open = { file, writer: new ParquetWriter(sink, this.#schema) };
    return this.#open;
  }

  async #end(): Promise<void> {
    if (!this.#open) return;
    const { file, writer } = this.#open;
    file.size = (await writer.finish(file.statistics.rows)).size;
    this.#open = undefined;
  }
}
