import {
  Compression,
  EnabledStatistics,
  readParquet,
  Table,
  WriterPropertiesBuilder,
  writeParquet,
} from 'parquet-wasm';
import { serve } from '../../common/worker.js';

// A panic is reported through the call that fails, not on the user's terminal.
console.error = () => {};

/** Each wasm call below consumes the object that it is given, so nothing is left to free. */
const api = {
  /** Rows of a Parquet file as one batch in an Arrow IPC stream. */
  decode: (file: Uint8Array, offset: number, limit: number): Uint8Array =>
    readParquet(file, { offset: offset || undefined, limit, batchSize: limit }).intoIPCStream(),

  /** An Arrow IPC stream as a Parquet file of one row group. */
  encode(stream: Uint8Array, compact: boolean): Uint8Array {
    const properties = new WriterPropertiesBuilder()
      .setCompression(compact ? Compression.SNAPPY : Compression.UNCOMPRESSED)
      .setDictionaryEnabled(compact)
      .setStatisticsEnabled(EnabledStatistics.Chunk)
      .setMaxRowGroupSize(2 ** 31)
      .build();
    return writeParquet(Table.fromIPCStream(stream), properties);
  },
};

export type CodecApi = typeof api;
serve(api);
