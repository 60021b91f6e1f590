import { bytesAsText } from '../../common/text.js';
import type { ThriftFields } from '../../table/schema.js';
import { footerLength } from './footer.js';
import { readStruct } from './thrift.js';

/** The files whose row groups a `_metadata` file describes. It throws if that is not Parquet. */
export function readListedPaths(file: Uint8Array): string[] {
  const { struct } = readStruct(file.subarray(file.length - 8 - footerLength(file), -8));
  return (struct.field_4 as ThriftFields[]).map((group) => bytesAsText(group.field_1[0].field_1));
}
