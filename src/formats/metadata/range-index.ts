// pandas stores an index such as 101, 102, 103 as a rule in the footer. The rule holds only for exactly those rows in
// that order. For any others the index has to become a column.
import { Field, Int64 } from 'apache-arrow';
import { countRows, getOrInsert, sum } from '../../common/collections.js';
import { toJson } from '../../common/json.js';
import { type Column, findClash, nameOf, type TableSchema } from '../../table/columns.js';
import { scalarNode } from '../../table/schema-nodes.js';
import type { FileMeta } from '../parquet/file-meta.js';
import { type Document, withDocument } from './documents.js';
import { indexesOf, PANDAS, plainEntry } from './pandas-document.js';

const UNNAMED = '__index_level_0__';

interface Range {
  name: unknown;
  start: bigint;
  step: bigint;
}

function rangeOf(schema: TableSchema): (Range & { rows: number }) | undefined {
  const [index, ...others] = indexesOf(schema);
  if (index?.kind !== 'range' || others.length > 0) return undefined;
  const numbers = [index.start, index.stop, index.step].map(toJson);
  if (!numbers.every((text) => /^-?\d+$/.test(text)) || index.step === 0) return undefined;
  const [start, stop, step] = numbers.map(BigInt);
  return { name: index.name ?? null, start, step, rows: Math.ceil(Number(stop - start) / Number(step)) };
}

/** The range of each part's rows. Buckets all carry the rule of the whole table. pandas ignores one of another length. */
function rangesOf(parts: readonly FileMeta[]): Array<Range | undefined> {
  const ranges: Array<Range | undefined> = [];
  for (let from = 0, to = 0; from < parts.length; from = to) {
    const range = rangeOf(parts[from].schema);
    const rows: number[] = [];
    while (parts[to]?.schema === parts[from].schema) rows.push(parts[to++].rows);
    const fits = range && range.rows > 0 && (sum(rows, Number) % range.rows === 0 || rows.includes(range.rows));
    let offset = 0;
    for (const count of rows) {
      const isInside = fits && offset + count <= range.rows;
      ranges.push(isInside ? { ...range, start: range.start + BigInt(offset) * range.step } : undefined);
      if (isInside) offset = (offset + count) % range.rows;
    }
  }
  return ranges;
}

const isRowNumber = ({ name, start, step }: Range, row: number): boolean =>
  name === null && start === BigInt(row) && step === 1n;

function withColumn(schema: TableSchema): TableSchema {
  const name = rangeOf(schema)?.name ?? null;
  const fieldName = typeof name === 'string' && findClash(schema.columns, name) < 0 ? name : UNNAMED;
  const column: Column = {
    node: scalarNode(fieldName, 'int64'),
    arrowField: new Field(fieldName, new Int64(), true),
    isRangeIndex: true,
  };
  return withDocument({ ...schema, columns: [...schema.columns, column] }, PANDAS, (document) => ({
    ...document,
    index_columns: [fieldName],
    columns: [...document.columns, { ...plainEntry(name, fieldName), pandas_type: 'int64', numpy_type: 'int64' }],
  }));
}

function withColumns(parts: readonly FileMeta[], ranges: ReadonlyArray<Range | undefined>): FileMeta[] {
  const schemas = new Map<TableSchema, TableSchema>();
  return parts.map((part, index) => {
    if (!ranges[index]) return part;
    return { ...part, schema: getOrInsert(schemas, part.schema, () => withColumn(part.schema)), range: ranges[index] };
  });
}

/** Whether the ranges say more than which row of its file, or of the table, a row is. */
function areLabels(parts: readonly FileMeta[], ranges: ReadonlyArray<Range | undefined>): boolean {
  let row = 0;
  return parts.some(({ rows, schema }, index) => {
    const range = ranges[index];
    row += rows;
    return range && rows > 0 && !isRowNumber(rangeOf(schema) as Range, 0) && !isRowNumber(range, row - rows);
  });
}

/**
 * Each file of a partitioned write has the rule of the whole table, and nothing says which rows went where. Gives the
 * parts without such a rule.
 */
export function withoutScatteredIndex(parts: FileMeta[], onWarning?: (message: string) => void): FileMeta[] {
  const schemas = new Map<TableSchema, TableSchema>();
  const cleared = parts.map((part) => {
    const range = part.constants?.size && !part.stampText ? rangeOf(part.schema) : undefined;
    if (!range || range.rows === part.rows || part.rows === 0 || isRowNumber(range, 0)) return part;
    if (schemas.size === 0)
      onWarning?.(
        `The pandas index${range.name === null ? '' : ` ${toJson(range.name)}`} is left out, since pandas did not store which rows went to which partition. Write the table again with index=True.`,
      );
    return { ...part, schema: getOrInsert(schemas, part.schema, () => withoutRange(part.schema)) };
  });
  return schemas.size > 0 ? cleared : parts;
}

/** The parts, with their index as a column unless the first footer can speak for all rows. */
export function withSharedIndex(parts: FileMeta[]): FileMeta[] {
  const filled = parts.filter(({ rows }) => rows > 0);
  if (filled.length < 2) return parts;
  const isOneRange =
    filled.every(({ schema }) => schema === filled[0].schema) && rangeOf(filled[0].schema)?.rows === countRows(filled);
  const ranges = rangesOf(parts);
  const isStoredSomewhere = filled.some(({ schema }) => indexesOf(schema).includes(UNNAMED));
  if (isOneRange) return parts;
  const [named, unnamed] = [true, false].map((isNamed) =>
    ranges.map((range) => ((range?.name !== null) === isNamed ? range : undefined)),
  );
  if (isStoredSomewhere || areLabels(parts, unnamed)) return withColumns(parts, ranges);
  return areLabels(parts, named) ? withColumns(parts, named) : parts;
}

/** The table with the index in its footer as a last column, or undefined if it has none but the numbers of its rows. */
export function indexAsColumn(
  schema: TableSchema,
  parts: readonly FileMeta[],
): { schema: TableSchema; parts: FileMeta[] } | undefined {
  const range = rangeOf(schema);
  if (!range || isRowNumber(range, 0) || range.rows !== countRows(parts)) return undefined;
  const ranges = rangesOf(parts);
  const isWhole = parts.every(({ rows }, index) => rows === 0 || ranges[index]);
  return isWhole ? { schema: withColumn(schema), parts: withColumns(parts, ranges) } : undefined;
}

export const rangeNameOf = (schema: TableSchema): unknown => rangeOf(schema)?.name ?? null;

/** For rows that have moved. A rule that is left by now does not fit them, but might come to have their number. */
export const withoutRange = (schema: TableSchema): TableSchema => {
  const range = rangeOf(schema);
  if (!range || isRowNumber(range, 0)) return schema;
  return withDocument(schema, PANDAS, (document: Document) => ({ ...document, index_columns: [] }));
};

export const rangeIndexNames = ({ columns }: TableSchema): string[] =>
  columns.filter((column) => column.isRangeIndex).map(nameOf);
