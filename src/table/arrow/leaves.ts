import { type Data, DataType, DateUnit, makeData, TimeUnit } from 'apache-arrow';
import { formatBytes } from '../../common/format.js';
import { MAX_VALUE_BYTES } from '../limits.js';
import { bitmapOf, inList, inStruct, isSet } from '../nesting.js';
import type { PhysicalValue } from '../physical-values.js';
import { Physical, Repetition, type SchemaNode } from '../schema.js';
import { leafArray, physicalType } from '../shred.js';
import { UnsupportedTypeError } from './types.js';

/** Places in an array as it was loaded, with null for a value that is null itself or lies under a null. */
type Positions = ReadonlyArray<number | null>;

const DAY_MS = 86_400_000n;
const VIEW_BYTES = 16;
const MAX_INLINE_VIEW = 12;

const outOfBounds = (): Error => new Error('a value lies outside its buffer');

function slice(bytes: Uint8Array | undefined, start: number, end: number): Uint8Array {
  if (!bytes || !(start >= 0 && start <= end && end <= bytes.length)) throw outOfBounds();
  if (end - start > MAX_VALUE_BYTES)
    throw new UnsupportedTypeError(`a value larger than the limit of ${formatBytes(MAX_VALUE_BYTES)}`);
  return bytes.subarray(start, end);
}

function bytesReader(
  { type, values, valueOffsets, variadicBuffers }: Data,
  leaf: SchemaNode,
): (at: number) => PhysicalValue {
  const bytes = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
  if (leaf.physical === Physical.fixed) {
    const width = leaf.length as number;
    const read = (at: number): Uint8Array => slice(bytes, at * width, (at + 1) * width);
    return DataType.isDecimal(type) ? (at) => read(at).toReversed() : read;
  }
  if (valueOffsets) return (at) => slice(bytes, Number(valueOffsets[at]), Number(valueOffsets[at + 1]));
  const views = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return (at) => {
    const view = at * VIEW_BYTES;
    const length = views.getInt32(view, true);
    if (length <= MAX_INLINE_VIEW) return slice(bytes, view + 4, view + 4 + length);
    const start = views.getInt32(view + 12, true);
    return slice(variadicBuffers[views.getInt32(view + 8, true)], start, start + length);
  };
}

function storedReader(data: Data, leaf: SchemaNode): (at: number) => PhysicalValue {
  const { type, values, length } = data;
  if (leaf.physical === Physical.bytes || leaf.physical === Physical.fixed) return bytesReader(data, leaf);
  if (values.length < (DataType.isBool(type) ? length / 8 : length)) throw outOfBounds();
  if (DataType.isBool(type)) return (at) => isSet(values, data.offset + at);
  if (DataType.isTime(type) && type.unit === TimeUnit.SECOND) return (at) => values[at] * 1000;
  if (DataType.isTimestamp(type) && type.unit === TimeUnit.SECOND)
    return (at) => {
      const milliseconds: bigint = values[at] * 1000n;
      if (BigInt.asIntN(64, milliseconds) === milliseconds) return milliseconds;
      throw new UnsupportedTypeError(`the timestamp[s] ${values[at]}, which is too large for Parquet's milliseconds`);
    };
  if (!DataType.isDate(type) || type.unit === DateUnit.DAY) return (at) => values[at];
  return (at) => {
    const days = BigInt.asIntN(32, values[at] / DAY_MS);
    if (days * DAY_MS === values[at]) return Number(days);
    throw new UnsupportedTypeError(`the date64 ${values[at]}, which is not a whole day that Parquet can hold`);
  };
}

function readLeaf(leaf: SchemaNode, positions: Positions, read: (at: number) => PhysicalValue | null): Data {
  const values = positions.map((at) => (at === null ? null : read(at)));
  return leafArray(leaf, values);
}

/** The arrays of a group's child, each wrapped in the group's nulls. */
function inGroup(child: SchemaNode, arrays: Data[], positions: Positions): Data[] {
  const { length } = positions;
  const nullBitmap = bitmapOf(length, (index) => positions[index] !== null);
  return arrays.map((data) => inStruct(data, child.repetition === Repetition.optional, { length, nullBitmap }));
}

