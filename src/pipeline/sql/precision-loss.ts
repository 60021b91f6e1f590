// What DuckDB cannot hold as Parquet does.

import { type Data, DataType } from 'apache-arrow';
import type { Batch } from '../../table/batch.js';
import { type Column, typeOf } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { innermost } from '../../table/nesting.js';
import { leafOf, leafPaths, Physical, type SchemaNode } from '../../table/schema.js';

/** An INT96 starts with the nanoseconds of its day. */
function hasNanoseconds(data: Data, leaf: SchemaNode): boolean {
  const width = leaf.physical === Physical.int96 ? 12 : 8;
  const { buffer, byteOffset, byteLength } = data.values;
  const view = new DataView(buffer, byteOffset, byteLength);
  for (let row = 0; row < data.length; row++)
    if (view.getBigInt64(row * width, true) % 1000n !== 0n && data.getValid(row)) return true;
  return false;
}

/** What SQL would round away in a column of these rows, if anything. */
export function lossIn({ columns, leaves }: Batch, position: number): string | undefined {
  for (const [index, leaf] of leafPaths(columns[position].node).map(leafOf).entries()) {
    const logical = logicalTypeOf(leaf);
    if (logical.kind === 'decimal' && logical.precision > 38) return 'more than 38 digits';
    if ((logical.kind !== 'timestamp' && logical.kind !== 'time') || logical.digits < 9) continue;
    const isKept = logical.kind === 'timestamp' && !logical.utc && leaf.physical !== Physical.int96;
    if (!isKept && hasNanoseconds(innermost(leaves[position][index]), leaf)) return 'nanoseconds';
  }
  return undefined;
}

/** The type with what only its Arrow field says, which DuckDB neither reads nor writes. */
export function fullTypeOf(column: Column): string {
  const type = column.arrowField?.type;
  if (DataType.isDuration(type)) return 'duration';
  if (DataType.isDictionary(type)) return `${typeOf(column)} category`;
  const zone = DataType.isTimestamp(type) ? type.timezone : undefined;
  return zone && !/^(UTC|Etc\/UTC|\+00:00)$/.test(zone) ? `${typeOf(column)} in ${zone}` : typeOf(column);
}
