import { deserializeTCompactProtocol } from 'hyparquet/src/thrift.js';
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { serializeTCompactProtocol, ThriftStruct } from 'hyparquet-writer/src/thrift.js';
import type { ThriftFields } from '../../table/schema.js';

export function readStruct(bytes: Uint8Array): { struct: ThriftFields; length: number } {
  const reader = { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), offset: 0 };
  const struct = deserializeTCompactProtocol(reader);
  return { struct, length: reader.offset };
}

const MAX_KEPT_WRITER = 2 ** 16;
let writer = new ByteWriter();

export function writeStruct(struct: ThriftFields): Uint8Array {
  writer.offset = 0;
  writer.index = 0;
  serializeTCompactProtocol(writer, struct);
  const bytes = Buffer.from(new Uint8Array(writer.buffer, 0, writer.offset));
  if (bytes.length > MAX_KEPT_WRITER) writer = new ByteWriter();
  return bytes;
}

const BYTE = 3;
const TRUE = 1;
const FALSE = 2;

/** A struct whose first field is an i8. Reading forgets that, and a plain number would be written as an i32. */
export function withLeadingByte({ field_1, field_2 }: ThriftFields): ThriftStruct {
  return new ThriftStruct([
    [1, BYTE, field_1],
    [2, field_2 ? TRUE : FALSE, field_2],
  ]);
}

/** Field 4 as a list of `count` structs, for a struct that has written fields 1 to 3. */
export function listHeaderAfterField3(count: number): Uint8Array {
  const writer = new ByteWriter(16);
  writer.appendUint8(0x19);
  writer.appendUint8((Math.min(count, 15) << 4) | 0x0c);
  if (count >= 15) writer.appendVarInt(count);
  return new Uint8Array(writer.getBuffer());
}
