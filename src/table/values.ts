import type { Data } from 'apache-arrow';
import type { Value } from '../common/value.js';
import type { Batch } from './batch.js';
import { nameOf } from './columns.js';
import { repeatedChild, wrapsElement } from './parquet/meaning.js';
import { leafPaths, Repetition, type SchemaNode } from './parquet/schema.js';
import { scalarReader } from './scalars.js';

type Reader = (index: number) => Value;

// Every leaf under a node has the same nulls and offsets down to that node, so the first speaks for all.
const inner = (arrays: readonly Data[]): Data[] => arrays.map((data) => data.children[0]);

function itemsReader<Item>([list]: readonly Data[], readItem: (index: number) => Item): (index: number) => Item[] {
  const offsets = list.valueOffsets as Int32Array;
  return (index) => {
    const items: Item[] = [];
    for (let item = offsets[index]; item < offsets[index + 1]; item++) items.push(readItem(item));
    return items;
  };
}

function fieldReaders(group: SchemaNode, arrays: readonly Data[]): Reader[] {
  const left = inner(arrays);
  return group.children.map((child) => nodeReader(child, left.splice(0, leafPaths(child).length)));
}

/** Reads one present instance of a node. */
function elementReader(node: SchemaNode, arrays: readonly Data[]): Reader {
  if (node.physical !== undefined) return scalarReader(node, arrays[0]);

  const items = repeatedChild(node, 'list');
  if (items && wrapsElement(node, items))
    return itemsReader(inner(arrays), fieldReaders(items, inner(inner(arrays)))[0]);
  if (items) return nodeReader(items, inner(arrays));

  const entries = repeatedChild(node, 'map');
  if (entries) {
    const [key, value = () => null] = fieldReaders(entries, inner(inner(arrays)));
    const pairs = itemsReader(inner(arrays), (index): [Value, Value] => [key(index), value(index)]);
    return (index) => new Map(pairs(index));
  }

  const fields = fieldReaders(node, arrays);
  return (index) => Object.fromEntries(node.children.map((child, field) => [child.name, fields[field](index)]));
}

function nodeReader(node: SchemaNode, arrays: readonly Data[]): Reader {
  if (arrays.length === 0) return () => null;
  if (node.repetition === Repetition.repeated) return itemsReader(arrays, elementReader(node, inner(arrays)));
  const read = elementReader(node, arrays);
  const [first] = arrays;
  return first.nullCount > 0 ? (index) => (first.getValid(index) ? read(index) : null) : read;
}

export const columnReader = (batch: Batch, column: number): Reader =>
  nodeReader(batch.columns[column].node, batch.leaves[column]);

/** Reads the rows of a batch as objects, by column name. */
export function rowReader(batch: Batch): (index: number) => Record<string, Value> {
  const fields = batch.columns.map((column, position) => [nameOf(column), columnReader(batch, position)] as const);
  // Each name is an own property from the start, so that one such as `__proto__` is set like any other.
  const blank: Record<string, Value> = Object.fromEntries(fields.map(([name]) => [name, null]));
  return (index) => {
    const row = { ...blank };
    for (const [name, read] of fields) row[name] = read(index);
    return row;
  };
}
