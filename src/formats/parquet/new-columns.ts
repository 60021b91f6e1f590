import { DataType, Field, makeBuilder } from 'apache-arrow';
import { JSON_TYPE } from '../../common/json-type.js';
import { annotatedNode } from '../../table/arrow/annotate.js';
import { type Batch, sideBySide } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import { typeName } from '../../table/logical-type.js';
import { leafOf, leafPaths, Repetition, type SchemaNode } from '../../table/schema.js';
import { scalarNode } from '../../table/schema-nodes.js';
import { batchFromValues, checkerFor } from '../../table/shred.js';
import { columnReader } from '../../table/values.js';
import type { EncodedColumn } from './chunk.js';
import { decodeColumns, encodeArrow, encodeBatch } from './encode.js';
import { encodeVectors, vectorReader } from './vector-chunk.js';

export interface NewColumn {
  name: string;
  type: DataType;
  /** All that it can hold, if it is an enum. */
  choices?: readonly string[];
  /** For its Arrow field. */
  metadata?: Map<string, string>;
  /** How it is stored, where that is already known. */
  column?: Column;
}

const holdsVectors = ({ node }: Column): boolean =>
  typeName(node) === 'list<float32>' && leafOf(leafPaths(node)[0]).repetition === Repetition.optional;

const isVector = (value: unknown): value is Float32Array | null => value === null || value instanceof Float32Array;

function markJson(node: SchemaNode, type: DataType): SchemaNode {
  if (type === JSON_TYPE) return scalarNode(node.name, 'json');
  // A list has a repeated group between itself and its element.
  const typeOfChild = (child: SchemaNode, index: number): DataType =>
    child.repetition === Repetition.repeated ? type : type.children[index].type;
  const isKnown = DataType.isList(type) || DataType.isStruct(type);
  return isKnown
    ? { ...node, children: node.children.map((child, index) => markJson(child, typeOfChild(child, index))) }
    : node;
}

export async function defineColumns(columns: readonly NewColumn[]): Promise<Column[]> {
  const open = columns.filter(({ column }) => !column);
  const samples = open.map(({ name, type }) => ({
    field: new Field(name, type, true),
    data: makeBuilder({ type, nullValues: [null] })
      .append(null)
      .finish()
      .flush(),
  }));
  const defined = (await encodeArrow(samples)).map(({ node }, index) => ({
    node: markJson(node, open[index].type),
    arrowField: samples[index].field.clone({ metadata: open[index].metadata }),
  }));
  return columns.map((each) => each.column ?? defined[open.indexOf(each)]);
}

/** A check that throws a `TypeMismatchError` for a value that `encodeValues` could not store in the column as it is. */
export function valueChecker(column: Column): (value: unknown) => void {
  const check = checkerFor(annotatedNode(column));
  return holdsVectors(column) ? (value) => (isVector(value) ? undefined : check(value)) : check;
}

/** Encodes JavaScript values, given column by column. */
export async function encodeValues(
  columns: readonly Column[],
  values: ReadonlyArray<readonly unknown[]>,
  compression?: Compression,
): Promise<EncodedColumn[]> {
  const isPlain = (compression ?? 'none') === 'none';
  const direct = values.map((each, index) =>
    isPlain && holdsVectors(columns[index]) && each.every(isVector) ? [encodeVectors(each)] : undefined,
  );
  const isLeft = (_: unknown, index: number): boolean => !direct[index];
  const others = await encodeBatch(
    batchFromValues(columns.filter(isLeft), values.filter(isLeft), values[0].length),
    compression,
  );
  let next = 0;
  return direct.map((chunks) => chunks ?? others[next++]);
}

/** As `batchFromValues`. Vectors go through their pages, which is many times faster than float by float. */
export async function valuesToBatch(
  columns: readonly Column[],
  values: ReadonlyArray<readonly unknown[]>,
): Promise<Batch> {
  const batches = values.map((each, index) =>
    holdsVectors(columns[index]) && each.every(isVector)
      ? decodeColumns([columns[index]], [[encodeVectors(each)]], each.length)
      : batchFromValues([columns[index]], [each]),
  );
  return sideBySide(...(await Promise.all(batches)));
}

/** The reverse of `encodeValues`, for one column of a batch. */
export const valueReader = (batch: Batch, column: number): ((row: number) => unknown) =>
  (holdsVectors(batch.columns[column]) && vectorReader(batch.leaves[column][0])) || columnReader(batch, column);
