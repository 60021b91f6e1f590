import { rm } from 'node:fs/promises';
import type { DuckDBConnection, DuckDBMapValue } from '@duckdb/node-api';
import { countRows, getOrInsert } from '../../common/collections.js';
import { BucketlineError, failure, throwIfStopped } from '../../common/errors.js';
import { formatNames } from '../../common/format.js';
import { type Conversion, type TextOptions, type TextSource, warnOfType } from '../input/input-file.js';
import { type Overrides, type ScannedFiles, typeMismatch } from '../input/overrides.js';
import { duckdbMessage, sqlName, sqlText, withDuckDb } from '../sql/duckdb.js';
import { warnOfBorrowedType } from './borrowed-types.js';
import { type CastPlan, cast, fits, normalized } from './casts.js';
import {
  type ColumnStats,
  digitMeasures,
  exactPlan,
  explicitPlan,
  inferPlan,
  needsDigitCheck,
} from './choose-types.js';
import { findDecimalCommas, findStrayPoints, tellOfStrayPoints } from './mixed-marks.js';
import { type NormalizedCsv, writeNormalizedCsvs } from './normalized-csv.js';
import { warnOfOutliers } from './outliers.js';
import { CellPattern, patternOf } from './patterns.js';
import { COLUMNS_PER_QUERY, slices, tableOf } from './queries.js';
import { sourceTextName } from './source-text.js';
import { chooseSpellings, type Spellings } from './spellings.js';

const FILES_PER_QUERY = 200;
const ROW_GROUP_BYTES = 6_000_000;
/** DuckDB works on this many rows at a time, however long they are. */
const VECTOR_ROWS = 2048;

class CsvTable {
  readonly #connection: DuckDBConnection;
  readonly #conversion: Conversion;
  readonly #files: readonly NormalizedCsv[];
  readonly #groups: NormalizedCsv[][];

