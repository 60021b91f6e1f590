// The numbers of parquet.thrift that pages are read and written with.

export const PageType = { data: 0, dictionary: 2, dataV2: 3 } as const;

export const PLAIN = 0;
export const RLE = 3;
export const RLE_DICTIONARY = 8;
