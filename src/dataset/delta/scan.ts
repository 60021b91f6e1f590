import { hash } from 'node:crypto';
import { pathToFileURL } from 'node:url';
import type { DuckDBConnection } from '@duckdb/node-api';
import { BucketlineError, failure, messageOf } from '../../common/errors.js';
import { duckdbMessage, sqlName, sqlText, withDuckDb } from '../../formats/sql/duckdb.js';
import { list, realpath } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { loadExtension } from './extensions.js';
import { LiveRows } from './live-rows.js';

const FILE_COLUMN = 'bucketline_file';
/** DuckDB moves this many rows at a time. */
const VECTOR_ROWS = 2048;
/** DuckDB gives row numbers under this name, so not for a table that has such a column. */
export const ROW_COLUMN = 'file_row_number';

export interface ScanRequest {
  /** What errors call it, and its folder on this machine. */
  table: string;
  folder: string;
  version: number;
  /** The columns to leave out. */
  without: readonly string[];
  scratch: string;
  signal?: AbortSignal;
}

const inOrder = (names: string[]): string[] => names.sort((a, b) => a.length - b.length || (a < b ? -1 : 1));

/** One version of a table, as DuckDB's extension reads it. Its data files are given by their paths in the table. */
export class DeltaScan {
  version: number;
  readonly #connection: DuckDBConnection;
  readonly #scratch: string;
  readonly #root: string;
  readonly #columns: string;

  constructor(connection: DuckDBConnection, request: ScanRequest, root: string) {
    this.#connection = connection;
    this.#scratch = request.scratch;
    this.#root = root;
    this.version = request.version;
    this.#columns = `* EXCLUDE (${[...request.without, FILE_COLUMN].map(sqlName).join(', ')})`;
  }

  /** Writes a Parquet file of no rows, for the columns. */
  saveColumns(): Promise<string> {
    return this.#save('empty.parquet', `SELECT ${this.#columns} FROM ${this.#source()} LIMIT 0`);
  }

  /** Throws unless the table has just these files, and no feature that the extension does not know. */
  async checkFiles(files: readonly string[]): Promise<void> {
    const listed = await this.#connection.runAndReadAll(`SELECT data_file FROM delta_list_files(${this.#table()})`);
    const names = new Set(files.map((file) => this.#nameOf(file)));
    const found = listed.getRows().map(([name]) => String(name));
    if (found.length !== files.length || found.some((name) => !names.has(name)))
      throw new Error('it finds other data files than the log lists');
  }

  /** Each file with the rows that its deletion vector leaves. One that has none is left out. */
  async *liveRows<F extends { path: string; rows: number }>(files: readonly F[]): AsyncGenerator<[F, LiveRows]> {
    if (files.length === 0) return;
    const byName = new Map(files.map((file) => [this.#nameOf(file.path), file]));
    const paths = files.map(({ path }) => path);
    const source = this.#rowsOf(paths, `, ${ROW_COLUMN} = true`);
    const result = await this.#connection.stream(`SELECT ${FILE_COLUMN}, ${ROW_COLUMN}::DOUBLE FROM ${source}`);
    let open: [F, LiveRows] | undefined;
    for await (const chunk of result) {
      const [names, numbers] = [chunk.getColumnVector(0), chunk.getColumnVector(1)];
      const fileAt = (at: number): F => byName.get(String(names.getItem(at))) as F;
      const last = fileAt(chunk.rowCount - 1);
      for (let at = 0; at < chunk.rowCount; at++) {
        const file = open?.[0] === last ? last : fileAt(at);
        if (open?.[0] !== file) {
          if (open) yield open;
          open = [file, new LiveRows(file.rows)];
        }
        open[1].add(Number(numbers.getItem(at)));
      }
    }
    if (open) yield open;
  }

  /** For each file, a Parquet file of its first live rows. */
  async copyHeads(files: readonly string[], limit: number): Promise<string[][]> {
    const copies: string[][] = [];
    for (const [index, file] of files.entries()) {
      const query = `SELECT ${this.#columns} FROM ${this.#rowsOf([file])} LIMIT ${limit}`;
      copies.push([await this.#save(`head-${index}.parquet`, query)]);
    }
    return copies;
  }

  /** For each file, the Parquet files that hold its live rows, in order. `groupRows` are held before they are written. */
  async copy(files: readonly string[], groupRows: number): Promise<string[][]> {
    if (files.length === 0) return [];
    await this.#connection.run(
      `SET partitioned_write_max_open_files = 8; SET partitioned_write_flush_threshold = ${groupRows}`,
    );
    // The extension takes the newest file first. Copied apart, they can be put in order with no sorting.
    const query = `SELECT ${this.#columns}, md5(${FILE_COLUMN}) AS ${FILE_COLUMN} FROM ${this.#rowsOf(files)}`;
    // DuckDB writes a batch of half a row group at once, ahead of smaller ones that wait. So none may be that large.
    const rowGroupSize = 2 * (groupRows + 2 * VECTOR_ROWS);
    const rows = await this.#save('rows', query, `, PARTITION_BY (${FILE_COLUMN}), ROW_GROUP_SIZE ${rowGroupSize}`);
    const copies: string[][] = [];
    for (const file of files) {
      const folder = join(rows, `${FILE_COLUMN}=${hash('md5', this.#nameOf(file))}`);
      copies.push(inOrder(await list(folder)).map((name) => join(folder, name)));
    }
    return copies;
  }

  #table(): string {
    return `${sqlText(pathToFileURL(this.#root).href)}, version = ${this.version}`;
  }

  #nameOf(file: string): string {
    return file.startsWith('/') ? file : `${this.#root}/${file}`;
  }

  #source(options = ''): string {
    return `delta_scan(${this.#table()}, filename = '${FILE_COLUMN}'${options})`;
  }

  #rowsOf(files: readonly string[], options?: string): string {
    return `${this.#source(options)} WHERE ${FILE_COLUMN} IN (${files.map((file) => sqlText(this.#nameOf(file)))})`;
  }

  async #save(name: string, query: string, options = ''): Promise<string> {
    const path = join(this.#scratch, name);
    await this.#connection.run(`COPY (${query}) TO ${sqlText(path)} (FORMAT parquet${options})`);
    return path;
  }
}

export const VACUUMED =
  'A data file is missing. VACUUM removes those of old versions, so read a newer one, or restore the file.';

function remedyFor(message: string): string {
  if (/No such file|not ?found|\b404\b/i.test(message)) return VACUUMED;
  if (/unsupported|not supported|unknown feature/i.test(message))
    return 'Drop that feature from the table, or export it to Parquet with the engine that wrote it.';
  return 'Check that the engine that wrote the table can read it, and run the same command again.';
}

/** Opens a version of a table in DuckDB for as long as `use` takes. */
export async function withScan<T>(request: ScanRequest, use: (scan: DeltaScan) => Promise<T>): Promise<T> {
  const { table, version, scratch, signal } = request;
  async function open(connection: DuckDBConnection): Promise<T> {
    await loadExtension(connection);
    // One thread keeps the rows of a file together and in order.
    await connection.run('SET threads = 1; SET enable_external_file_cache = false');
    return use(new DeltaScan(connection, request, await realpath(request.folder)));
  }
  try {
    return await withDuckDb(scratch, signal, open, { isConfined: false });
  } catch (error) {
    if (error instanceof BucketlineError) throw error;
    const cause = duckdbMessage(error).replace(/\.$/, '');
    throw failure(
      `DuckDB cannot read version ${version} of the Delta table ${table}: ${cause}.`,
      remedyFor(messageOf(error)),
      error,
    );
  }
}
