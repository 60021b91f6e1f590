import {
  Binary,
  Bool,
  type Data,
  type DataType,
  FixedSizeBinary,
  Float32,
  Float64,
  Int32,
  Int64,
  makeData,
  Uint32,
  Uint64,
} from 'apache-arrow';
import { isJsonObject, toJson } from '../common/json.js';
import { clip } from '../common/text.js';
import { annotatedNode } from './arrow/annotate.js';
import type { Batch } from './batch.js';
import type { Column } from './columns.js';
import { logicalTypeOf, repeatedChild, typeName, wrapsElement } from './logical-type.js';
import { bitmapOf, inList, inStruct, validityOf } from './nesting.js';
import { converterFor, type PhysicalValue } from './physical-values.js';
import { Physical, Repetition, type SchemaNode } from './schema.js';

/** A value does not fit its column. */
export class TypeMismatchError extends Error {
  override readonly name = 'TypeMismatchError';

  constructor(node: SchemaNode, value: unknown) {
    super(`${clip(toJson(value), 60)} does not fit the type ${typeName({ ...node, repetition: Repetition.optional })}`);
  }
}

export function physicalType(leaf: SchemaNode): DataType {
  const logical = logicalTypeOf(leaf);
  const isUnsigned = logical.kind === 'integer' && !logical.signed;
  const fixed = new FixedSizeBinary(leaf.physical === Physical.int96 ? 12 : (leaf.length ?? 0));
  const [int32, int64] = isUnsigned ? [new Uint32(), new Uint64()] : [new Int32(), new Int64()];
  return [new Bool(), int32, int64, fixed, new Float32(), new Float64(), new Binary(), fixed][leaf.physical as number];
}

function offsetsOf<T>(values: ReadonlyArray<T | null>, lengthOf: (value: T) => number): Int32Array {
  const offsets = new Int32Array(values.length + 1);
  for (const [index, value] of values.entries())
    offsets[index + 1] = offsets[index] + (value === null ? 0 : lengthOf(value));
  return offsets;
}

/** A leaf's physical array from what it stores. */
export function leafArray(leaf: SchemaNode, stored: ReadonlyArray<PhysicalValue | null>): Data {
  const type = physicalType(leaf);
  const base = { type, ...validityOf(stored) };
  const make = (props: object): Data => makeData({ ...base, ...props });
  if (leaf.physical === Physical.boolean)
    return make({ data: bitmapOf(stored.length, (index) => stored[index] === true) });
  if (leaf.physical === Physical.bytes) {
    const texts = stored as Array<string | Uint8Array | null>;
    const valueOffsets = offsetsOf(texts, (value) => Buffer.byteLength(value));
    const data = Buffer.allocUnsafeSlow(valueOffsets[texts.length]);
    for (const [index, value] of texts.entries()) {
      if (typeof value === 'string') data.write(value, valueOffsets[index]);
      else if (value) data.set(value, valueOffsets[index]);
    }
    return make({ valueOffsets, data });
  }
  const width = type instanceof FixedSizeBinary ? type.byteWidth : 0;
  const data = new type.ArrayType(stored.length * (width || 1));
  for (const [index, value] of stored.entries()) {
    if (value !== null && width) data.set(value, index * width);
    else if (value !== null) data[index] = value;
  }
  return make({ data });
}

const isSequence = (value: unknown): value is ArrayLike<unknown> => Array.isArray(value) || ArrayBuffer.isView(value);

/** How to take each child's value from a group's. Undefined means that the value is of the wrong kind. */
function childValue(group: SchemaNode, child: SchemaNode): (value: unknown) => unknown {
  if (repeatedChild(group, 'list')) {
    // A wrapper is a struct of one field, which keeps a null element apart from a missing one.
    const name = wrapsElement(group, child) ? child.children[0].name : undefined;
    return (value) =>
      !isSequence(value) ? undefined : name === undefined ? value : Array.from(value, (item) => ({ [name]: item }));
  }
  if (repeatedChild(group, 'map')) {
    const entryOf = (pair: unknown[]) =>
      Object.fromEntries(child.children.map(({ name }, index) => [name, pair[index]]));
    return (value) => (value instanceof Map ? [...value].map(entryOf) : undefined);
  }
  return (value) =>
    isJsonObject(value) && !ArrayBuffer.isView(value)
      ? ((Object.hasOwn(value, child.name) ? value[child.name] : null) ?? null)
      : undefined;
}

