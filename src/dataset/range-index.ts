import { hashValue } from '../common/hash.js';
import { indexAsColumn, rangeNameOf } from '../formats/metadata/range-index.js';
import { OUTPUT_FORMATS, type OutputFormat } from '../formats/output-formats.js';
import type { TableSchema } from '../table/columns.js';
import type { Dataset } from './dataset.js';
import type { InputTable } from './inputs.js';

/** The table with the index that pandas keeps in its footer, if there is one, as a last column. */
export function withIndexColumn(table: InputTable): InputTable {
  const indexed = indexAsColumn(table.schema, table.parts);
  return indexed ? { ...table, ...indexed, id: hashValue([table.id, 'index']) } : table;
}

/** A text format has no footer, so an index with a name becomes a column there. */
export const needsIndexColumn = (format: OutputFormat, schema: TableSchema): boolean =>
  !!OUTPUT_FORMATS[format].isText && rangeNameOf(schema) !== null;

export function withPandasIndexFor(format: OutputFormat, dataset: Dataset): Dataset {
  if (!needsIndexColumn(format, dataset.schema)) return dataset;
  const parts = dataset.buckets.flatMap((bucket) => bucket.parts);
  const indexed = indexAsColumn(dataset.schema, parts);
  if (!indexed) return dataset;
  let next = 0;
  const buckets = dataset.buckets.map((bucket) => ({
    ...bucket,
    parts: bucket.parts.map(() => indexed.parts[next++]),
  }));
  return { ...dataset, schema: indexed.schema, buckets };
}
