import { rm } from 'node:fs/promises';
import type { DuckDBConnection } from '@duckdb/node-api';
import { BucketlineError, failure, throwIfStopped } from '../../../common/errors.js';
import { formatList } from '../../../common/format.js';
import { duckdbMessage, sqlName, sqlText, withDuckDb } from '../../duckdb.js';
import type { Conversion, TextOptions } from '../convert.js';
import type { TextSource } from '../convert-files.js';
import { misfit, type Overrides, type Surveyed } from '../overrides.js';
import { cast, fits, type Plan, trimmed } from './casts.js';
import { type ColumnSurvey, digitMeasures, exactPlan, guessPlan, needsDigitCheck, statedPlan } from './choose-types.js';
import { type PlainCsv, rewriteCsv } from './rewrite.js';
import { Spelling, spellingOf } from './spellings.js';

/** Each expression of a query holds buffers, so a wide table is looked at in slices. */
const COLUMNS_PER_QUERY = 64;
const FILES_PER_QUERY = 200;
const ROW_GROUP_BYTES = 6_000_000;
/** DuckDB works on this many rows at a time, however long they are. */
const VECTOR_ROWS = 2048;

const slices = <Item>(items: readonly Item[], size: number): Item[][] =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, index) => items.slice(index * size, (index + 1) * size));

/** Files with the same header as one table: `line`, then each cell as written (`c0`…) and trimmed (`t0`…). */
function tableOf(files: readonly PlainCsv[]): string {
  const { names } = files[0];
  const longest = Math.max(2 ** 20, ...files.map((file) => file.longestRow + 16));
  const cells = names.map((_, index) => `c${index}`);
  const read = `read_csv([${files.map(({ path }) => sqlText(path))}], auto_detect = false, header = false, delim = ',',
    quote = '"', escape = '"', new_line = '\\n', strict_mode = true, allow_quoted_nulls = false, hive_partitioning = false,
    compression = 'none', max_line_size = ${longest}, buffer_size = ${Math.max(2 ** 22, 2 * longest)},
    columns = {line: 'BIGINT', ${cells.map((cell) => `${cell}: 'VARCHAR'`)}})`;
  const rows = files.some((file) => file.rows > 0)
    ? read
    : `(SELECT 0 AS line, ${cells.map((cell) => `NULL::VARCHAR AS ${cell}`)} WHERE false)`;
  return `(SELECT *, ${cells.map((cell, index) => `${trimmed(cell)} AS t${index}`)} FROM ${rows})`;
}

class CsvTable {
  readonly #connection: DuckDBConnection;
  readonly #conversion: Conversion;
  readonly #files: readonly PlainCsv[];
  readonly #groups: PlainCsv[][];

