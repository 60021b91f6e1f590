import {
  type Data,
  DataType,
  type Field,
  FixedSizeBinary,
  makeData,
  RecordBatch,
  RecordBatchFileWriter,
  RecordBatchStreamWriter,
  Schema,
  Struct,
  type Table,
  tableFromIPC,
} from 'apache-arrow';
import { failure } from '../../common/errors.js';
import { streamSink } from '../../storage/stdout.js';
import type { Sink } from '../../storage/store.js';
import { EXTENSION, EXTENSION_METADATA, isInt128 } from '../../table/arrow/annotate.js';
import { fieldsIn, mapFields, mapTypes } from '../../table/arrow/fields.js';
import { queueInto } from '../../table/arrow/ipc.js';
import { EXTENSIONS } from '../../table/arrow/view.js';
import type { Batch } from '../../table/batch.js';
import { type Column, nameOf, type TableSchema } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { leafOf, leafPaths, Physical, type SchemaNode } from '../../table/schema.js';
import { scalarNode } from '../../table/schema-nodes.js';
import { batchFromValues } from '../../table/shred.js';
import { columnReader } from '../../table/values.js';
import { withReadableLabels } from '../metadata/pandas-document.js';
import { arrowMetadataOf } from '../parquet/arrow-schema.js';
import { encodeBatch } from '../parquet/encode.js';
import { runParquetWasm } from '../parquet/wasm.js';
import { ParquetWriter } from '../parquet/writer.js';
import type { TableWriter } from '../table-writer.js';

const hasLeaf = ({ node }: Column, is: (leaf: SchemaNode) => boolean): boolean => leafPaths(node).map(leafOf).some(is);

/** parquet-wasm would read INT96 as nanoseconds, which wrap outside the years 1677 to 2262. */
function withoutInt96(node: SchemaNode): SchemaNode {
  if (node.physical === Physical.int96) return { ...scalarNode(node.name, 'timestamp'), repetition: node.repetition };
  return { ...node, children: node.children.map(withoutInt96) };
}

/** A file has one dictionary for a column, and each batch here would bring its own. parquet-wasm has no 128-bit integers. */
const forWasm = (field: Field): Field =>
  mapTypes(field, (type) =>
    DataType.isDictionary(type) ? type.dictionary : isInt128(type) ? new FixedSizeBinary(16) : type,
  );

function withInt128(field: Field, arrowField: Field | undefined): Field {
  const annotated = arrowField && fieldsIn(arrowField);
  return mapFields(field, (each, path) => {
    const type = annotated?.get(path)?.type;
    return isInt128(type) ? each.clone({ type }) : each;
  });
}

function convert(batch: Batch, position: number, column: Column): Data[] {
  const valueAt = columnReader(batch, position);
  try {
    return [...batchFromValues([column], [Array.from({ length: batch.rows }, (_, row) => valueAt(row))]).leaves[0]];
  } catch (error) {
    throw failure(
      `Column "${nameOf(column)}" holds INT96 times that no Arrow timestamp of microseconds can.`,
      'Write Parquet or JSONL.',
      error,
    );
  }
}

/** Has parquet-wasm read the batch under its real schema. */
async function toArrow(batch: Batch | undefined, schema: TableSchema): Promise<Table> {
  const pieces: Uint8Array[] = [];
  const sink = streamSink('memory', async (written) => void pieces.push(Buffer.concat(written)));
  const writer = new ParquetWriter(sink, schema);
  if (batch) await writer.add(await encodeBatch(batch, 'none'), batch.rows);
  await writer.finish(batch?.rows ?? 0);
  return tableFromIPC(await runParquetWasm('decode', Buffer.concat(pieces), 0, batch?.rows ?? 1));
}

/** Arrow IPC: the file format, or for a pipe the stream format. */
export async function arrowWriter(sink: Sink, source: TableSchema, isStream: boolean): Promise<TableWriter> {
  const interval = source.columns.find((column) => hasLeaf(column, (leaf) => logicalTypeOf(leaf).kind === 'interval'));
  if (interval)
    throw failure(
      `Column "${nameOf(interval)}" is an INTERVAL, which would lose its months in Arrow.`,
      'Write Parquet or JSONL.',
    );
  const hasInt96 = source.columns.map((column) => hasLeaf(column, (leaf) => leaf.physical === Physical.int96));
  const columns = source.columns.map(({ node, arrowField }) => ({
    node: withoutInt96(node),
    arrowField: arrowField && forWasm(arrowField),
  }));
  const schema = { ...source, columns };

  // The types are those that parquet-wasm gives a table of these columns, whatever its rows.
  const empty = await toArrow(undefined, schema);
  const writer = isStream ? new RecordBatchStreamWriter() : new RecordBatchFileWriter();
  const fields = empty.schema.fields.map((field, index) => {
    const extension = EXTENSIONS[logicalTypeOf(columns[index].node).kind];
    const marks = Object.entries(extension ? { [EXTENSION]: extension, [EXTENSION_METADATA]: '' } : {});
    return withInt128(field, source.columns[index].arrowField).clone({
      metadata: new Map([...marks, ...field.metadata]),
    });
  });
  const arrowSchema = new Schema(fields, arrowMetadataOf(withReadableLabels(source)));
  const pending: Uint8Array[] = [];
  writer.reset(queueInto(pending), arrowSchema);

  return {
    async add(batch) {
      const leaves = batch.leaves.map((arrays, position) =>
        hasInt96[position] ? convert(batch, position, columns[position]) : arrays,
      );
      for (const { data } of (await toArrow({ columns, leaves, rows: batch.rows }, schema)).batches) {
        const typed = makeData({ type: new Struct(fields), length: data.length, children: data.children });
        writer.write(new RecordBatch(arrowSchema, typed));
      }
      await sink.write(pending.splice(0));
    },
    async finish() {
      writer.close();
      await sink.write(pending.splice(0));
      await sink.finish();
    },
  };
}
