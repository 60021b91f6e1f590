import { join } from 'node:path';
import { Float64, makeData } from 'apache-arrow';
import { readAhead } from '../common/ahead.js';
import { type BucketlineError, failure, messageOf, throwIfStopped, usageError } from '../common/errors.js';
import { formatList } from '../common/format.js';
import { didYouMean } from '../common/nearest.js';
import type { SortKey } from '../common/option-kinds.js';
import { remove } from '../storage/files.js';
import { type Batch, type BatchSpan, joinSpans } from './batch.js';
import { type Column, findColumns, nameOf, type TableSchema } from './columns.js';
import { duckdbMessage, sqlText, withDuckDb } from './duckdb.js';
import { meaningOf } from './parquet/meaning.js';
import { Physical } from './parquet/schema.js';
import { writeTemporary } from './parquet/temporary.js';
import { scalarNode } from './parquet/types.js';
import { type Part, readPart } from './part.js';
import { PartReader } from './part-reader.js';
import type { Keyed } from './sort.js';

// DuckDB decides which rows are kept and in what order, from a copy of only the columns that it needs. It gives back
// row numbers and never a value, so none can come out changed.

export interface Selection {
  where?: string;
  distinctOn?: string[];
  orderBy?: SortKey[];
  limit?: number;
}

const ROW = 'bucketline_row';

