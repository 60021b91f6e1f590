import { DataType, Field, makeBuilder, Precision } from 'apache-arrow';
import type { Column } from './columns.js';
import { type ArrowColumn, type EncodedColumn, encodeArrow } from './parquet/encode.js';
import { encodeVectors } from './parquet/vector-chunk.js';

export interface NewColumn {
  name: string;
  type: DataType;
}

function areVectors(type: DataType, values: readonly unknown[]): values is Array<Float32Array | null> {
  if (!DataType.isList(type) || !type.valueField.nullable) return false;
  const isFloat32 = DataType.isFloat(type.valueType) && type.valueType.precision === Precision.SINGLE;
  return isFloat32 && values.every((value) => value === null || value instanceof Float32Array);
}

function build({ name, type }: NewColumn, values: readonly unknown[]): ArrowColumn {
  const builder = makeBuilder({ type, nullValues: [null, undefined] });
  for (const value of values) builder.append(value);
  return { field: new Field(name, type, true), data: builder.finish().flush() };
}

/** The Parquet columns that `encodeValues` makes chunks for. */
export async function defineColumns(columns: readonly NewColumn[]): Promise<Column[]> {
  const samples = columns.map((column) => build(column, [null]));
  return (await encodeArrow(samples)).map(({ node }, index) => ({ node, hint: samples[index].field }));
}

/** Encodes JavaScript values, given column by column. */
export async function encodeValues(
  columns: readonly NewColumn[],
  values: ReadonlyArray<readonly unknown[]>,
): Promise<EncodedColumn[]> {
  const direct = values.map((each, index) =>
    areVectors(columns[index].type, each) ? [encodeVectors(each)] : undefined,
  );
  const others = await encodeArrow(
    columns.flatMap((column, index) => (direct[index] ? [] : build(column, values[index]))),
  );
  let next = 0;
  return direct.map((chunks) => chunks ?? others[next++].chunks);
}
