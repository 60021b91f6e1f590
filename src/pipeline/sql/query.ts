// DuckDB sees only copies in a folder of its own, so every kind of input works and a query can reach no other file.

import { join } from 'node:path';
import { readAhead } from '../../common/concurrent.js';
import { failure, messageOf, throwIfStopped, usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { didYouMean, suggest } from '../../common/nearest.js';
import { type InputTable, openInputs } from '../../dataset/inputs.js';
import { withIndexColumn } from '../../dataset/range-index.js';
import type { ReadOptions } from '../../dataset/read-files.js';
import { labelColumnsOf } from '../../formats/metadata/hugging-face.js';
import { rangeNameOf } from '../../formats/metadata/range-index.js';
import { readFileMeta } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { writeTemporary } from '../../formats/parquet/temporary.js';
import { namesColumn } from '../../formats/sql/column-names.js';
import { duckdbMessage, runStatement, sqlName, sqlText, withDuckDb } from '../../formats/sql/duckdb.js';
import { warnOfSqlTypes } from '../../formats/sql/type-warnings.js';
import { remove } from '../../storage/files.js';
import type { WorkContext } from '../../storage/scratch.js';
import { type Batch, byteSize } from '../../table/batch.js';
import { type Column, nameOf } from '../../table/columns.js';
import { fullTypeOf, lossIn } from './precision-loss.js';

type DuckDBConnection = Parameters<Parameters<typeof withDuckDb>[2]>[0];

const RESULT = 'bucketline_result';
const WIDE_ROW_BYTES = 1024;
const MAX_GROUP_BYTES = 64 * 2 ** 20;

interface Input {
  name: string;
  table: InputTable;
  copy: string;
  /** What SQL would round away, by column. */
  losses: Map<Column, string>;
  /** The size in memory of the rows that have been copied. */
  bytes: number;
}

async function writeCopy(input: Input, hooks: Hooks, limit?: number): Promise<void> {
  const { name, table, copy, losses } = input;
  const { columns } = table.schema;
  async function* batches(): AsyncGenerator<Batch> {
    let done = 0;
    for await (const batch of readAhead(new TableReader(table.schema).batches(table.parts, limit))) {
      throwIfStopped(hooks.signal);
      for (const [position, column] of columns.entries()) {
        const loss = losses.get(column) ?? lossIn(batch, position);
        if (loss) losses.set(column, loss);
      }
      done += batch.rows;
      input.bytes += byteSize(batch);
      hooks.onProgress?.({ phase: 'read', subject: name, done, total: table.rows });
      yield batch;
    }
  }
  await writeTemporary(copy, { columns, metadata: new Map() }, batches(), { forSql: true });
}

function queryError(error: unknown, inputs: readonly Input[]): unknown {
  const text = messageOf(error);
  if (/No space left/.test(text)) return error;
  if (/^(Out of Memory|IO) Error/.test(text))
    return failure(
      `sql: ${duckdbMessage(error)}`,
      'Try fewer columns, or split the query into steps. The keys order-by and distinct-on take rows of any width.',
      error,
    );
  const tables = inputs.map(({ name }) => name);
  const table = /Table with name (.*?) does not exist/.exec(text)?.[1];
  if (table) return usageError(`sql: there is no table "${table}".`, suggest(table, tables, 'tables'));
  const column = /(?:Referenced column|column named) "(.*?)"/.exec(text)?.[1];
  if (column) {
    const names = [...new Set(inputs.flatMap(({ table }) => table.schema.columns.map(nameOf)))];
    const hint = names.includes(column) ? '' : didYouMean(column, names);
    return usageError(
      `sql: there is no column "${column}".`,
      `${hint}Text goes in single quotes. The columns are: ${formatList(names, 20)}.`,
    );
  }
  if (text.startsWith('Permission')) return usageError('sql: a query cannot open files.', 'Name them in "from".');
  return usageError(`sql: ${duckdbMessage(error)}`, `Write one SELECT in DuckDB's SQL, over: ${tables.join(', ')}.`);
}

async function readTypes(duckdb: DuckDBConnection, view: string): Promise<Map<string, string>> {
  const rows = (await duckdb.runAndReadAll(`DESCRIBE ${sqlName(view)}`)).getRows();
  return new Map(rows.map(([name, type]) => [String(name), String(type)]));
}

/** Whether the query names a column other than to leave it out. */
function mayUse(sql: string, name: string): boolean {
  const words = (text: string): string =>
    ` ${text
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_]+/gu, ' ')
      .trim()} `;
  return words(sql.replace(/\bexclude\s*(\([^)]*\)|\S+)/gi, '')).includes(words(name));
}

