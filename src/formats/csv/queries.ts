import { sqlText } from '../sql/duckdb.js';
import { trimmed } from './casts.js';
import type { NormalizedCsv } from './normalized-csv.js';

/** Each expression of a query holds buffers, so a wide table is looked at in slices. */
export const COLUMNS_PER_QUERY = 64;

export const slices = <Item>(items: readonly Item[], size: number): Item[][] =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, index) => items.slice(index * size, (index + 1) * size));

/** Files with the same header as one table: `line`, each cell as written (`c0`…) and trimmed (`t0`…), and `filename`. */
export function tableOf(files: readonly NormalizedCsv[]): string {
  const { names } = files[0];
  const longest = Math.max(2 ** 20, ...files.map((file) => file.longestRow + 16));
  const cells = names.map((_, index) => `c${index}`);
  const read = `read_csv([${files.map(({ path }) => sqlText(path))}], auto_detect = false, header = false, delim = ',',
    quote = '"', escape = '"', new_line = '\\n', strict_mode = true, allow_quoted_nulls = false, hive_partitioning = false, filename = true,
    compression = 'none', max_line_size = ${longest}, buffer_size = ${Math.max(2 ** 22, 2 * longest)},
    columns = {line: 'BIGINT', ${cells.map((cell) => `${cell}: 'VARCHAR'`)}})`;
  const rows = files.some((file) => file.rows > 0)
    ? read
    : `(SELECT 0 AS line, ${cells.map((cell) => `NULL::VARCHAR AS ${cell}`)} WHERE false)`;
  return `(SELECT *, ${cells.map((cell, index) => `${trimmed(cell)} AS t${index}`)} FROM ${rows})`;
}
