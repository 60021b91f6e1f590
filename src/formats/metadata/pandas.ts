// How the pandas metadata of several files becomes that of one table.

import { DataType } from 'apache-arrow';
import { type Column, nameOf, type TableSchema, typeOf } from '../../table/columns.js';
import { areAllEqual, type Document, documentAt, withDocument } from './documents.js';
import { entryOf, fieldNameOf, PANDAS, plainEntry } from './pandas-document.js';
import type { MergedColumn } from './variants.js';

const EMPTY_DOCUMENT = { index_columns: [], column_indexes: [], columns: [] };

/** The dtypes that hold nulls. Without them pandas reads integers with nulls as floats. */
const NULLABLE_DTYPE = /^(U?Int\d+|Float\d+|boolean)$/;

function dtypeKey(column: Column): string {
  const type = column.arrowField?.type;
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
    // Only an index may be without a name.
    for (const entry of document.columns)
      if (!document.index_columns.includes(fieldNameOf(entry))) entry.name ??= fieldNameOf(entry);
    if (!areAllEqual(sources.map((source) => documentAt(source, PANDAS)?.attributes ?? {}))) document.attributes &&= {};
    return document;
  }
  return documents.length > 0 ? withDocument(schema, PANDAS, merge, EMPTY_DOCUMENT) : schema;
}

export const withoutPandasColumns = (schema: TableSchema, gone: readonly string[]): TableSchema =>
  withDocument(schema, PANDAS, (document) => ({
    ...document,
    index_columns: document.index_columns.filter((index: unknown) => !gone.includes(index as string)),
    columns: document.columns.filter((entry: Document) => !gone.includes(fieldNameOf(entry))),
  }));
