// The columns that say why rows failed, in a table that may have no stamp.

import type { FileMeta } from '../formats/parquet/file-meta.js';
import { TableReader } from '../formats/parquet/table-reader.js';
import type { ErrorGroups } from '../job/error-groups.js';
import { withScratch } from '../storage/scratch.js';
import { nameOf, type TableSchema, typeOf } from '../table/columns.js';
import { columnReader } from '../table/values.js';

/** Only Parquet says which column its job's errors are in, and an earlier job may have had another. */
export const findErrorColumns = ({ columns }: TableSchema, stamped?: string): string[] =>
  columns
    .filter((column) => typeOf(column) === 'string')
    .map(nameOf)
    .filter((name) => name === stamped || name.endsWith('_error'));

/** Resolves to the number of failed rows. */
export async function addErrors(
  groups: ErrorGroups,
  { bucket, errorColumn, parts }: { bucket: string | null; errorColumn?: string; parts: readonly FileMeta[] },
): Promise<number> {
  const [{ schema }] = parts;
  const position = schema.columns.findIndex((column) => nameOf(column) === errorColumn);
  let [row, failed] = [0, 0];
  for await (const batch of position < 0 ? [] : new TableReader(schema, [position]).batches(parts)) {
    const errorAt = columnReader(batch, 0);
    for (let index = 0; index < batch.rows; index++, row++) {
      const message = errorAt(index) as string | null;
      if (message === null) continue;
      groups.add({ message, rows: 1, bucket, row });
      failed++;
    }
  }
  return failed;
}

/** Of a CSV, JSON or Arrow file, by its last column of errors. Undefined if it has none. */
export const countUnstamped = (
  path: string,
  groups: ErrorGroups,
): Promise<{ rows: number; failed: number } | undefined> =>
  withScratch(async (scratch) => {
    const { openInputs } = await import('../dataset/inputs.js');
    const { schema, parts, rows, formats } = await openInputs([path], {}, { scratch });
    const errorColumn = findErrorColumns(schema).at(-1);
    if (formats.includes('parquet') || errorColumn === undefined) return undefined;
    return { rows, failed: await addErrors(groups, { bucket: null, errorColumn, parts }) };
  });
