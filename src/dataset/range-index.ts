import { hashValue } from '../common/hash.js';
import type { OutputFormat } from '../table/output/formats.js';
import { indexAsColumn, rangeNameOf } from '../table/writers/range-index.js';
import type { Dataset } from './dataset.js';
import type { InputTable } from './inputs.js';

/** The table with the index that pandas keeps in its footer, if there is one, as a last column. */
export function withIndexColumn(table: InputTable): InputTable {
  const indexed = indexAsColumn(table.schema, table.parts);
  return indexed ? { ...table, ...indexed, id: hashValue([table.id, 'index']) } : table;
}

/** JSONL has no footer, so an index with a name becomes a column there. */
export function withIndexFor(format: OutputFormat, dataset: Dataset): Dataset {
  if (format !== 'jsonl' || rangeNameOf(dataset.schema) === null) return dataset;
  const indexed = indexAsColumn(
    dataset.schema,
    dataset.buckets.flatMap((bucket) => bucket.parts),
  );
  if (!indexed) return dataset;
  let next = 0;
  const buckets = dataset.buckets.map((bucket) => ({
    ...bucket,
    parts: bucket.parts.map(() => indexed.parts[next++]),
  }));
  return { ...dataset, schema: indexed.schema, buckets };
}
