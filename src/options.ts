// The flags of the table commands. Plugins, pipelines and clusters have their own. Help is made from this file, so it imports nothing heavy.

import * as types from './common/option-types.js';
import type { Declarations, Option } from './common/options.js';
import { textOptions } from './common/text.js';
import { OUTPUT_FORMAT_NAMES } from './formats/output-formats.js';
import { embedOptions } from './plugins/embed/options.js';
import { CODECS, type Compression } from './table/compression.js';
import { MAX_PARTITIONS } from './table/limits.js';

const compression = {
  type: types.oneOf(Object.keys(CODECS) as Compression[]),
  placeholder: 'codec',
  help: `${Object.keys(CODECS).join(', ')} (default: snappy, and none for vectors)`,
};
const overwrite = { type: types.toggle, help: 'replace an output that bucketline did not write' };

export const folderOutputOptions = {
  output: {
    type: types.text,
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
    type: types.text,
    placeholder: 'file',
    short: 'o',
    required: true,
    help: 'the file or Delta table to write, or - for stdout',
  },
  format: {
    type: types.oneOf(OUTPUT_FORMAT_NAMES),
    help: `${OUTPUT_FORMAT_NAMES.join(', ')} (default: by extension; jsonl for stdout)`,
  },
  append: { type: types.toggle, help: 'add to a Delta table the rows that were not added before' },
  outputDelimiter: {
    type: types.text,
    placeholder: 'char',
    help: "what separates the fields of a CSV output: ';' or '|'",
  },
  outputDecimal: { type: types.oneOf(['point', 'comma']), help: 'point or comma, in the numbers of a CSV output' },
  bom: { type: types.toggle, help: 'start a CSV file with the mark by which Excel knows UTF-8' },
  escapeFormulas: {
    type: types.toggle,
    default: 'true',
    help: "put no ' before CSV text that a spreadsheet would run, such as =A1",
  },
  unescaped: { type: types.names, help: "put no ' before the CSV text of these columns, such as phone numbers" },
  compression,
  overwrite,
} satisfies Declarations;

/** A trial or a dry run needs no output. */
const optional = <T extends Option>({ required: _, ...option }: T): Omit<T, 'required'> => option;

export const runOutputOptions = {
  ...fileOutputOptions,
  output: {
    ...optional(fileOutputOptions.output),
    help: 'the file or Delta table to write, or - for stdout; a trial needs none',
  },
} satisfies Declarations;

export const enrichOutputOptions = {
  ...folderOutputOptions,
  output: optional(folderOutputOptions.output),
  previousOutput: {
    type: types.texts,
    placeholder: 'dir',
    help: 'another folder that this job wrote, whose answers are used again; may be repeated',
  },
} satisfies Declarations;

const typeOptions = {
  type: { type: types.columnTypes, help: 'the type of a column of a text file or a folder name, such as zip:string' },
} satisfies Declarations;

const tableVersion = { type: types.wholeNumber(0), help: 'the version of a Delta table to read (default: the latest)' };

export const datasetReadOptions = { ...typeOptions, tableVersion } satisfies Declarations;

export const readOptions = {
  delimiter: {
    type: types.text,
    placeholder: 'char',
    help: 'what separates the fields of a CSV input (default: guessed)',
  },
  encoding: { type: types.text, help: 'of a text file, such as windows-1251 (default: guessed)' },
  skip: { type: types.wholeNumber(0), help: 'lines above the header of a CSV file (default: guessed)' },
  headerless: { type: types.toggle, help: 'the first row of a CSV file is data' },
  ...datasetReadOptions,
} satisfies Declarations;

export const rowOptions = {
  columns: { type: types.names, help: 'keep only these columns, in this order' },
  where: {
    type: types.text,
    placeholder: 'sql',
    syntax: 'sql',
    help: "keep the rows that meet a condition in DuckDB's SQL",
  },
  distinctOn: { type: types.names, help: 'keep the first row for each value of these columns' },
  sample: { type: types.wholeNumber(0), help: 'take N rows from all over the table, the same ones each time' },
  seed: { type: types.wholeNumber(0), help: 'chooses another sample (default: 0)' },
  orderBy: { type: types.sortKeys, help: 'sort the rows; equal ones keep their order' },
  limit: { type: types.wholeNumber(0), help: 'then take only the first N rows' },
  minRows: { type: types.wholeNumber(0), help: 'exit 1, and keep the output, if the whole input has fewer rows' },
} satisfies Declarations;

export const chunkOptions = {
  chunk: { type: types.text, placeholder: 'column', help: 'make a row for each piece of this text' },
  chunkSize: { type: types.wholeNumber(1), help: 'most tokens in a piece (default: what suits the model)' },
  chunkOverlap: { type: types.wholeNumber(0), help: 'tokens that a piece repeats from the one before (default: 0)' },
} satisfies Declarations;

export const bucketOptions = {
  bucketSize: { type: types.wholeNumber(1), help: 'rows in a bucket, in order (default: 10000)' },
  buckets: { type: types.wholeNumber(1, MAX_PARTITIONS), help: 'this many buckets, chosen by --hash-by' },
  hashBy: { type: types.names, help: 'columns whose values always go to the same bucket' },
  partitionBy: {
    type: types.names,
    help: 'a bucket for each value of these columns, and a partition in a Delta table',
  },
} satisfies Declarations;

export const bucketColumnOptions = {
  bucketColumn: { type: types.text, default: 'bucket', help: 'the name of the column of bucket numbers' },
} satisfies Declarations;

