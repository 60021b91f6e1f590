import type { Data } from 'apache-arrow';
import type { FieldType } from '../../field-types.js';
import { CALL_BYTES, COLUMN_BYTES, type CompleteSignature, NUMBER_ARRAYS, recordsOf } from './abi.js';
import { type Bitmap, bitmapBytes, both } from './bitmaps.js';

const ALIGNMENT = 8;

interface Column {
  validity?: Bitmap;
  values?: ArrayBufferView;
  offsets?: Int32Array;
}

export interface Call {
  rows: number;
  /** The rows for which a row function is to be called. */
  active: Bitmap;
  bytes: number;
  /** Returns the address of the results' records. */
  writeTo(memory: ArrayBuffer, address: number): number;
}

function columnsOf(type: FieldType, data: Data, rows: number, parent?: Bitmap): Column[] {
  const validity = both(data.nullCount > 0 ? data.nullBitmap.subarray(0, bitmapBytes(rows)) : undefined, parent);
  if (type.kind === 'struct')
    return [
      { validity },
      ...type.fields.flatMap((field, at) => columnsOf(field.type, data.children[at], rows, validity)),
    ];
  if (rows === 0) return [{ offsets: type.kind === 'string' ? new Int32Array(1) : undefined }];
  if (type.kind !== 'string')
    return [{ validity, values: data.values.subarray(0, type.kind === 'bool' ? bitmapBytes(rows) : rows) }];
  const offsets: Int32Array = data.valueOffsets.subarray(0, rows + 1);
  const [first] = offsets;
  const values = data.values.subarray(first, offsets[rows]);
  return [{ validity, values, offsets: first === 0 ? offsets : offsets.map((offset) => offset - first) }];
}

/** A parameter is a column of one row. */
function constantOf({ kind }: FieldType, value: unknown): Column {
  if (kind === 'bool') return { values: Uint8Array.of(value ? 1 : 0) };
  if (kind === 'int64') return { values: BigInt64Array.of(BigInt(value as bigint)) };
  if (kind !== 'string') return { values: new NUMBER_ARRAYS[kind as 'float64']([value as number]) };
  const values = Buffer.from(value as string);
  return { values, offsets: Int32Array.of(0, values.length) };
}

export function planCall(
  signature: CompleteSignature,
  args: readonly Data[],
  params: Record<string, unknown>,
  rows: number,
): Call {
  let active: Bitmap;
  const argColumns = signature.args.flatMap(({ name, type, takesNull }, index) => {
    const columns = columnsOf(type, args[index], rows);
    if (!takesNull) for (const { validity } of columns) active = both(active, validity);
    // A table function has no row to skip, and to drop one would lose it without a word.
    if (active && signature.mode === 'table')
      throw new Error(
        `The argument ${name} has a null, which ${signature.name} does not take. Declare it as nullable, or leave such rows out with --where.`,
      );
    return columns;
  });
  const columns = [...argColumns, ...signature.params.map(({ name, type }) => constantOf(type, params[name]))];

  const recordAt = (index: number): number => CALL_BYTES + COLUMN_BYTES * index;
  const headBytes = recordAt(columns.length + recordsOf(signature.returns));
  let bytes = headBytes;
  const buffers: Array<{ pointerAt: number; at: number; content: Uint8Array }> = [];
  function place(pointerAt: number, view: ArrayBufferView | undefined): void {
    if (!view) return;
    buffers.push({ pointerAt, at: bytes, content: new Uint8Array(view.buffer, view.byteOffset, view.byteLength) });
    bytes += Math.ceil(view.byteLength / ALIGNMENT) * ALIGNMENT;
  }
  place(4, active);
  columns.forEach(({ validity, values, offsets }, index) => {
    [validity, values, offsets].forEach((view, word) => {
      place(recordAt(index) + 4 * word, view);
    });
  });

  return {
    rows,
    active,
    bytes,
    writeTo(memory, address) {
      const block = Buffer.from(memory, address, bytes).fill(0, 0, headBytes);
      block.writeUInt32LE(rows, 0);
      [0, argColumns.length, columns.length].forEach((record, word) => {
        block.writeUInt32LE(address + recordAt(record), 8 + 4 * word);
      });
      for (const { pointerAt, at, content } of buffers) {
        block.writeUInt32LE(address + at, pointerAt);
        block.set(content, at);
      }
      return address + recordAt(columns.length);
    },
  };
}
