import { DataType } from 'apache-arrow';
import { type Column, nameOf, type TableSchema, typeOf } from '../columns.js';
import type { MergedColumn, Variant } from '../variants.js';
import { areAllEqual, type Document, documentAt, edited } from './documents.js';

// https://pandas.pydata.org/docs/development/developer.html

export const PANDAS = 'pandas';
export const EMPTY_DOCUMENT = { index_columns: [], column_indexes: [], columns: [] };

/** The dtypes that hold nulls. Without them pandas reads integers with nulls as floats. */
const NULLABLE_DTYPE = /^(U?Int\d+|Float\d+|boolean)$/;

const fieldNameOf = (entry: Document): string => entry.field_name ?? entry.name;

const entryMaps = new WeakMap<TableSchema, Map<string, Document>>();

function entryOf({ schema, column }: Pick<Variant, 'schema' | 'column'>): Document {
  if (!entryMaps.has(schema)) {
    const entries = documentAt(schema, PANDAS)?.columns;
    entryMaps.set(schema, new Map(Array.isArray(entries) ? entries.map((entry) => [fieldNameOf(entry), entry]) : []));
  }
  return entryMaps.get(schema)?.get(nameOf(column));
}

/** The names of stored columns, and descriptions of ranges. */
export function indexesOf(schema: TableSchema): Document[] {
  const indexes = documentAt(schema, PANDAS)?.index_columns;
  return Array.isArray(indexes) ? indexes : [];
}

/** An entry that leaves the dtype to the Arrow type. */
export const plainEntry = (name: unknown, fieldName: string): Document => ({
  name,
  field_name: fieldName,
  pandas_type: 'object',
  numpy_type: 'object',
  metadata: null,
});

function dtypeKey(column: Column): string {
  const type = column.hint?.type;
  return `${typeOf(column)} ${(DataType.isTimestamp(type) && type.timezone) || 'UTC'}`;
}

/** `own` is the entry in the table's document so far. */
function mergeEntry({ column, variants }: MergedColumn, own: Document): Document {
  const described = variants.filter(entryOf);
  const fitting = described.filter((variant) => dtypeKey(variant.column) === dtypeKey(column)).map(entryOf);
  const isNullable = (entry: Document): boolean => NULLABLE_DTYPE.test(entry.numpy_type);
  const nullable = described.map(entryOf).find(isNullable);
  const type = typeOf(column);
  if (nullable && /^(u?int|float)(8|16|32|64)$/.test(type)) {
    const dtype = type.replace(/^ui|^./, (start) => start.toUpperCase());
    return { ...nullable, pandas_type: type, numpy_type: dtype };
  }
  return fitting.find(isNullable) ?? (own && (fitting[0] ?? plainEntry(own.name, nameOf(column))));
}

export function mergePandas(
  schema: TableSchema,
  columns: readonly MergedColumn[],
  sources: readonly TableSchema[],
): TableSchema {
  const documents = sources.flatMap((source) => documentAt(source, PANDAS) ?? []);
  function merge(document: Document): Document {
    // An index that some file lacks labels only some rows, so it becomes a column like any other.
    const isEverywhere = (name: string): boolean =>
      sources.every((source) => source.columns.some((column) => nameOf(column) === name));
    document.index_columns = document.index_columns.filter(
      (index: Document) => typeof index !== 'string' || isEverywhere(index),
    );
    for (const merged of columns) {
      const at = document.columns.findIndex((entry: Document) => fieldNameOf(entry) === nameOf(merged.column));
      const entry = mergeEntry(merged, document.columns[at]);
      if (entry) document.columns[at < 0 ? document.columns.length : at] = entry;
    }
    if (!areAllEqual(sources.map((source) => documentAt(source, PANDAS)?.attributes ?? {}))) document.attributes &&= {};
    return document;
  }
  return documents.length > 0 ? edited(schema, PANDAS, merge, EMPTY_DOCUMENT) : schema;
}

export const withoutPandasColumns = (schema: TableSchema, gone: readonly string[]): TableSchema =>
  edited(schema, PANDAS, (document) => ({
    ...document,
    index_columns: document.index_columns.filter((index: unknown) => !gone.includes(index as string)),
    columns: document.columns.filter((entry: Document) => !gone.includes(fieldNameOf(entry))),
  }));

/** pandas parses every column's name as its labels were: tuples, numbers or dates. It fails on a new name that is not. */
export function withReadableLabels(schema: TableSchema): TableSchema {
  const levels = documentAt(schema, PANDAS)?.column_indexes;
  const isText = (level: Document): boolean => /^(unicode|string|mixed.*|empty|categorical)$/.test(level?.pandas_type);
  if (!Array.isArray(levels) || (levels.length < 2 && levels.every(isText))) return schema;
  const added = schema.columns.filter((column) => !entryOf({ schema, column })).map(nameOf);
  if (added.length === 0) return schema;
  return edited(schema, PANDAS, (document) => {
    const text = { pandas_type: 'unicode', numpy_type: 'object', metadata: { encoding: 'UTF-8' } };
    for (const level of document.column_indexes) if (!isText(level)) Object.assign(level, text);
    const tupleOf = (name: string): string => `(${JSON.stringify(name)}${", ''".repeat(levels.length - 1)})`;
    if (levels.length > 1) document.columns.push(...added.map((name) => plainEntry(tupleOf(name), name)));
    return document;
  });
}