export const columnOptions = {
  as: { type: types.names, placeholder: 'name', help: 'the name of the new column' },
  prefix: { type: types.text, placeholder: 'text', help: 'put this before the name of every new column, such as v2_' },
  replace: { type: types.toggle, help: 'let the new column take the place of one with its name' },
} satisfies Declarations;

export const limitOptions = {
  rate: { type: types.rate, help: 'most requests, such as 500/min (default: learned from the service)' },
  tokenRate: { type: types.rate, help: 'most tokens, such as 1M/min (default: learned from the service)' },
  quota: {
    type: types.text,
    help: 'share the rates and the budgets over a period with the other runs that give this name',
  },
  concurrency: { type: types.countOrAuto, default: 'auto', help: 'requests in flight' },
  batchSize: { type: types.wholeNumber(1), help: 'most inputs in a request (default: chosen by the plugin)' },
  retries: { type: types.wholeNumber(0), default: '10', help: 'retries of a request that failed; a 429 uses up none' },
  timeout: { type: types.duration(1), help: 'for one request with its body (default: 60s; none for local work)' },
} satisfies Declarations;

export const budgetOptions = {
  dryRun: { type: types.toggle, help: 'count rows, requests, tokens and cost; send and write nothing' },
  offline: { type: types.toggle, help: 'send nothing and need no key; exit 75 if an answer is not stored' },
  maxCost: {
    type: types.limit(types.dollars),
    help: 'stop with exit 75 before spending more in this run, or as in 20/day',
  },
  maxRequests: {
    type: types.limit(types.wholeNumber(0)),
    help: 'stop with exit 75 before sending more in this run, or as in 2500/day',
  },
  maxTime: { type: types.duration(1), help: 'stop with exit 75 within this time, such as 50m' },
  price: { type: types.price, help: 'for a million tokens, or input/output (default: the list price)' },
  maxFailed: { type: types.countOrPercent, default: '0', help: 'failed rows that still count as success' },
} satisfies Declarations;

const cacheDir = {
  type: types.text,
  placeholder: 'dir',
  isPath: true as const,
  help: 'where answers are kept, local or s3:// (default: $BUCKETLINE_CACHE_DIR, else ~/.cache/bucketline)',
};

export const cacheOptions = {
  cacheDir,
  cache: { type: types.toggle, default: 'true', help: 'neither read nor write the cache' },
  refresh: { type: types.toggle, help: 'ask again for every answer' },
  maxAge: { type: types.duration(0), help: 'ask again for answers older than this, such as 30d' },
  everyRow: {
    type: types.toggle,
    help: 'send each row once, even if its input equals another, for calls with side effects',
  },
} satisfies Declarations;

export const engineOptions = { ...columnOptions, ...limitOptions, ...budgetOptions, ...cacheOptions };

export const shardOptions = {
  shard: { type: types.shard, default: '0/1', help: 'do every n-th bucket from i, with 1/n of the rates and budgets' },
} satisfies Declarations;

export const bucketizeOptions = {
  ...folderOutputOptions,
  ...readOptions,
  ...rowOptions,
  ...chunkOptions,
  ...bucketOptions,
  ...bucketColumnOptions,
  ...textOptions,
};

export const enrichOptions = { ...enrichOutputOptions, ...datasetReadOptions, ...shardOptions, ...engineOptions };

export const mergeOptions = {
  ...fileOutputOptions,
  partitionBy: { type: types.names, help: 'partition a Delta table by these columns' },
  ...datasetReadOptions,
  drop: { type: types.names, help: 'leave out these columns' },
} satisfies Declarations;

export const runOptions = {
  ...runOutputOptions,
  ...readOptions,
  ...rowOptions,
  ...chunkOptions,
  ...bucketOptions,
  ...engineOptions,
};

export const inspectOptions = {
  limit: { type: types.wholeNumber(0), help: 'rows to show (default: 5, or 20 with --where or --failed)' },
  columns: { type: types.names, help: 'show only these columns, in full' },
  where: { ...rowOptions.where, help: "show the rows that meet a condition in DuckDB's SQL, in full" },
  failed: { type: types.toggle, help: 'show the rows that failed, in full' },
  ...readOptions,
} satisfies Declarations;

export const searchOptions = {
  top: { type: types.wholeNumber(1), default: '10', help: 'rows to show' },
  where: { ...rowOptions.where, help: "search only the rows that meet a condition in DuckDB's SQL" },
  columns: { type: types.names, help: 'show only these columns (default: all but the vectors)' },
  column: { type: types.text, help: 'the column of vectors, if there are several' },
  tableVersion,
} satisfies Declarations;

const { baseUrl, keyEnv, keyCommand, dimensions, extra } = embedOptions;

/** How the query is embedded, where the table does not say or may not decide. */
export const queryOptions = {
  model: {
    type: types.text,
    placeholder: 'provider:name',
    help: "the table's model; any but a local one must be named",
  },
  ...{ baseUrl, keyEnv, keyCommand, dimensions, extra, cacheDir },
} satisfies Declarations;

export const compileOptions = {
  output: { type: types.text, placeholder: 'file.wasm', short: 'o', required: true, help: 'the module to write' },
} satisfies Declarations;

export const cacheStatsOptions = { cacheDir } satisfies Declarations;

export const cachePruneOptions = {
  olderThan: { type: types.duration(0), help: 'remove answers older than this, such as 90d' },
  job: { type: types.text, placeholder: 'id', help: 'remove only from this job; `cache stats` shows the ids' },
  all: { type: types.toggle, help: 'remove every answer' },
  cacheDir,
} satisfies Declarations;