export class ArrowShredder {
  /** pyarrow cannot read such a list back as one of fixed size. */
  hasNullFixedList = false;

  leaves(node: SchemaNode, data: Data, wanted: Positions): Data[] {
    if (DataType.isNull(data.type)) return [leafArray(node, new Array(wanted.length).fill(null))];
    const positions = wanted.map((at) => {
      if (at !== null && !(at >= 0 && at < data.length)) throw outOfBounds();
      return at !== null && isValid(data, at) ? at : null;
    });
    if (node.repetition === Repetition.required && positions.includes(null))
      throw new UnsupportedTypeError('a map with a null key');
    if (DataType.isDictionary(data.type)) return this.#dictionaryLeaves(node, data, positions);
    if (node.physical !== undefined) return [readLeaf(node, positions, storedReader(data, node))];
    if (DataType.isStruct(data.type)) return this.#fieldLeaves(node, data.children, positions);
    return inGroup(node.children[0], this.#itemLeaves(node.children[0], data, positions), positions);
  }

  #fieldLeaves(group: SchemaNode, fields: readonly Data[], positions: Positions): Data[] {
    return group.children.flatMap((child, index) =>
      inGroup(child, this.leaves(child, fields[index], positions), positions),
    );
  }

  #itemLeaves(
    repeated: SchemaNode,
    { type, valueOffsets: offsets, children: [child] }: Data,
    positions: Positions,
  ): Data[] {
    const size = DataType.isFixedSizeList(type) ? type.listSize : undefined;
    if (size !== undefined && positions.includes(null)) this.hasNullFixedList = true;
    const startOf = (at: number): number => (size === undefined ? Number(offsets[at]) : at * size);
    const items: number[] = [];
    const valueOffsets = new Int32Array(positions.length + 1);
    for (const [index, at] of positions.entries()) {
      const [start, end] = at === null ? [0, 0] : [startOf(at), startOf(at + 1)];
      if (!(start >= 0 && start <= end && end <= child.length)) throw outOfBounds();
      for (let item = start; item < end; item++) items.push(item);
      valueOffsets[index + 1] = items.length;
    }
    return this.#fieldLeaves(repeated, DataType.isMap(type) ? child.children : [child], items).map((leaf) =>
      inList(leaf, valueOffsets),
    );
  }

  #dictionaryLeaves(node: SchemaNode, { dictionary, values }: Data, positions: Positions): Data[] {
    const keys = positions.map((at) => (at === null ? null : Number(values[at])));
    const parts = dictionary?.data ?? [];
    if (parts.length === 1) return this.leaves(node, parts[0], keys);
    // A stream may send a dictionary in several parts.
    if (node.physical === undefined)
      throw new UnsupportedTypeError('a dictionary of nested values that comes in parts');
    const readers = parts.map((part) => storedReader(part, node));
    const read = (key: number): PhysicalValue | null => {
      let at = key;
      for (const [index, part] of parts.entries()) {
        if (at >= 0 && at < part.length) return isValid(part, at) ? readers[index](at) : null;
        at -= part.length;
      }
      throw outOfBounds();
    };
    return [readLeaf(node, keys, read)];
  }
}

/** A slice moves the start of its values, but not that of its bits. */
const isValid = ({ nullCount, nullBitmap, offset }: Data, at: number): boolean =>
  nullCount === 0 || isSet(nullBitmap, offset + at);

/** The leaves of a whole array. Numbers and text are not copied. */
export function leavesOf(node: SchemaNode, data: Data): Data[] {
  const { type, offset, length, nullCount, nullBitmap, valueOffsets, values } = data;
  const isWide = DataType.isInt(type) ? type.bitWidth >= 32 : DataType.isFloat(type) && type.precision > 0;
  if (offset > 0 || !(isWide || DataType.isBool(type) || DataType.isUtf8(type)))
    return new ArrowShredder().leaves(node, data, [...new Array(length).keys()]);
  const raw = { type: physicalType(node), length, nullCount, nullBitmap, valueOffsets, data: values };
  return [makeData(raw)];
}
