// A column's leaves as the Arrow array that its type stands for: the reverse of `leaves.ts`. Few buffers are copied.

import {
  Binary,
  Bool,
  type Data,
  DataType,
  DateDay,
  Decimal,
  Duration,
  Field,
  FixedSizeBinary,
  Float16,
  Float32,
  Float64,
  Int,
  List,
  Map_,
  makeData,
  Null,
  Struct,
  Time,
  Timestamp,
  TimeUnit,
  Utf8,
} from 'apache-arrow';
import type { Column } from '../columns.js';
import { logicalTypeOf, repeatedChild, wrapsElement } from '../logical-type.js';
import { inner } from '../nesting.js';
import { JULIAN_DAY_OF_1970 } from '../scalars.js';
import { leafPaths, Physical, Repetition, type SchemaNode } from '../schema.js';
import { annotatedNode, EXTENSION, EXTENSION_METADATA, INT128, PERIOD } from './annotate.js';

export const EXTENSIONS: Record<string, string> = { uuid: 'arrow.uuid', json: 'arrow.json' };

const unitOf = (digits: number): TimeUnit => digits / 3;

function leafType(leaf: SchemaNode, arrowField: DataType | undefined): DataType {
  const logical = logicalTypeOf(leaf);
  // Nanoseconds would wrap outside the years 1677 to 2262.
  if (leaf.physical === Physical.int96) return new Timestamp(TimeUnit.MICROSECOND);
  switch (logical.kind) {
    case 'string':
    case 'json':
      return new Utf8();
    case 'integer':
      return new Int(logical.signed, logical.bits as 32);
    case 'duration':
      return new Duration(unitOf(logical.digits));
    case 'decimal':
      return new Decimal(logical.scale, logical.precision, logical.precision > 38 ? 256 : 128);
    case 'date':
      return new DateDay();
    case 'time':
      return new Time(unitOf(logical.digits), logical.digits === 3 ? 32 : 64);
    case 'timestamp': {
      const zone = (DataType.isTimestamp(arrowField) && arrowField.timezone) || 'UTC';
      return new Timestamp(unitOf(logical.digits), logical.utc ? zone : null);
    }
    case 'float16':
      return new Float16();
    case 'null':
      return new Null();
    default: {
      const plain: Record<number, DataType> = {
        [Physical.boolean]: new Bool(),
        [Physical.int32]: new Int(true, 32),
        [Physical.int64]: new Int(true, 64),
        [Physical.float]: new Float32(),
        [Physical.double]: new Float64(),
        [Physical.bytes]: new Binary(),
      };
      return plain[leaf.physical as number] ?? new FixedSizeBinary(leaf.length as number);
    }
  }
}

function extensionMetadata(leaf: SchemaNode): Map<string, string> {
  const logical = logicalTypeOf(leaf);
  if (logical.kind === 'period')
    return new Map([
      [EXTENSION, PERIOD],
      [EXTENSION_METADATA, JSON.stringify({ freq: logical.frequency })],
    ]);
  const name = logical.kind === 'int128' ? INT128[logical.signed ? 'signed' : 'unsigned'] : EXTENSIONS[logical.kind];
  return new Map(name ? [[EXTENSION, name]] : []);
}

function elementField(node: SchemaNode, arrowField: DataType | undefined, name = node.name): Field {
  const field = (type: DataType): Field => new Field(name, type, true);
  const fieldsOf = (group: SchemaNode, within: DataType | undefined): Field[] =>
    group.children.map((child, index) => nodeField(child, within?.children?.[index]?.type));
  if (node.physical !== undefined) return new Field(name, leafType(node, arrowField), true, extensionMetadata(node));
  const items = repeatedChild(node, 'list');
  if (items)
    return field(
      wrapsElement(node, items) ? new List(fieldsOf(items, arrowField)[0]) : nodeField(items, arrowField).type,
    );
  const entries = repeatedChild(node, 'map');
  if (!entries) return field(new Struct(fieldsOf(node, arrowField)));
  const [key, value = new Field('value', new Null(), true)] = fieldsOf(entries, arrowField?.children?.[0]?.type);
  const pair = new Struct([new Field('key', key.type, false, key.metadata), value.clone({ name: 'value' })]);
  return field(new Map_(new Field('entries', pair, false)));
}

