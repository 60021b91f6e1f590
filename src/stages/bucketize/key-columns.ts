// Columns in a form that DuckDB compares exactly.

import { type Data, type FixedSizeBinary, makeData } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { isOrdered } from '../../formats/metadata/categories.js';
import { annotatedNode } from '../../table/arrow/annotate.js';
import { type Column, nameOf } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { physicalValueAt } from '../../table/scalars.js';
import { leafOf, leafPaths, Physical, Repetition, type SchemaNode } from '../../table/schema.js';
import { scalarNode } from '../../table/schema-nodes.js';
import { leafArray } from '../../table/shred.js';

const isWideDecimal = (leaf: SchemaNode): boolean => {
  const logical = logicalTypeOf(leaf);
  return logical.kind === 'decimal' && logical.precision > 38;
};

/** Why DuckDB would get a column wrong, if it would. */
export function obstacleIn(columns: readonly Column[], { node }: Column): string | undefined {
  if (leafPaths(node).map(leafOf).some(isWideDecimal)) return 'has more than the 38 digits that SQL compares exactly';
  const namesakes = columns.filter((column) => nameOf(column).toLowerCase() === node.name.toLowerCase());
  return namesakes.length > 1 ? 'is the name of several columns, since SQL ignores letter case' : undefined;
}

/** A column to compare by. Where DuckDB would round the values, it gets ticks or bytes that sort as they do. */
export function keyOf(
  column: Column,
  index: number,
  isSortKey: boolean,
): { column: Column; convert?(data: Data): Data } {
  const { node, categories } = column;
  const name = `bucketline_key${index}`;
  if (isSortKey && isOrdered(column) && categories) {
    const ranks = new Map(categories.map((category, rank) => [category, rank]));
    const rankOf = (bytes: unknown): number | null =>
      bytes === null ? null : (ranks.get(Buffer.from(bytes as Uint8Array).toString('latin1')) ?? ranks.size);
    const key = scalarNode(name, 'int32');
    const convert = (data: Data): Data =>
      leafArray(
        key,
        Array.from({ length: data.length }, (_, row) => rankOf(physicalValueAt(node, data, row))),
      );
    return { column: { node: key }, convert };
  }
  const logical = logicalTypeOf(annotatedNode(column));
  const isSigned = isWideDecimal(node) || (logical.kind === 'int128' && logical.signed);
  const raw = {
    ...node,
    name,
    logicalType: undefined,
    convertedType: undefined,
    precision: undefined,
    scale: undefined,
  };
  const isInt96 = node.physical === Physical.int96;
  if (node.repetition !== Repetition.repeated && (isInt96 || (node.physical === Physical.fixed && isSigned))) {
    const length = isInt96 ? 12 : (node.length as number);
    function convert({ type, length: rows, nullBitmap, nullCount, values }: Data): Data {
      const data = new Uint8Array(values);
      for (let at = 0; at < data.length; at += length) {
        if (isInt96) data.subarray(at, at + length).reverse();
        // Big-endian two's complement sorts as bytes do once its sign bit is flipped.
        data[at] ^= 0x80;
      }
      return makeData({ type: type as FixedSizeBinary, length: rows, nullBitmap, nullCount, data });
    }
    return { column: { node: { ...raw, physical: Physical.fixed, length } }, convert };
  }
  const obstacle = obstacleIn([], { node });
  if (obstacle) throw usageError(`"${node.name}" ${obstacle}.`, 'Choose and sort rows by another column.');
  const isTicks = node.physical === Physical.int64 && ['time', 'timestamp'].includes(logicalTypeOf(node).kind);
  return { column: { node: isTicks ? raw : { ...node, name } } };
}