/** Refuses to pass on a column whose values would be rounded, and warns where the query may compute with one. */
async function passedColumns(
  duckdb: DuckDBConnection,
  inputs: readonly Input[],
  sql: string,
  hooks: Hooks,
): Promise<Column[]> {
  const results = await readTypes(duckdb, RESULT);
  const passed: Column[] = [];
  for (const { name: view, table, losses } of inputs) {
    const types = await readTypes(duckdb, view);
    for (const column of table.schema.columns) {
      const [name, loss] = [nameOf(column), losses.get(column)];
      // Under its own name and type, a column is most likely only passed through.
      const isPassed = results.has(name) && results.get(name) === types.get(name);
      if (isPassed && loss)
        throw usageError(
          `sql: the column "${name}" has ${loss}, which SQL would round.`,
          'Leave it out, or give it another name with AS to accept that. The keys columns, where and distinct-on never change a value.',
        );
      if (isPassed) passed.push(column);
      else if (loss && mayUse(sql, name)) hooks.onWarning?.(`The column "${name}" has ${loss}, which SQL rounds.`);
    }
  }
  return passed;
}

/** DuckDB sums integers in 128 bits, and would write those as doubles. This way a sum that is too large is an error. */
const exactly = ([name, type]: [string, string]): string =>
  `${sqlName(name)}::${type.replace(/"(?:[^"]|"")*"|'(?:[^']|'')*'|\b(U?)HUGEINT\b/g, (all, sign) => (sign === undefined ? all : `${sign}BIGINT`))} AS ${sqlName(name)}`;

/** DuckDB holds a row group several times over, and for wide rows, such as vectors, looks long for a dictionary. */
function writingFor(inputs: readonly Input[]): string {
  const isWide = inputs.some(({ table: { parts, rows } }) => {
    const bytes = parts.flatMap(({ groups }) => groups).reduce((sum, group) => sum + group.bytes, 0);
    return bytes > WIDE_ROW_BYTES * rows;
  });
  const fitting = inputs.map(({ table, bytes }) => Math.ceil((MAX_GROUP_BYTES * (table.rows + 1)) / (bytes + 1)));
  return `ROW_GROUP_SIZE ${Math.min(isWide ? 2048 : 8192, ...fitting)}${isWide ? ', DICTIONARY_SIZE_LIMIT 0' : ''}`;
}

async function noteNewTypes(passed: readonly Column[], result: string, hooks: Hooks): Promise<void> {
  const { columns } = (await readFileMeta(result)).schema;
  const changes = columns.flatMap((column) => {
    const before = passed.filter((each) => nameOf(each) === nameOf(column)).map(fullTypeOf);
    const after = fullTypeOf(column);
    return before.length === 0 || before.includes(after) ? [] : `"${nameOf(column)}" from ${before[0]} to ${after}`;
  });
  if (changes.length > 0) hooks.onNote?.(`SQL changes the type of ${formatList(changes, 5)}.`);
}

/** Runs a query over named inputs. Resolves to a temporary Parquet file of its result. */
export async function query(
  sql: string,
  tables: ReadonlyMap<string, readonly string[]>,
  reading: ReadOptions,
  { scratch, ...hooks }: WorkContext,
): Promise<string> {
  const folder = await scratch();
  const result = join(folder, 'result.parquet');
  const inputs: Input[] = [];
  for (const [name, paths] of tables) {
    const opened = await openInputs(paths, reading, { ...hooks, scratch });
    const index = rangeNameOf(opened.schema);
    const table = index !== null && namesColumn(sql, String(index)) ? withIndexColumn(opened) : opened;
    if (index !== null && table === opened)
      hooks.onWarning?.(`The result lacks the pandas index "${index}". To keep it, name it in the query.`);
    for (const label of labelColumnsOf(table.schema).filter((each) => sql.includes('*') || namesColumn(sql, each)))
      hooks.onWarning?.(
        `"${label}" of ${name} is a ClassLabel. SQL sees only its numbers, and the result lacks their names.`,
      );
    warnOfSqlTypes(table.schema.columns, sql, hooks);
    inputs.push({ name, table, copy: join(folder, `input-${inputs.length}.parquet`), losses: new Map(), bytes: 0 });
  }

  const passed = await withDuckDb(folder, hooks.signal, async (duckdb) => {
    async function run(statement: string): Promise<void> {
      try {
        await runStatement(duckdb, statement, hooks);
      } catch (error) {
        throw queryError(error, inputs);
      }
    }
    // On one thread the same input gives its rows in the same order, so later steps can see that nothing changed.
    await duckdb.run('SET threads = 1; SET enable_external_file_cache = false');
    // First with no rows, so that a mistake in the query shows before the tables are copied.
    for (const input of inputs) {
      await writeCopy(input, hooks, 0);
      await run(
        `CREATE VIEW ${sqlName(input.name)} AS FROM read_parquet(${sqlText(input.copy)}, hive_partitioning = false)`,
      );
    }
    await run(`CREATE VIEW ${RESULT} AS\n${sql}`);
    for (const input of inputs) await writeCopy(input, hooks);

    const columns = await passedColumns(duckdb, inputs, sql, hooks);
    const list = [...(await readTypes(duckdb, RESULT))].map((each) =>
      each[1].includes('HUGEINT') ? exactly(each) : sqlName(each[0]),
    );
    hooks.onProgress?.({ phase: 'sort', done: 0, total: 0 });
    await run(`COPY (SELECT ${list} FROM ${RESULT}) TO ${sqlText(result)} (FORMAT parquet, ${writingFor(inputs)})`);
    return columns;
  });
  await Promise.all(inputs.map(({ copy }) => remove(copy)));
  await noteNewTypes(passed, result, hooks);
  return result;
}
