import { isUtf8 } from 'node:buffer';
import { type Data, DataType, Field, makeData, RecordBatch, Schema, Struct, Table } from 'apache-arrow';
import { ipcStreamOf } from '../../table/arrow/ipc.js';
import type { Batch } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { leafOf, leafPaths, Physical, Repetition, type SchemaNode } from '../../table/schema.js';
import { encodeCategories } from './category-chunk.js';
import type { ColumnChunk, EncodedColumn } from './chunk.js';
import { decodeRuns } from './decode.js';
import { encodeFlat } from './flat/encode.js';
import { isFlat, isVectorPath } from './flat/fast-path.js';
import { footerLength, readFooter, type Statistics } from './footer.js';
import { encodeVectorLeaf } from './vector-chunk.js';
import { runParquetWasm } from './wasm.js';

export interface ArrowColumn {
  field: Field;
  data: Data;
}

/** Lists of floats gain nothing from a dictionary, and too little from compression to pay for it unasked. */
function isVector(type: DataType, inList = false): boolean {
  if (DataType.isFloat(type)) return inList;
  return type.children?.length === 1 && isVector(type.children[0].type, inList || DataType.isList(type));
}

async function encodeAlike(
  columns: readonly ArrowColumn[],
  compression: Compression,
  useDictionary: boolean,
): Promise<Array<{ node: SchemaNode; chunks: ColumnChunk[] }>> {
  if (columns.length === 0) return [];
  const fields = columns.map(({ field }, index) => field.clone({ name: `c${index}` }));
  const rows = columns[0].data.length;
  const data = makeData({ type: new Struct(fields), length: rows, children: columns.map((each) => each.data) });
  const table = new Table(new RecordBatch(new Schema(fields), data));
  const file = await runParquetWasm('encode', ipcStreamOf(table), compression, useDictionary);
  const footer = readFooter(file.subarray(file.length - 8 - footerLength(file), -8));
  const written = footer.groups.map((group) => group.rows);
  if (written.length > 1 || (written[0] ?? 0) !== rows) throw new Error(`Encoded [${written}] rows of ${rows}.`);
  const chunks = (footer.groups[0]?.chunks ?? []).map(({ offset, ...info }) => ({
    ...info,
    bytes: file.subarray(offset, offset + info.size),
  }));
  return footer.columns.map((node, index) => ({
    node: { ...node, name: columns[index].field.name },
    chunks: chunks.splice(0, leafPaths(node).length),
  }));
}

/** Encodes Arrow arrays, and says which Parquet type each became. */
export async function encodeArrow(
  columns: readonly ArrowColumn[],
  compression?: Compression,
): ReturnType<typeof encodeAlike> {
  const vectors = columns.filter(({ field }) => isVector(field.type));
  const others = columns.filter(({ field }) => !isVector(field.type));
  const [plain, compact] = await Promise.all([
    encodeAlike(vectors, compression ?? 'none', false),
    encodeAlike(others, compression ?? 'snappy', true),
  ]);
  let nextPlain = 0;
  let nextCompact = 0;
  return columns.map(({ field }) => (isVector(field.type) ? plain[nextPlain++] : compact[nextCompact++]));
}

/** Whether bounds that were computed on physical values also hold for the leaf's real type. */
export function boundsHold(leaf: SchemaNode, { min, max }: Statistics): boolean {
  if (!min || !max || leaf.physical === Physical.int96) return false;
  switch (logicalTypeOf(leaf).kind) {
    case 'string':
    case 'json':
      // A long bound is cut, perhaps inside a character.
      return isUtf8(min) && isUtf8(max);
    case 'decimal':
      if (leaf.physical === Physical.int32 || leaf.physical === Physical.int64) return true;
      // Two's complement of one width sorts as bytes do, within one sign.
      return leaf.physical === Physical.fixed && min.length === leaf.length && min[0] >> 7 === max[0] >> 7;
    case 'float16':
    case 'interval':
    case 'unknown':
      return false;
    default:
      return leaf.physical !== Physical.fixed || (min.length === leaf.length && max.length === leaf.length);
  }
}

export function hasNaN(data: Data): boolean {
  if (data.children.length > 0) return hasNaN(data.children[0]);
  if (!DataType.isFloat(data.type)) return false;
  const values: Float32Array | Float64Array = data.values;
  for (let index = 0; index < data.length; index++) if (Number.isNaN(values[index])) return true;
  return false;
}

export async function decodeColumns(
  columns: readonly Column[],
  encoded: readonly EncodedColumn[],
  rows: number,
): Promise<Batch> {
  const runs = columns.flatMap(({ node }, column) =>
    leafPaths(node).map((path, leaf) => {
      const { codec, values, bytes, dictionarySize } = encoded[column][leaf];
      return {
        path,
        codec,
        values,
        dictionary: bytes.subarray(0, dictionarySize),
        data: bytes.subarray(dictionarySize),
      };
    }),
  );
  const arrays = await decodeRuns(runs, 0, rows);
  return { columns, leaves: encoded.map((chunks) => arrays.splice(0, chunks.length)), rows };
}

/** Encodes a batch so that its chunks are valid under the batch's own Parquet schema. */
export async function encodeBatch(batch: Batch, compression?: Compression): Promise<EncodedColumn[]> {
  const leaves = batch.columns.flatMap(({ node, categories }, column) =>
    (categories ? [] : leafPaths(node)).map((path, index) => {
      const data = batch.leaves[column][index];
      return { field: new Field('', data.type, node.repetition === Repetition.optional), data, path };
    }),
  );
  const codec = compression ?? 'snappy';
  const flat = leaves.map(({ path, data }) => {
    if (batch.rows === 0) return undefined;
    if (isVectorPath(path) && (compression ?? 'none') === 'none') return encodeVectorLeaf(path, data);
    return (codec === 'snappy' || codec === 'none') && isFlat(path) ? encodeFlat(path[0], data, codec) : undefined;
  });
  const others = leaves.filter((_, index) => !flat[index]);
  const [byWasm, ...direct] = await Promise.all([encodeArrow(others, compression), ...flat]);
  const chunks = direct.map((made, index) => {
    const chunk = made ?? (byWasm.shift()?.chunks[0] as ColumnChunk);
    const { statistics } = chunk;
    if (!statistics) return chunk;
    const { path, data } = leaves[index];
    const holds = boundsHold(leafOf(path), statistics);
    return { ...chunk, statistics: holds ? { ...statistics, hasNaN: hasNaN(data) } : { nulls: statistics.nulls } };
  });
  return batch.columns.map(({ node, categories }, column) => {
    const arrays = batch.leaves[column];
    return categories
      ? [encodeCategories(arrays[0], node.repetition === Repetition.optional, categories)]
      : chunks.splice(0, arrays.length);
  });
}