  constructor(connection: DuckDBConnection, files: readonly NormalizedCsv[], conversion: Conversion) {
    [this.#connection, this.#files, this.#conversion] = [connection, files, conversion];
    const byHeader = new Map<string, NormalizedCsv[]>();
    for (const file of files) if (file.rows > 0) getOrInsert(byHeader, JSON.stringify(file.names), () => []).push(file);
    this.#groups = [...byHeader.values()].flatMap((alike) => slices(alike, FILES_PER_QUERY));
  }

  async query(sql: string): Promise<unknown[][]> {
    throwIfStopped(this.#conversion.signal);
    return (await this.#connection.runAndReadAll(sql)).getRows();
  }

  /** Aggregates of each named column: a row of them for each group of files. */
  async aggregate(
    names: readonly string[],
    aggregates: (value: string, name: string) => string[],
    limit = '',
  ): Promise<Map<string, unknown[][]>> {
    const results = new Map(names.map((name): [string, unknown[][]] => [name, []]));
    for (const group of this.#groups) {
      const present = names.filter((name) => group[0].names.includes(name));
      for (const some of slices(present, COLUMNS_PER_QUERY)) {
        const lists = some.map((name) => aggregates(`t${group[0].names.indexOf(name)}`, name));
        const [row] = await this.query(`SELECT ${lists.flat()} FROM (FROM ${tableOf(group)} ${limit})`);
        for (const [index, name] of some.entries()) results.get(name)?.push(row.splice(0, lists[index].length));
      }
    }
    return results;
  }

  /** The largest value of each measure, for each column that has rows. */
  async measure(
    plans: ReadonlyMap<string, CastPlan>,
    measures: (value: string, plan: CastPlan) => string[],
  ): Promise<Map<string, number[]>> {
    const found = await this.aggregate([...plans.keys()], (value, name) => {
      const plan = plans.get(name) as CastPlan;
      return measures(normalized(value, plan), plan).map((measure) => `max(${measure})`);
    });
    const largest = (rows: unknown[][]): number[] =>
      rows[0].map((_, at) => Math.max(...rows.map((row) => Number(row[at]))));
    return new Map([...found].flatMap(([name, rows]) => (rows.length > 0 ? [[name, largest(rows)]] : [])));
  }

  async countPatterns(names: readonly string[], limit?: string): Promise<ColumnStats[]> {
    const found = await this.aggregate(names, (value) => [`histogram(${patternOf(value)})`], limit);
    return [...found].map(([name, rows]) => {
      const counts = new Map<number, number>();
      for (const { key, value } of rows.flatMap(([histogram]) => (histogram as DuckDBMapValue).entries))
        counts.set(Number(key), (counts.get(Number(key)) ?? 0) + Number(value));
      const delimiters = new Set(this.#files.filter((file) => file.names.includes(name)).map((file) => file.delimiter));
      return { name, counts, delimiters, patterns: [...counts.keys()].reduce((all, bits) => all | bits, 0) };
    });
  }

  async collectStats(names: readonly string[]): Promise<ColumnStats[]> {
    // Most text columns show what they are in their first rows, and need no second look.
    const head = await this.countPatterns(names, `LIMIT ${VECTOR_ROWS}`);
    if (countRows(this.#files) <= VECTOR_ROWS) return head;
    const open = head.filter(({ patterns }) => patterns !== CellPattern.text).map(({ name }) => name);
    const all = new Map((await this.countPatterns(open)).map((column) => [column.name, column]));
    return head.map((column) => all.get(column.name) ?? column);
  }

  /** The columns that hold a value which their plan would change. */
  async mismatches(plans: ReadonlyMap<string, CastPlan>): Promise<string[]> {
    const found = await this.measure(plans, (value, plan) => [
      `${value} IS NOT NULL AND NOT ${fits(value, plan, true)}`,
    ]);
    return [...found].filter(([, [any]]) => any > 0).map(([name]) => name);
  }

  async throwMismatch(name: string, plan: CastPlan): Promise<void> {
    for (const file of this.#files.filter(({ names }) => names.includes(name))) {
      const value = `t${file.names.indexOf(name)}`;
      const [found] = await this.query(
        `SELECT line, ${value} FROM ${tableOf([file])}
          WHERE ${value} IS NOT NULL AND NOT ${fits(normalized(value, plan), plan, true)} ORDER BY line LIMIT 1`,
      );
      if (found) throw typeMismatch(`${file.source.name}, line ${found[0]}`, name, JSON.stringify(found[1]), plan.type);
    }
  }

  async plan(columns: readonly ColumnStats[], overrides: Overrides): Promise<Map<string, CastPlan>> {
    const plans = new Map<string, CastPlan>();
    for (const column of columns) {
      const stated = overrides.get(column.name);
      const { warning, note, ...plan } = stated
        ? { warning: '', note: '', ...explicitPlan(column, stated) }
        : inferPlan(column);
      if (warning && plan.type.kind === 'string') warnOfType(this.#conversion, [column.name], warning);
      else if (warning) this.#conversion.onWarning?.(warning);
      if (note) this.#conversion.onNote?.(note);
      if (plan.type.kind === 'string') continue;
      plans.set(column.name, plan);
      if (!stated && !warning)
        await warnOfBorrowedType(this.#groups, { column, plan }, (sql) => this.query(sql), this.#conversion);
    }
    const texts = columns.filter(({ name }) => !plans.has(name));
    await warnOfOutliers(this.#files, texts, (sql) => this.query(sql), this.#conversion);
    const planOf = (name: string): CastPlan => plans.get(name) as CastPlan;
    const long = columns.filter(
      (column) => plans.has(column.name) && !overrides.has(column.name) && needsDigitCheck(column, planOf(column.name)),
    );
    const digits = await this.measure(new Map(long.map(({ name }) => [name, planOf(name)])), digitMeasures);
    for (const column of long)
      plans.set(column.name, exactPlan(column, planOf(column.name), digits.get(column.name) as number[]));

    const unproven = [...plans].filter(([name, { type }]) => overrides.has(name) || type.kind === 'decimal');
    for (const name of await this.mismatches(new Map(unproven))) {
      if (overrides.has(name)) await this.throwMismatch(name, planOf(name));
      plans.delete(name);
    }
    return plans;
  }

  /** A column without a plan is text. Those in `spelled` get their source text too. */
  async copy(file: NormalizedCsv, plans: ReadonlyMap<string, CastPlan>, spelled: Spellings): Promise<void> {
    const columns = file.names.map((name, index) => {
      const plan = plans.get(name);
      const text = file.hasEmptyStrings ? `c${index}` : `nullif(c${index}, '')`;
      return `${plan && plan.type.kind !== 'string' ? cast(normalized(`t${index}`, plan), plan) : text} AS ${sqlName(name)}`;
    });
    for (const [index, name] of file.names.entries())
      if (spelled.has(name)) columns.push(`${spelled.get(name)?.(`t${index}`)} AS ${sqlName(sourceTextName(name))}`);
    const groupRows = Math.max(VECTOR_ROWS, Math.round((ROW_GROUP_BYTES * file.rows) / (file.bytes + 1)));
    const [[written]] = await this.query(
      `COPY (SELECT ${columns} FROM ${tableOf([file])}) TO ${sqlText(file.source.target)}
        (FORMAT parquet, COMPRESSION snappy, PRESERVE_ORDER true, ROW_GROUP_SIZE ${Math.min(groupRows, 100_000)})`,
    );
    if (Number(written) !== file.rows) throw new Error(`Converted ${written} rows of ${file.rows}.`);
  }
}

/** The usual limit, and room for rows that are very long or very many columns wide. */
function megabytesFor(files: readonly NormalizedCsv[]): number {
  const need = ({ bytes, rows, longestRow, names }: NormalizedCsv): number =>
    8 * Math.min(bytes, (VECTOR_ROWS * bytes) / (rows + 1)) + 16 * longestRow + 300_000 * names.length;
  return 400 + Math.ceil(files.reduce((most, file) => Math.max(most, need(file)), 0) / 1e6);
}

export async function scanCsv(
  sources: readonly TextSource[],
  options: TextOptions,
  conversion: Conversion,
): Promise<ScannedFiles> {
  const files = await writeNormalizedCsvs(sources, options, conversion);
  for (const { source, delimiter } of files)
    if (source.wasRecoded || delimiter === ';') conversion.onSpreadsheet?.(delimiter);
  const names = [...new Set(files.flatMap((file) => file.names))];
  const write = (overrides: Overrides): Promise<void> =>
    withDuckDb(conversion.scratch, conversion.signal, async (connection) => {
      const table = new CsvTable(connection, files, conversion);
      await table.query(`SET memory_limit = '${megabytesFor(files)}MB'`);
      const columns = await table.collectStats(names.filter((name) => overrides.get(name)?.kind !== 'string'));
      const plans = await table.plan(columns, overrides);
      const commas = findDecimalCommas(plans);
      const hasCommas = commas.length > 0;
      if (hasCommas) conversion.onDecimalComma?.(commas);
      const strayPoints = findStrayPoints(columns, plans, overrides, hasCommas);
      const { outputMark } = options;
      tellOfStrayPoints(strayPoints, { hasCommas, outputMark }, conversion);
      const spelled = chooseSpellings(columns, plans, { overrides, strayPoints, outputMark });
      for (const file of files) {
        await table.copy(file, plans, spelled);
        await rm(file.path);
      }
    }).catch((error: unknown) => {
      if (error instanceof BucketlineError) throw error;
      const message = `Cannot convert ${formatNames(sources)}: ${duckdbMessage(error)}`;
      throw failure(message, 'Check the free memory and disk space, or give the table as Parquet.', error);
    });
  return { names, write };
}
