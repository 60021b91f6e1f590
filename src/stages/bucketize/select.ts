// DuckDB decides which rows are kept and in what order, from a copy of only the columns that it needs. It gives back
// row numbers and never a value, so none can come out changed.

import { join } from 'node:path';
import { type Data, Float64, makeData } from 'apache-arrow';
import { readAhead } from '../../common/concurrent.js';
import { type BucketlineError, failure, messageOf, throwIfStopped, usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { didYouMean } from '../../common/nearest.js';
import type { SortKey } from '../../common/option-types.js';
import { keepSourceText } from '../../formats/csv/source-text.js';
import { type FileMeta, readFileMeta } from '../../formats/parquet/file-meta.js';
import { readRows, type StoredRanges } from '../../formats/parquet/read-slices.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { writeTemporary } from '../../formats/parquet/temporary.js';
import { mayReadColumn } from '../../formats/sql/column-names.js';
import { duckdbMessage, runStatement, sqlName, sqlText, withDuckDb } from '../../formats/sql/duckdb.js';
import { warnOfSqlTypes } from '../../formats/sql/type-warnings.js';
import { remove } from '../../storage/files.js';
import { type Batch, selectColumns } from '../../table/batch.js';
import { type Column, findColumns, nameOf, type TableSchema } from '../../table/columns.js';
import { rowHasher } from '../../table/row-hash.js';
import { scalarNode } from '../../table/schema-nodes.js';
import { keyOf, obstacleIn } from './key-columns.js';
import { type Candidates, excessBytes, MAX_EXCESS_BYTES, shortenKeys } from './long-keys.js';

export interface Selection {
  where?: string;
  distinctOn?: string[];
  sample?: number;
  seed?: number;
  orderBy?: SortKey[];
  limit?: number;
}

const ROW = 'bucketline_row';
const HASH = 'bucketline_hash';

/** Whether rows may be chosen or sorted by a column. */
export const comparesBy = ({ where = '', distinctOn = [], orderBy = [] }: Selection, name: string): boolean =>
  mayReadColumn(where, name) ||
  [...distinctOn, ...orderBy.map((key) => key.name)].some((key) => key.toLowerCase() === name.toLowerCase());

/** The rows with the lowest hashes, so that few are others when the table changes. Equal rows come only after all others. */
function sampleOf(candidates: Candidates, size: number): Candidates {
  const chosen = `SELECT * ${candidates.source}\n${firstOfEachGroup(candidates)}`;
  const order = `row_number() OVER (PARTITION BY ${HASH} ORDER BY ${ROW}), ${HASH}`;
  return {
    ...candidates,
    groups: [],
    source: `FROM (SELECT * FROM (${chosen}) ORDER BY ${order} LIMIT ${size}) AS input`,
  };
}

function candidatesOf(keysFile: string, { where, distinctOn = [], orderBy = [], sample }: Selection): Candidates {
  // On lines of its own, so that a comment in it ends with it.
  const filter = where ? `\nWHERE (\n${where}\n)` : '';
  const all = {
    source: `FROM read_parquet(${sqlText(keysFile)}, hive_partitioning = false) AS input${filter}`,
    row: ROW,
    groups: distinctOn.map((_, index) => `bucketline_key${index}`),
    sorting: orderBy.map(({ descending, nullsFirst }, index) => ({
      column: `bucketline_key${distinctOn.length + index}`,
      direction: `${descending ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`,
    })),
  };
  return sample === undefined ? all : sampleOf(all, sample);
}

const orderOf = ({ sorting, row }: Candidates): string =>
  `ORDER BY ${[...sorting.map(({ column, direction }) => `${column} ${direction}`), row].join(', ')}`;

const firstOfEachGroup = (candidates: Candidates): string =>
  candidates.groups.length > 0
    ? `QUALIFY row_number() OVER (PARTITION BY ${candidates.groups} ${orderOf(candidates)}) = 1`
    : '';

const queryOf = (candidates: Candidates, limit: number | undefined): string =>
  [
    `SELECT ${candidates.row} ${candidates.source}`,
    firstOfEachGroup(candidates),
    orderOf(candidates),
    limit === undefined ? '' : `LIMIT ${limit}`,
  ].join('\n');

function whereError(error: unknown, where: string, columns: readonly Column[]): BucketlineError {
  const names = columns.map(nameOf);
  const unquoted = where.replace(/"[^"]*"|'[^']*'/g, '').toLowerCase();
  const bare = names.find((name) => /[^\p{L}\d_]/u.test(name) && unquoted.includes(name.toLowerCase()));
  if (bare !== undefined)
    return usageError(`--where: ${duckdbMessage(error)}`, `Put the column's name in double quotes: ${sqlName(bare)}.`);
  const unknown = /Referenced column "(.*?)" (?:was )?not found/.exec(messageOf(error))?.[1];
  const withheld = columns.find((column) => nameOf(column).toLowerCase() === unknown?.toLowerCase());
  const obstacle = withheld && obstacleIn(columns, withheld);
  if (obstacle) return usageError(`--where: "${unknown}" ${obstacle}.`, 'Choose rows by another column.');
  if (unknown !== undefined)
    return usageError(
      `--where: there is no column "${unknown}".`,
      `${didYouMean(unknown, names)}Text goes in single quotes. The columns are: ${formatList(names, 20)}.`,
    );
  return usageError(
    `--where: ${duckdbMessage(error)}`,
    `Write a condition in DuckDB's SQL, such as "price > 10 and city = 'Oslo'".`,
  );
}

/** Resolves to a file of the chosen rows: for each its number in the input and its place in the output, by number. */
export async function selectRows(
  table: StoredRanges & { schema: TableSchema },
  selection: Selection,
  { scratch, signal, onWarning }: Hooks & { scratch: string },
): Promise<FileMeta> {
  const { schema } = keepSourceText(table, []);
  const { columns } = schema;
  if (selection.where) warnOfSqlTypes(columns, selection.where, { onWarning });
  const sortNames = selection.orderBy?.map((key) => key.name) ?? [];
  const keys = [
    ...findColumns(columns, selection.distinctOn ?? [], '--distinct-on'),
    ...findColumns(columns, sortNames, '--order-by'),
  ];
  const { where = '' } = selection;
  const named = [...columns.keys()].filter(
    (at) => where && mayReadColumn(where, nameOf(columns[at])) && !obstacleIn(columns, columns[at]),
  );
  const compared = keys.map((at, index) => keyOf(columns[at], index, index >= keys.length - sortNames.length));
  const isSampled = selection.sample !== undefined;
  const copied = [
    ...compared.map(({ column }) => column),
    ...named.map((at) => columns[at]),
    ...[ROW, ...(isSampled ? [HASH] : [])].map((name) => ({ node: scalarNode(name, 'float64') })),
  ];
  const wanted = [...keys, ...named];
  const reader = new TableReader(schema, isSampled ? undefined : wanted);

  let excess = 0;
  async function* numbered(stored: StoredRanges): AsyncGenerator<Batch> {
    let next = 0;
    for await (const batch of readAhead(readRows(reader, stored))) {
      throwIfStopped(signal);
      const { leaves, rows } = isSampled ? selectColumns(batch, wanted) : batch;
      excess += excessBytes(leaves.slice(0, keys.length), rows);
      const doubles = (valueAt: (row: number) => number): Data[] => [
        makeData({
          type: new Float64(),
          length: rows,
          nullCount: 0,
          data: new Float64Array(rows).map((_, row) => valueAt(row)),
        }),
      ];
      const hashAt = isSampled && rowHasher(batch, String(selection.seed ?? 0));
      const hashes = hashAt ? [doubles((row) => hashAt(row).readUIntBE(0, 6))] : [];
      const converted = leaves.map((arrays, index) => arrays.map((data) => compared[index]?.convert?.(data) ?? data));
      yield { columns: copied, leaves: [...converted, doubles(() => next++), ...hashes], rows };
    }
  }
  const [keysFile, shortFile, orderFile, chosenFile] = ['keys', 'short-keys', 'order', 'chosen'].map((name) =>
    join(scratch, `${name}.parquet`),
  );
  const writeKeys = (stored: StoredRanges) =>
    writeTemporary(keysFile, { columns: copied, metadata: new Map() }, numbered(stored), { forSql: true });

  await withDuckDb(scratch, signal, async (duckdb) => {
    await duckdb.run('SET enable_external_file_cache = false');
    async function run(sql: string): Promise<void> {
      try {
        await runStatement(duckdb, sql, { signal });
      } catch (error) {
        if (/No space left/.test(messageOf(error))) throw error;
        if (selection.where && !/^(Out of Memory|IO) Error/.test(messageOf(error)))
          throw whereError(error, selection.where, columns);
        throw failure(
          `The rows cannot be chosen or sorted: ${duckdbMessage(error)}`,
          'Try fewer or simpler columns.',
          error,
        );
      }
    }
    // First with no rows, so that a mistake in the condition shows before the table is read.
    await writeKeys({ parts: [] });
    const given = candidatesOf(keysFile, selection);
    await run(queryOf(given, selection.limit));
    await writeKeys(table);
    const candidates =
      excess > MAX_EXCESS_BYTES ? await shortenKeys(given, shortFile, { scratch, signal, run }) : given;
    const query = queryOf(candidates, selection.limit);
    await run(`COPY (${query}) TO ${sqlText(orderFile)} (FORMAT parquet)`);
    const places = `SELECT ${ROW}, file_row_number::DOUBLE FROM read_parquet(${sqlText(orderFile)}, file_row_number = true, hive_partitioning = false) ORDER BY 1`;
    await run(`COPY (${places}) TO ${sqlText(chosenFile)} (FORMAT parquet)`);
  });
  await Promise.all([keysFile, shortFile, orderFile].map((file) => remove(file)));
  return readFileMeta(chosenFile);
}

/** Throws for a mistake that shows without any row. */
export async function checkSelection(
  schema: TableSchema,
  selection: Selection,
  context: Hooks & { scratch: string },
): Promise<void> {
  await selectRows({ schema, parts: [] }, selection, context);
}