/** The columns that an expression may mean. A few too many do no harm. */
function mentioned(columns: readonly Column[], sql: string): number[] {
  const text = sql.toLowerCase();
  const meansAll = /columns\s*\(/.test(text);
  return [...columns.keys()].filter(
    (at) => meansAll || text.includes(nameOf(columns[at]).toLowerCase().replaceAll('"', '""')),
  );
}

/** A column to compare by. Timestamps are compared as their ticks, since DuckDB would cut some to microseconds. */
function keyColumn({ node }: Column, index: number): Column {
  const isTicks = node.physical === Physical.int64 && ['time', 'timestamp'].includes(meaningOf(node).kind);
  return {
    node: {
      ...node,
      name: `bucketline_key${index}`,
      ...(isTicks && { logicalType: undefined, convertedType: undefined }),
    },
  };
}

function queryOf(keysFile: string, { where, distinctOn = [], orderBy = [], limit }: Selection): string {
  const sorting = orderBy.map(
    ({ descending, nullsFirst }, index) =>
      `bucketline_key${distinctOn.length + index} ${descending ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`,
  );
  const order = `ORDER BY ${[...sorting, ROW].join(', ')}`;
  const groups = distinctOn.map((_, index) => `bucketline_key${index}`);
  return [
    `SELECT ${ROW} FROM read_parquet(${sqlText(keysFile)}, hive_partitioning = false) AS input`,
    // On lines of its own, so that a comment in it ends with it.
    where && `WHERE (\n${where}\n)`,
    groups.length > 0 && `QUALIFY row_number() OVER (PARTITION BY ${groups} ${order}) = 1`,
    order,
    limit !== undefined && `LIMIT ${limit}`,
  ]
    .filter(Boolean)
    .join('\n');
}

function whereError(error: unknown, columns: readonly Column[]): BucketlineError {
  const names = columns.map(nameOf);
  const unknown = /Referenced column "(.*?)" (?:was )?not found/.exec(messageOf(error))?.[1];
  if (unknown !== undefined) {
    return usageError(
      `--where: there is no column "${unknown}".`,
      `${didYouMean(unknown, names)}Text goes in single quotes. The columns are: ${formatList(names, 20)}.`,
    );
  }
  return usageError(
    `--where: ${duckdbMessage(error)}`,
    `Write a condition in DuckDB's SQL, such as "price > 10 and city = 'Oslo'".`,
  );
}

/** Resolves to a file of the chosen rows: for each its number in the input and its place in the output, by number. */
export async function selectRows(
  { schema, parts }: { schema: TableSchema; parts: readonly Part[] },
  selection: Selection,
  { scratch, signal }: { scratch: string; signal?: AbortSignal },
): Promise<Part> {
  const { columns } = schema;
  const sortNames = selection.orderBy?.map((key) => key.name) ?? [];
  const keys = [
    ...findColumns(columns, selection.distinctOn ?? [], '--distinct-on'),
    ...findColumns(columns, sortNames, '--order-by'),
  ];
  const named = selection.where ? mentioned(columns, selection.where) : [];
  const copied = [
    ...keys.map((at, index) => keyColumn(columns[at], index)),
    ...named.map((at) => columns[at]),
    { node: scalarNode(ROW, 'float64') },
  ];

  async function* numbered(limit?: number): AsyncGenerator<Batch> {
    let next = 0;
    for await (const { leaves, rows } of readAhead(new PartReader(schema, [...keys, ...named]).batches(parts, limit))) {
      throwIfStopped(signal);
      const numbers = makeData({
        type: new Float64(),
        length: rows,
        nullCount: 0,
        data: new Float64Array(rows).map(() => next++),
      });
      yield { columns: copied, leaves: [...leaves, [numbers]], rows };
    }
  }
  const [keysFile, orderFile, chosenFile] = ['keys', 'order', 'chosen'].map((name) => join(scratch, `${name}.parquet`));
  const writeKeys = (limit?: number) =>
    writeTemporary(keysFile, { columns: copied, metadata: new Map() }, numbered(limit));

  await withDuckDb(scratch, signal, async (duckdb) => {
    const query = queryOf(keysFile, selection);
    async function run(sql: string): Promise<void> {
      try {
        // A prepared statement is a single one, whatever the condition holds.
        await (await duckdb.prepare(sql)).run();
      } catch (error) {
        if (/No space left/.test(messageOf(error))) throw error;
        if (selection.where && !/^(Out of Memory|IO) Error/.test(messageOf(error))) throw whereError(error, columns);
        throw failure(
          `The rows cannot be chosen or sorted: ${duckdbMessage(error)}`,
          'Try fewer or simpler columns.',
          error,
        );
      }
    }
    // First with no rows, so that a mistake in the condition shows before the table is read.
    await writeKeys(0);
    await run(query);
    await writeKeys();
    await run(`COPY (${query}) TO ${sqlText(orderFile)} (FORMAT parquet)`);
    const places = `SELECT ${ROW}, file_row_number::DOUBLE FROM read_parquet(${sqlText(orderFile)}, file_row_number = true, hive_partitioning = false) ORDER BY 1`;
    await run(`COPY (${places}) TO ${sqlText(chosenFile)} (FORMAT parquet)`);
  });
  await Promise.all([remove(keysFile), remove(orderFile)]);
  return readPart(chosenFile);
}

/** The chosen rows of the input's batches, in the input's order, each with its place in the output. */
export async function* keepChosen(batches: AsyncIterable<Batch>, chosen: Part): AsyncGenerator<Keyed> {
  const list = new PartReader(chosen.schema).batches([chosen]);
  try {
    let current = await list.next();
    let [next, start] = [0, 0];
    for await (const batch of batches) {
      const spans: BatchSpan[] = [];
      const places: number[] = [];
      while (!current.done) {
        const [[numbers], [positions]] = current.value.leaves;
        const row = numbers.values[next] - start;
        if (row >= batch.rows) break;
        if (spans.at(-1)?.to === row) spans[spans.length - 1].to++;
        else spans.push({ batch, from: row, to: row + 1 });
        places.push(positions.values[next]);
        if (++next === current.value.rows) [current, next] = [await list.next(), 0];
      }
      start += batch.rows;
      if (spans.length > 0) yield { batch: joinSpans(spans), keys: Float64Array.from(places) };
      if (current.done) return;
    }
  } finally {
    await list.return(undefined);
  }
}
