import { type Data, DataType, Field, makeBuilder, makeData, Precision } from 'apache-arrow';
import type { Column } from './columns.js';
import { type EncodedColumn, encodeArrow } from './parquet/encode.js';

export interface NewColumn {
  name: string;
  type: DataType;
}

const isFloat32List = (type: DataType): boolean =>
  DataType.isList(type) && DataType.isFloat(type.valueType) && type.valueType.precision === Precision.SINGLE;

/** Copies vectors whole. Arrow's builder would take them one float at a time. */
function buildVectors(type: DataType, vectors: ReadonlyArray<Float32Array | null>): Data {
  const valueOffsets = new Int32Array(vectors.length + 1);
  const nullBitmap = new Uint8Array((vectors.length + 7) >> 3);
  const floats = new Float32Array(vectors.reduce((sum, vector) => sum + (vector?.length ?? 0), 0));
  for (const [row, vector] of vectors.entries()) {
    valueOffsets[row + 1] = valueOffsets[row] + (vector?.length ?? 0);
    if (!vector) continue;
    floats.set(vector, valueOffsets[row]);
    nullBitmap[row >> 3] |= 1 << (row & 7);
  }
  const child = makeData({ type: type.children[0].type, length: floats.length, nullCount: 0, data: floats });
  const list = { type, length: vectors.length, nullBitmap, valueOffsets, child };
  return makeData(list);
}

function build(type: DataType, values: readonly unknown[]): Data {
  if (isFloat32List(type) && values.every((value) => value === null || value instanceof Float32Array)) {
    return buildVectors(type, values as Array<Float32Array | null>);
  }
  const builder = makeBuilder({ type, nullValues: [null, undefined] });
  for (const value of values) builder.append(value);
  return builder.finish().flush();
}

function encode(
  columns: readonly NewColumn[],
  values: ReadonlyArray<readonly unknown[]>,
): ReturnType<typeof encodeArrow> {
  return encodeArrow(
    columns.map(({ name, type }, index) => ({ field: new Field(name, type, true), data: build(type, values[index]) })),
  );
}

/** The Parquet columns that `encodeValues` makes chunks for. */
export async function defineColumns(columns: readonly NewColumn[]): Promise<Column[]> {
  const encoded = await encode(
    columns,
    columns.map(() => [null]),
  );
  return encoded.map(({ node }, index) => ({ node, hint: new Field(node.name, columns[index].type, true) }));
}

/** Encodes JavaScript values, given column by column. */
export async function encodeValues(
  columns: readonly NewColumn[],
  values: ReadonlyArray<readonly unknown[]>,
): Promise<EncodedColumn[]> {
  return (await encode(columns, values)).map(({ chunks }) => chunks);
}
