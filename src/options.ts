// Every flag of every command, apart from those of the plugins. Help is made from this file, so it imports nothing heavy.
import { OUTPUT_FORMAT_NAMES } from './formats/output-formats.js';
import * as kind from './common/option-types.js';
import type { Declarations } from './common/options.js';
import { textOptions } from './common/text.js';
import { CODECS, type Compression } from './table/compression.js';
import { MAX_PARTITIONS } from './table/limits.js';


const compression = {
  kind: kind.oneOf(Object.keys(CODECS) as Compression[]),
  placeholder: 'codec',
  help: `${Object.keys(CODECS).join(', ')} (default: snappy, and none for vectors)`,
};
const overwrite = { kind: kind.toggle, help: 'replace an output that bucketline did not write' };

export const folderOutputOptions = {
  output: {
    kind: kind.word,
    placeholder: 'dir',
    short: 'o',
    required: true,
    help: 'the folder to write the buckets to',
  },
  compression,
  overwrite,
} satisfies Declarations;

export const fileOutputOptions = {
  output: {
    kind: kind.word,
    placeholder: 'file',
    short: 'o',
    required: true,
    help: 'the file or Delta table to write, or - for stdout',
  },
  format: {
    kind: kind.oneOf(OUTPUT_FORMAT_NAMES),
    help: `${OUTPUT_FORMAT_NAMES.join(', ')} (default: by extension; jsonl for stdout)`,
  },
  append: { kind: kind.toggle, help: 'add the rows to a Delta table, unless this input was added before' },
  compression,
  overwrite,
} satisfies Declarations;

export const typeOptions = {
  type: { kind: kind.columnTypes, help: 'the type of a column of a text file or a folder name, such as zip:string' },
} satisfies Declarations;

const tableVersion = { kind: kind.wholeNumber(0), help: 'the version of a Delta table to read (default: the latest)' };

export const folderReadOptions = { ...typeOptions, tableVersion } satisfies Declarations;

export const readOptions = {
  delimiter: {
    kind: kind.word,
    placeholder: 'char',
    help: 'what separates the fields of a CSV file (default: guessed)',
  },
  encoding: { kind: kind.word, help: 'of a text file, such as windows-1251 (default: guessed)' },
  skip: { kind: kind.wholeNumber(0), help: 'lines above the header of a CSV file (default: guessed)' },
  headerless: { kind: kind.toggle, help: 'the first row of a CSV file is data' },
  ...folderReadOptions,
} satisfies Declarations;

export const rowOptions = {
  columns: { kind: kind.names, help: 'keep only these columns, in this order' },
  where: { kind: kind.word, placeholder: 'sql', syntax: 'sql', help: "keep the rows that meet a condition in DuckDB's SQL" },
  distinctOn: { kind: kind.names, help: 'keep the first row for each value of these columns' },
  orderBy: { kind: kind.sortKeys, help: 'sort the rows; equal ones keep their order' },
  limit: { kind: kind.wholeNumber(0), help: 'then take only the first N rows' },
} satisfies Declarations;

export const bucketOptions = {
  bucketSize: { kind: kind.wholeNumber(1), help: 'rows in a bucket, in order (default: 10000)' },
  buckets: { kind: kind.wholeNumber(1, MAX_PARTITIONS), help: 'this many buckets, chosen by --hash-by' },
  hashBy: { kind: kind.names, help: 'columns whose values always go to the same bucket' },
  partitionBy: { kind: kind.names, help: 'a bucket for each value of these columns' },
} satisfies Declarations;

export const bucketColumnOptions = {
  bucketColumn: { kind: kind.word, default: 'bucket', help: 'the name of the column of bucket numbers' },
} satisfies Declarations;

export const columnOptions = {
  as: { kind: kind.names, placeholder: 'name', help: 'the name of the new column' },
  replace: { kind: kind.toggle, help: 'let the new column take the place of one with its name' },
} satisfies Declarations;