function converting(node: SchemaNode, values: readonly unknown[], convert: (value: unknown) => unknown): unknown[] {
  return values.map((value) => {
    const converted = value === null ? null : convert(value);
    if (converted === undefined) throw new TypeMismatchError(node, value);
    return converted;
  });
}

function shredElements(node: SchemaNode, values: readonly unknown[]): Data[] {
  if (node.physical !== undefined)
    return [leafArray(node, converting(node, values, converterFor(node)) as PhysicalValue[])];
  const validity = validityOf(values);
  return node.children.flatMap((child) =>
    shredNode(child, converting(node, values, childValue(node, child))).map((data) =>
      inStruct(data, child.repetition === Repetition.optional, validity),
    ),
  );
}

function shredNode(node: SchemaNode, values: readonly unknown[]): Data[] {
  if (node.repetition !== Repetition.repeated) return shredElements(node, values);
  const lists = converting(node, values, (value) => (isSequence(value) ? Array.from(value) : undefined)) as Array<
    unknown[] | null
  >;
  const valueOffsets = offsetsOf(lists, (list) => list.length);
  const items = lists.flatMap((list) => list ?? []);
  return shredElements(node, items).map((child) => inList(child, valueOffsets));
}

/**
 * The reverse of `columnReader`: a batch from JavaScript values, given column by column. A struct's missing field is
 * null. A value that does not fit throws a `TypeMismatchError`.
 */
export function batchFromValues(
  columns: readonly Column[],
  values: ReadonlyArray<readonly unknown[]>,
  rows = values[0].length,
): Batch {
  const leaves = columns.map((column, index) =>
    shredNode(
      annotatedNode(column),
      values[index].map((value) => value ?? null),
    ),
  );
  return { columns, leaves, rows };
}

export const nullBatch = (columns: readonly Column[], rows: number): Batch =>
  batchFromValues(columns, new Array(columns.length).fill(new Array(rows).fill(null)), rows);

/** The physical array of a text column that is null but for a few rows. */
export function sparseText(length: number, texts: ReadonlyMap<number, string>): Data {
  const [valueOffsets, nullBitmap] = [new Int32Array(length + 1), new Uint8Array((length + 7) >> 3)];
  const rows = [...texts.keys()].sort((a, b) => a - b);
  let end = 0;
  const pieces = rows.map((row, index) => {
    const bytes = Buffer.from(texts.get(row) as string);
    nullBitmap[row >> 3] |= 1 << (row & 7);
    end += bytes.length;
    valueOffsets.fill(end, row + 1, (rows[index + 1] ?? length) + 1);
    return bytes;
  });
  const data = Buffer.concat(pieces);
  return makeData({ type: new Binary(), length, nullCount: length - rows.length, nullBitmap, valueOffsets, data });
}

function elementChecker(node: SchemaNode): (value: unknown) => void {
  const steps =
    node.physical === undefined
      ? node.children.map((child) => ({ take: childValue(node, child), check: checkerFor(child) }))
      : [{ take: converterFor(node), check: undefined }];
  return (value) => {
    if (value === null || value === undefined) {
      if (node.repetition !== Repetition.optional) throw new TypeMismatchError(node, null);
      return;
    }
    for (const { take, check } of steps) {
      const taken = take(value);
      if (taken === undefined) throw new TypeMismatchError(node, value);
      check?.(taken);
    }
  };
}

/** Throws for one value what `batchFromValues` would throw for the whole column. */
export function checkerFor(node: SchemaNode): (value: unknown) => void {
  const check = elementChecker(node);
  if (node.repetition !== Repetition.repeated) return check;
  return (value) => {
    if (!isSequence(value)) throw new TypeMismatchError(node, value);
    for (const item of Array.from(value)) check(item);
  };
}
