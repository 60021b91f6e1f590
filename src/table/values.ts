import type { Data } from 'apache-arrow';
import type { Value } from '../common/value.js';
import { annotatedNode } from './arrow/annotate.js';
import type { Batch } from './batch.js';
import { nameOf } from './columns.js';
import { repeatedChild, wrapsElement } from './logical-type.js';
import { inner } from './nesting.js';
import { scalarReader } from './scalars.js';
import { leafPaths, Repetition, type SchemaNode } from './schema.js';

type Reader<T> = (index: number) => T;

/** What to make of the values of a column: JavaScript values, say, or JSON text. */
export interface Assembler<T> {
  null: T;
  scalar(leaf: SchemaNode, data: Data): Reader<T>;
  list(items: T[]): T;
  map(entries: Array<[T, T]>): T;
  struct(names: readonly string[]): (fields: T[]) => T;
}

// Every leaf under a node has the same nulls and offsets down to that node, so the first speaks for all.
function itemsReader<Item, T>([list]: readonly Data[], readItem: Reader<Item>, join: (items: Item[]) => T): Reader<T> {
  const offsets = list.valueOffsets as Int32Array;
  return (index) => {
    const items: Item[] = [];
    for (let item = offsets[index]; item < offsets[index + 1]; item++) items.push(readItem(item));
    return join(items);
  };
}

function fieldReaders<T>(group: SchemaNode, arrays: readonly Data[], as: Assembler<T>): Reader<T>[] {
  const left = inner(arrays);
  return group.children.map((child) => nodeReader(child, left.splice(0, leafPaths(child).length), as));
}

/** Reads one present instance of a node. */
function elementReader<T>(node: SchemaNode, arrays: readonly Data[], as: Assembler<T>): Reader<T> {
  if (node.physical !== undefined) return as.scalar(node, arrays[0]);

  const items = repeatedChild(node, 'list');
  if (items && wrapsElement(node, items))
    return itemsReader(inner(arrays), fieldReaders(items, inner(inner(arrays)), as)[0], as.list);
  if (items) return nodeReader(items, inner(arrays), as);

  const entries = repeatedChild(node, 'map');
  if (entries) {
    const [key, value = () => as.null] = fieldReaders(entries, inner(inner(arrays)), as);
    return itemsReader(inner(arrays), (index): [T, T] => [key(index), value(index)], as.map);
  }

  const fields = fieldReaders(node, arrays, as);
  const join = as.struct(node.children.map((child) => child.name));
  return (index) => join(fields.map((read) => read(index)));
}

function nodeReader<T>(node: SchemaNode, arrays: readonly Data[], as: Assembler<T>): Reader<T> {
  if (arrays.length === 0) return () => as.null;
  if (node.repetition === Repetition.repeated)
    return itemsReader(arrays, elementReader(node, inner(arrays), as), as.list);
  const read = elementReader(node, arrays, as);
  const [first] = arrays;
  return first.nullCount > 0 ? (index) => (first.getValid(index) ? read(index) : as.null) : read;
}

/** Reads each row of a batch as a struct of its columns. */
export function assembleRows<T>(batch: Batch, as: Assembler<T>): Reader<T> {
  const fields = batch.columns.map((_, index) => assembleColumn(batch, index, as));
  const join = as.struct(batch.columns.map(nameOf));
  return (index) => join(fields.map((read) => read(index)));
}

const asValues: Assembler<Value> = {
  null: null,
  scalar: scalarReader,
  list: (items) => items,
  map: (entries) => new Map(entries),
  struct(names) {
    // Each name is an own property from the start, so that one such as `__proto__` is set like any other.
    const blank: Record<string, Value> = Object.fromEntries(names.map((name) => [name, null]));
    return (fields) => {
      const record = { ...blank };
      for (let field = 0; field < names.length; field++) record[names[field]] = fields[field];
      return record;
    };
  },
};

export const assembleColumn = <T>(batch: Batch, column: number, as: Assembler<T>): Reader<T> =>
  nodeReader(annotatedNode(batch.columns[column]), batch.leaves[column], as);

export const columnReader = (batch: Batch, column: number): Reader<Value> => assembleColumn(batch, column, asValues);

export const rowReader = (batch: Batch): Reader<Record<string, Value>> =>
  assembleRows(batch, asValues) as Reader<Record<string, Value>>;

export function rowsIn(batch: Batch): Array<Record<string, Value>> {
  const rowAt = rowReader(batch);
  return Array.from({ length: batch.rows }, (_, index) => rowAt(index));
}
