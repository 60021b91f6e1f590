// From CSV to CSV, a number or a date keeps its spelling. That travels in a hidden text column beside the typed one.

import { type Column, nameOf } from '../../table/columns.js';

const PREFIX = 'bucketline_source_text:';

export const sourceTextName = (name: string): string => PREFIX + name;

export const isSourceText = (column: Column): boolean => nameOf(column).startsWith(PREFIX);

/** The table without those columns, apart from the ones that are for the named columns. */
export function keepSourceText<Table extends { schema: { columns: readonly Column[] } }>(
  table: Table,
  names: readonly string[],
): Table {
  const wanted = new Set(names.map(sourceTextName));
  const columns = table.schema.columns.filter((column) => !isSourceText(column) || wanted.has(nameOf(column)));
  return columns.length === table.schema.columns.length ? table : { ...table, schema: { ...table.schema, columns } };
}
