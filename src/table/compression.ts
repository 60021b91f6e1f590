/** The codecs that can be written, with their numbers in Parquet. `lz4` is LZ4_RAW. */
export const CODECS = { snappy: 1, zstd: 6, gzip: 2, brotli: 4, lz4: 7, none: 0 } as const;

export type Compression = keyof typeof CODECS;
