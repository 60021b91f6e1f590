import { getOrInsert } from '../../common/collections.js';
import { type Column, nameOf, type TableSchema } from '../../table/columns.js';
import { type Document, documentAt, withDocument } from './documents.js';

export const PANDAS = 'pandas';

export const fieldNameOf = (entry: Document): string => entry.field_name ?? entry.name;

const entryMaps = new WeakMap<TableSchema, Map<string, Document>>();

export function entryOf({ schema, column }: { schema: TableSchema; column: Column }): Document {
  const entries = documentAt(schema, PANDAS)?.columns;
  const index = () => new Map(Array.isArray(entries) ? entries.map((entry) => [fieldNameOf(entry), entry]) : []);
  return getOrInsert(entryMaps, schema, index).get(nameOf(column));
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

/** pandas parses every column's name as its labels were: tuples, numbers or dates. It fails on a new name that is not. */
export function withReadableLabels(schema: TableSchema): TableSchema {
  const levels = documentAt(schema, PANDAS)?.column_indexes;
  const isText = (level: Document): boolean => /^(unicode|string|mixed.*|empty|categorical)$/.test(level?.pandas_type);
  if (!Array.isArray(levels) || (levels.length < 2 && levels.every(isText))) return schema;
  const added = schema.columns.filter((column) => !entryOf({ schema, column })).map(nameOf);
  if (added.length === 0) return schema;
  return withDocument(schema, PANDAS, (document) => {
    const text = { pandas_type: 'unicode', numpy_type: 'object', metadata: { encoding: 'UTF-8' } };
    for (const level of document.column_indexes) if (!isText(level)) Object.assign(level, text);
    const tupleOf = (name: string): string => `(${JSON.stringify(name)}${", ''".repeat(levels.length - 1)})`;
    if (levels.length > 1) document.columns.push(...added.map((name) => plainEntry(tupleOf(name), name)));
    return document;
  });
}
