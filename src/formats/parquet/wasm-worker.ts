import {
  Compression,
  EnabledStatistics,
  readParquet,
  Table,
  WriterPropertiesBuilder,
  writeParquet,
} from 'parquet-wasm';
import { free } from '../../common/memory.js';
import { serve } from '../../common/worker.js';

// A panic is reported through the call that fails, not on the user's terminal.
console.error = () => {};

const CODECS = {
  snappy: Compression.SNAPPY,
  zstd: Compression.ZSTD,
  gzip: Compression.GZIP,
  brotli: Compression.BROTLI,
  lz4: Compression.LZ4_RAW,
  none: Compression.UNCOMPRESSED,
};

/** Each wasm call below consumes the object that it is given, so none is left in its memory. */
const api = {
  /** Rows of a Parquet file as one batch in an Arrow IPC stream. */
  decode(file: Uint8Array, offset: number, limit: number): Uint8Array {
    const table = readParquet(file, { offset: offset || undefined, limit, batchSize: limit });
    free(file);
    return table.intoIPCStream();
  },

  /** An Arrow IPC stream as a Parquet file of one row group. */
  encode(stream: Uint8Array, compression: keyof typeof CODECS, useDictionary: boolean): Uint8Array {
    const properties = new WriterPropertiesBuilder()
      .setCompression(CODECS[compression])
      .setDictionaryEnabled(useDictionary)
      .setStatisticsEnabled(EnabledStatistics.Chunk)
      .setMaxRowGroupSize(2 ** 31)
      .build();
    const table = Table.fromIPCStream(stream);
    free(stream);
    return writeParquet(table, properties);
  },
};

export type ParquetWasmApi = typeof api;
serve(api);