export const limitOptions = {
  rate: { kind: kind.rate, help: 'most requests, such as 500/min (default: learned from the service)' },
  tokenRate: { kind: kind.rate, help: 'most tokens, such as 1M/min (default: learned from the service)' },
  concurrency: { kind: kind.countOrAuto, default: 'auto', help: 'requests in flight' },
  batchSize: { kind: kind.wholeNumber(1), help: 'most inputs in a request (default: chosen by the plugin)' },
  retries: { kind: kind.wholeNumber(0), default: '10', help: 'retries of a request that failed; a 429 uses up none' },
  timeout: { kind: kind.duration(1), help: 'for one request with its body (default: 60s; none for local work)' },
} satisfies Declarations;

export const budgetOptions = {
  dryRun: { kind: kind.toggle, help: 'count rows, requests, tokens and cost; send and write nothing' },
  maxCost: { kind: kind.dollars, help: 'stop with exit 75 before spending more in this run' },
  maxRequests: { kind: kind.wholeNumber(0), help: 'stop with exit 75 before sending more in this run' },
  maxTime: { kind: kind.duration(1), help: 'stop with exit 75 within this time, such as 50m' },
  price: { kind: kind.price, help: 'for a million tokens, or input/output (default: the list price)' },
  maxFailed: { kind: kind.countOrPercent, default: '0', help: 'failed rows that still count as success' },
} satisfies Declarations;

const cacheDir = {
  kind: kind.word,
  placeholder: 'dir',
  isPath: true as const,
  help: 'where answers are kept (default: $BUCKETLINE_CACHE_DIR, else ~/.cache/bucketline)',
};

export const cacheOptions = {
  cacheDir,
  cache: { kind: kind.toggle, default: 'true', help: 'neither read nor write the cache' },
  refresh: { kind: kind.toggle, help: 'ask again for every answer' },
  maxAge: { kind: kind.duration(0), help: 'ask again for answers older than this, such as 30d' },
  everyRow: { kind: kind.toggle, help: 'send equal inputs once for each row, for calls with side effects' },
} satisfies Declarations;

export const engineOptions = { ...columnOptions, ...limitOptions, ...budgetOptions, ...cacheOptions };

export const shardOptions = {
  shard: { kind: kind.shard, default: '0/1', help: 'do every n-th bucket from i, with 1/n of the rates and budgets' },
} satisfies Declarations;

export const bucketizeOptions = {
  ...folderOutputOptions,
  ...readOptions,
  ...rowOptions,
  ...bucketOptions,
  ...bucketColumnOptions,
  ...textOptions,
};

export const enrichOptions = { ...folderOutputOptions, ...folderReadOptions, ...shardOptions, ...engineOptions };

export const mergeOptions = {
  ...fileOutputOptions,
  ...folderReadOptions,
  drop: { kind: kind.names, help: 'leave out these columns' },
} satisfies Declarations;

export const runOptions = { ...fileOutputOptions, ...readOptions, ...rowOptions, ...bucketOptions, ...engineOptions };

export const inspectOptions = {
  limit: { kind: kind.wholeNumber(0), default: '5', help: 'rows to show' },
  columns: { kind: kind.names, help: 'show only these columns' },
  ...readOptions,
} satisfies Declarations;

export const compileOptions = {
  output: { kind: kind.word, placeholder: 'file.wasm', short: 'o', required: true, help: 'the module to write' },
} satisfies Declarations;

export const cacheStatsOptions = { cacheDir } satisfies Declarations;

export const cachePruneOptions = {
  olderThan: { kind: kind.duration(0), help: 'remove answers older than this, such as 90d' },
  job: { kind: kind.word, placeholder: 'id', help: 'remove only from this job; `cache stats` shows the ids' },
  all: { kind: kind.toggle, help: 'remove every answer' },
  cacheDir,
} satisfies Declarations;
