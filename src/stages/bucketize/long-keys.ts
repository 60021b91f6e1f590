// DuckDB sorts in blocks of a fixed number of rows, which long keys make larger than its memory. So it only turns them
// into bytes that compare as they do, and those are sorted here.
import { join } from 'node:path';
import { readAhead } from '../../common/concurrent.js';
import { throwIfStopped } from '../../common/errors.js';
import { readFileMeta } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { writeTemporary } from '../../formats/parquet/temporary.js';
import { sqlText } from '../../formats/sql/duckdb.js';
import { remove } from '../../storage/files.js';
import { type Batch, selectColumns } from '../../table/batch.js';
import { RowGroupBuilder } from '../../table/row-group-builder.js';
import { rowSizes } from '../../table/row-sizes.js';
import { sortByLastColumn } from './sort.js';

const SHORT_KEY_BYTES = 128;
/** The bytes of all keys together, beyond what short ones would have. */
export const MAX_EXCESS_BYTES = 16 * 2 ** 20;

export const excessBytes = (keys: Batch['leaves'], rows: number): number =>
  rowSizes(keys.flat(), rows).reduce((sum, size) => sum + Math.max(0, size - SHORT_KEY_BYTES), 0);

/** The rows to choose from, in SQL. */
export interface Candidates {
  /** A FROM clause, and perhaps a WHERE clause. */
  source: string;
  /** The column of row numbers. */
  row: string;
  groups: string[];
  sorting: Array<{ column: string; direction: string }>;
}

const sortKey = (keys: Candidates['sorting']): string =>
  `create_sort_key(${keys.map(({ column, direction }) => `${column}, '${direction}'`)})`;

async function sortFile(from: string, to: string, scratch: string, signal: AbortSignal | undefined): Promise<void> {
  const part = await readFileMeta(from);
  const kept = [...part.schema.columns.keys()].slice(0, -1);
  async function* sorted(): AsyncGenerator<Batch> {
    const rows = readAhead(new TableReader(part.schema).batches([part]));
    const groups = new RowGroupBuilder();
    for await (const block of sortByLastColumn(rows, { scratch: async () => scratch, signal })) {
      throwIfStopped(signal);
      yield* groups.add(selectColumns(block, kept));
    }
    yield* groups.flush();
  }
  const columns = kept.map((at) => part.schema.columns[at]);
  await writeTemporary(to, { columns, metadata: new Map() }, sorted(), { forSql: true });
}

/** The same rows with short keys, in the file `path`: a SHA-256 for the group, and a row's position for the order. */
export async function shortenKeys(
  { source, row, groups, sorting }: Candidates,
  path: string,
  { scratch, signal, run }: { scratch: string; signal?: AbortSignal; run(sql: string): Promise<void> },
): Promise<Candidates> {
  const ascending = (column: string) => ({ column, direction: 'ASC NULLS LAST' });
  const [isGrouped, isSorted] = [groups.length > 0, sorting.length > 0];
  const columns = [
    row,
    isGrouped && `unhex(sha256(${sortKey(groups.map(ascending))})) AS digest`,
    isSorted && `${sortKey([...sorting, ascending(row)])} AS key`,
  ].filter(Boolean);
  const unsorted = isSorted ? join(scratch, 'unsorted.parquet') : path;
  // Row groups can be limited in bytes only if their order is free.
  await run('SET preserve_insertion_order = false');
  const writing = `FORMAT parquet, ROW_GROUP_SIZE_BYTES '4MB', DICTIONARY_SIZE_LIMIT 0`;
  await run(`COPY (SELECT ${columns} ${source}) TO ${sqlText(unsorted)} (${writing})`);
  await run('SET preserve_insertion_order = true');
  if (isSorted) {
    await sortFile(unsorted, path, scratch, signal);
    await remove(unsorted);
  }
  return {
    source: `FROM read_parquet(${sqlText(path)}, file_row_number = true, hive_partitioning = false)`,
    row,
    groups: isGrouped ? ['digest'] : [],
    sorting: isSorted ? [ascending('file_row_number')] : [],
  };
}