const nodeField = (node: SchemaNode, arrowField: DataType | undefined): Field =>
  node.repetition === Repetition.repeated
    ? new Field(node.name, new List(elementField(node, arrowField?.children?.[0]?.type, 'element')), true)
    : elementField(node, arrowField);

/** The Arrow type of a column. Dictionaries are plain values, and lists have no fixed size. */
export const fieldOf = (column: Column): Field => nodeField(annotatedNode(column), column.arrowField?.type);

function decimalWords(leaf: SchemaNode, { values, valueOffsets, length, stride }: Data, width: number): Uint32Array {
  const bytes = new Uint8Array(length * width);
  const view = new DataView(bytes.buffer);
  for (let row = 0, at = 0; row < length; row++, at += width) {
    if (leaf.physical === Physical.int32 || leaf.physical === Physical.int64) {
      if (values[row] < 0) bytes.fill(0xff, at, at + width);
      view.setBigInt64(at, BigInt(values[row]), true);
      continue;
    }
    const [start, end] = valueOffsets ? [valueOffsets[row], valueOffsets[row + 1]] : [row * stride, (row + 1) * stride];
    if (end > start && values[start] >= 0x80) bytes.fill(0xff, at, at + width);
    for (let byte = 0; byte < Math.min(width, end - start); byte++) bytes[at + byte] = values[end - 1 - byte];
  }
  return new Uint32Array(bytes.buffer);
}

function leafValues(leaf: SchemaNode, type: DataType, data: Data): ArrayBufferView {
  const { values, length } = data;
  if (DataType.isDecimal(type)) return decimalWords(leaf, data, type.bitWidth / 8);
  if (DataType.isInt(type) && type.bitWidth < 32) return new type.ArrayType(values.subarray(0, length));
  const view = new DataView(values.buffer, values.byteOffset, values.byteLength);
  if (type instanceof Float16) return Uint16Array.from({ length }, (_, row) => view.getUint16(2 * row, true));
  if (leaf.physical !== Physical.int96) return values;
  const microsecondsAt = (at: number): bigint =>
    (BigInt(view.getInt32(at + 8, true)) - JULIAN_DAY_OF_1970) * 86_400_000_000n + view.getBigInt64(at, true) / 1000n;
  return BigInt64Array.from({ length }, (_, row) => microsecondsAt(12 * row));
}

/** An array with the length and the nulls of `like`. */
function make(type: DataType, like: Data, rest: object): Data {
  const props = { type, length: like.length, nullCount: like.nullCount, nullBitmap: like.nullBitmap, ...rest };
  return makeData(props);
}

function fieldViews(group: SchemaNode, fields: readonly Field[], arrays: readonly Data[]): Data[] {
  const left = inner(arrays);
  return fields.map(({ type }, index) => {
    const child = group.children[index];
    return child
      ? viewOf(child, type, left.splice(0, leafPaths(child).length))
      : makeData({ type: new Null(), length: arrays[0].length });
  });
}

function elementView(node: SchemaNode, type: DataType, arrays: readonly Data[]): Data {
  const [first] = arrays;
  if (DataType.isNull(type)) return makeData({ type, length: first.length });
  if (node.physical !== undefined)
    return make(type, first, { valueOffsets: first.valueOffsets, data: leafValues(node, type, first) });
  if (DataType.isStruct(type)) return make(type, first, { children: fieldViews(node, type.children, arrays) });

  const [repeated] = node.children;
  const [item] = type.children;
  const items = inner(inner(arrays));
  const child = DataType.isMap(type)
    ? make(item.type, items[0], { children: fieldViews(repeated, item.type.children, items) })
    : wrapsElement(node, repeated)
      ? fieldViews(repeated, [item], items)[0]
      : elementView(repeated, item.type, items);
  return make(type, first, { valueOffsets: first.children[0].valueOffsets, child });
}

/** The leaves of a column as one array of the type that `fieldOf` gives it. */
export function viewOf(node: SchemaNode, type: DataType, arrays: readonly Data[]): Data {
  if (node.repetition !== Repetition.repeated) return elementView(node, type, arrays);
  const child = elementView(node, type.children[0].type, inner(arrays));
  return make(type, arrays[0], { valueOffsets: arrays[0].valueOffsets, child });
}
