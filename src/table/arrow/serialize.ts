// Arrow's objects lose their classes on the way to another thread. These forms do not.
import {
  type Data,
  DataType,
  Field,
  List,
  MessageReader,
  makeData,
  Schema,
  Struct,
  Table,
  tableToIPC,
} from 'apache-arrow';
import type { Batch } from '../batch.js';
import type { Column } from '../columns.js';
import { leafOf, leafPaths, type SchemaNode } from '../schema.js';
import { physicalType } from '../shred.js';

export interface SerializedArray {
  length: number;
  nullCount: number;
  nullBitmap?: Uint8Array;
  valueOffsets?: Int32Array;
  data?: Uint8Array;
  inner?: { array: SerializedArray; isList: boolean; isNullable: boolean };
}

/** A view takes its whole buffer along, so a small one is copied out. */
const own = <T extends Uint8Array | Int32Array>(view: T | undefined): T | undefined =>
  view && view.byteLength < view.buffer.byteLength
    ? (Object.getPrototypeOf(Uint8Array).prototype.slice.call(view) as T)
    : view;

function serializeArray({
  type,
  length,
  nullCount,
  nullBitmap,
  valueOffsets,
  values,
  children,
}: Data): SerializedArray {
  return {
    length,
    nullCount,
    nullBitmap: nullCount > 0 ? own(nullBitmap) : undefined,
    valueOffsets: own(valueOffsets as Int32Array),
    data: own(values),
    inner: children[0] && {
      array: serializeArray(children[0]),
      isList: DataType.isList(type),
      isNullable: type.children[0].nullable,
    },
  };
}

function deserializeArray(leaf: SchemaNode, { inner, ...rest }: SerializedArray): Data {
  if (!inner) return makeData({ type: physicalType(leaf), ...rest });
  const child = deserializeArray(leaf, inner.array);
  const field = new Field('', child.type, inner.isNullable);
  return inner.isList
    ? makeData({ type: new List(field), ...rest, valueOffsets: rest.valueOffsets as Int32Array, child })
    : makeData({ type: new Struct([field]), ...rest, children: [child] });
}

export const serializeLeaves = (arrays: readonly Data[]): SerializedArray[] => arrays.map(serializeArray);

export const deserializeLeaves = (node: SchemaNode, arrays: readonly SerializedArray[]): Data[] =>
  leafPaths(node).map((path, index) => deserializeArray(leafOf(path), arrays[index]));

export interface SerializedBatch {
  leaves: SerializedArray[][];
  rows: number;
}

export const serializeBatch = ({ leaves, rows }: Batch): SerializedBatch => ({
  leaves: leaves.map(serializeLeaves),
  rows,
});

export const deserializeBatch = (columns: readonly Column[], { leaves, rows }: SerializedBatch): Batch => ({
  columns,
  leaves: columns.map(({ node }, index) => deserializeLeaves(node, leaves[index])),
  rows,
});

const MESSAGE_PREFIX_BYTES = 8;

/** An Arrow schema message in base64, as Parquet footers hold it. */
export function schemaText(schema: Schema): string {
  const stream = tableToIPC(new Table(schema), 'stream');
  const length = MESSAGE_PREFIX_BYTES + new DataView(stream.buffer, stream.byteOffset).getInt32(4, true);
  return Buffer.from(stream.subarray(0, length)).toString('base64');
}

export const parseSchema = (text: string): Schema | undefined =>
  new MessageReader(Buffer.from(text, 'base64')).readSchema() ?? undefined;

export const fieldText = (field: Field): string => schemaText(new Schema([field]));

export const parseFieldText = (text: string): Field => (parseSchema(text) as Schema).fields[0];