  constructor(connection: DuckDBConnection, files: readonly PlainCsv[], conversion: Conversion) {
    [this.#connection, this.#files, this.#conversion] = [connection, files, conversion];
    const byHeader = new Map<string, PlainCsv[]>();
    for (const file of files.filter(({ rows }) => rows > 0)) {
      const key = JSON.stringify(file.names);
      byHeader
        .set(key, byHeader.get(key) ?? [])
        .get(key)
        ?.push(file);
    }
    this.#groups = [...byHeader.values()].flatMap((alike) => slices(alike, FILES_PER_QUERY));
  }

  async query(sql: string): Promise<unknown[][]> {
    throwIfStopped(this.#conversion.signal);
    return (await this.#connection.runAndReadAll(sql)).getRows();
  }

  /** Aggregates of each named column over all files. `combine` joins those of two groups of files. */
  async measure(
    names: readonly string[],
    aggregates: (value: string, name: string) => string[],
    combine: (a: number, b: number) => number,
    limit = '',
  ): Promise<Map<string, number[]>> {
    const results = new Map<string, number[]>();
    for (const group of this.#groups) {
      const present = names.filter((name) => group[0].names.includes(name));
      for (const some of slices(present, COLUMNS_PER_QUERY)) {
        const lists = some.map((name) => aggregates(`t${group[0].names.indexOf(name)}`, name));
        const [row] = await this.query(`SELECT ${lists.flat()} FROM (FROM ${tableOf(group)} ${limit})`);
        for (const [index, name] of some.entries()) {
          const found = row.splice(0, lists[index].length).map(Number);
          results.set(name, results.get(name)?.map((earlier, at) => combine(earlier, found[at])) ?? found);
        }
      }
    }
    return results;
  }

  async survey(names: readonly string[]): Promise<ColumnSurvey[]> {
    const spellings = (wanted: readonly string[], limit?: string): Promise<Map<string, number[]>> =>
      this.measure(
        wanted,
        (value) => [`bit_or(${spellingOf(value)})`],
        (a, b) => a | b,
        limit,
      );
    // Most text columns show what they are in their first rows, and need no second look.
    const head = await spellings(names, `LIMIT ${VECTOR_ROWS}`);
    const isWhole = this.#files.reduce((sum, { rows }) => sum + rows, 0) <= VECTOR_ROWS;
    const all = await spellings(isWhole ? [] : names.filter((name) => head.get(name)?.[0] !== Spelling.text));
    return names.map((name) => ({
      name,
      spellings: (all.get(name) ?? head.get(name))?.[0] ?? 0,
      delimiters: new Set(this.#files.filter((file) => file.names.includes(name)).map((file) => file.delimiter)),
    }));
  }

  /** The columns that hold a value which their plan would change. */
  async misfits(plans: ReadonlyMap<string, Plan>): Promise<string[]> {
    const found = await this.measure(
      [...plans.keys()],
      (value, name) => [`count_if(${value} IS NOT NULL AND NOT ${fits(value, plans.get(name) as Plan, true)})`],
      Math.max,
    );
    return [...found].filter(([, [count]]) => count > 0).map(([name]) => name);
  }

  async throwMisfit(name: string, plan: Plan): Promise<void> {
    for (const file of this.#files.filter(({ names }) => names.includes(name))) {
      const value = `t${file.names.indexOf(name)}`;
      const [found] = await this.query(
        `SELECT line, ${value} FROM ${tableOf([file])}
          WHERE ${value} IS NOT NULL AND NOT ${fits(value, plan, true)} ORDER BY line LIMIT 1`,
      );
      if (found) throw misfit(`${file.source.name}, line ${found[0]}`, name, JSON.stringify(found[1]), plan.type);
    }
  }

  async plan(names: readonly string[], overrides: Overrides): Promise<Map<string, Plan>> {
    const columns = await this.survey(names.filter((name) => overrides.get(name)?.kind !== 'string'));
    const plans = new Map<string, Plan>();
    for (const column of columns) {
      const stated = overrides.get(column.name);
      const { warning, note, ...plan } = stated
        ? { warning: '', note: '', ...statedPlan(column, stated) }
        : guessPlan(column);
      if (warning) this.#conversion.onWarning?.(warning);
      if (note) this.#conversion.onNote?.(note);
      if (plan.type.kind !== 'string') plans.set(column.name, plan);
    }
    const planOf = (name: string): Plan => plans.get(name) as Plan;
    const long = columns.filter(
      (column) => plans.has(column.name) && !overrides.has(column.name) && needsDigitCheck(column, planOf(column.name)),
    );
    const digits = await this.measure(
      long.map(({ name }) => name),
      (value, name) => digitMeasures(value, planOf(name)).map((measure) => `max(${measure})`),
      Math.max,
    );
    for (const column of long)
      plans.set(column.name, exactPlan(column, planOf(column.name), digits.get(column.name) as number[]));

    const unproven = [...plans].filter(([name, { type }]) => overrides.has(name) || type.kind === 'decimal');
    for (const name of await this.misfits(new Map(unproven))) {
      if (overrides.has(name)) await this.throwMisfit(name, planOf(name));
      plans.delete(name);
    }
    return plans;
  }

  /** A column without a plan is text. */
  async copy(file: PlainCsv, plans: ReadonlyMap<string, Plan>): Promise<void> {
    const columns = file.names.map((name, index) => {
      const plan = plans.get(name);
      const text = file.hasEmptyStrings ? `c${index}` : `nullif(c${index}, '')`;
      return `${plan && plan.type.kind !== 'string' ? cast(`t${index}`, plan) : text} AS ${sqlName(name)}`;
    });
    const groupRows = Math.max(VECTOR_ROWS, Math.round((ROW_GROUP_BYTES * file.rows) / (file.bytes + 1)));
    const [[written]] = await this.query(
      `COPY (SELECT ${columns} FROM ${tableOf([file])}) TO ${sqlText(file.source.target)}
        (FORMAT parquet, COMPRESSION snappy, PRESERVE_ORDER true, ROW_GROUP_SIZE ${Math.min(groupRows, 100_000)})`,
    );
    if (Number(written) !== file.rows) throw new Error(`Converted ${written} rows of ${file.rows}.`);
  }
}

/** The usual limit, and room for rows that are very long or very many columns wide. */
function megabytesFor(files: readonly PlainCsv[]): number {
  const need = ({ bytes, rows, longestRow, names }: PlainCsv): number =>
    8 * Math.min(bytes, (VECTOR_ROWS * bytes) / (rows + 1)) + 16 * longestRow + 300_000 * names.length;
  return 400 + Math.ceil(files.reduce((most, file) => Math.max(most, need(file)), 0) / 1e6);
}

export async function surveyCsv(
  sources: readonly TextSource[],
  options: TextOptions,
  conversion: Conversion,
): Promise<Surveyed> {
  const files: PlainCsv[] = [];
  for (const source of sources) files.push(await rewriteCsv(source, options, conversion));
  const names = [...new Set(files.flatMap((file) => file.names))];
  const write = (overrides: Overrides): Promise<void> =>
    withDuckDb(conversion.scratch, conversion.signal, async (connection) => {
      const table = new CsvTable(connection, files, conversion);
      await table.query(`SET memory_limit = '${megabytesFor(files)}MB'`);
      const plans = await table.plan(names, overrides);
      for (const file of files) {
        await table.copy(file, plans);
        await rm(file.path);
      }
    }).catch((error: unknown) => {
      if (error instanceof BucketlineError) throw error;
      const message = `Cannot convert ${formatList(
        sources.map(({ name }) => name),
        3,
      )}: ${duckdbMessage(error)}`;
      throw failure(message, 'Check the free memory and disk space, or give the table as Parquet.', error);
    });
  return { names, write };
}
