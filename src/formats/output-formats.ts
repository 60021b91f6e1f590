// The formats that a table can be written in. Help is made from this file, so it imports nothing heavy.

import { usageError } from '../common/errors.js';
import type { Sink } from '../storage/store.js';
import type { TableSchema } from '../table/columns.js';
import type { Compression } from '../table/compression.js';
import type { TableWriter } from './table-writer.js';

export const STDOUT = '-';

interface WriterOptions {
  output: string;
  compression?: Compression;
}

interface FormatDefinition {
  /** The names that mean this format when `--format` is not given. */
  extension?: RegExp;
  /** The values of `--compression` that the writer implements. Default: all. */
  compressions?: readonly Compression[];
  /** It may go to a terminal, a name in `.gz` asks the writer for gzip, and a named pandas index becomes a column. */
  isText?: boolean;
  /** Without it the format holds Parquet row groups, which are copied from the buckets as they are. */
  createWriter?(sink: Sink, schema: TableSchema, options: WriterOptions): Promise<TableWriter>;
}

const FORMATS = {
  parquet: {},
  jsonl: {
    extension: /\.(jsonl|ndjson)(\.gz)?$/i,
    compressions: ['gzip', 'none'],
    isText: true,
    createWriter: async (sink, _, { compression }) =>
      (await import('./json/write-jsonl.js')).jsonlWriter(sink, compression === 'gzip'),
  },
  arrow: {
    extension: /\.(arrows?|feather|ipc)$/i,
    compressions: ['none'],
    createWriter: async (sink, schema, { output }) =>
      (await import('./arrow/write-arrow.js')).arrowWriter(
        sink,
        schema,
        output === STDOUT || /\.arrows$/i.test(output),
      ),
  },
  delta: { extension: /\.delta\/?$/i, compressions: ['snappy', 'zstd', 'gzip', 'none'] },
} satisfies Record<string, FormatDefinition>;

export type OutputFormat = keyof typeof FORMATS;
export const OUTPUT_FORMATS: Record<OutputFormat, FormatDefinition> = FORMATS;
export const OUTPUT_FORMAT_NAMES = Object.keys(FORMATS) as OutputFormat[];

/** Where and how a table is written. */
export interface OutputSpec extends WriterOptions {
  format: OutputFormat;
  /** Delta only: keep the existing rows. */
  append?: boolean;
}

const UNSUPPORTED_EXTENSIONS = /\.(csv|tsv|json|txt|xlsx?|avro|orc|gz|zst|zip)$/i;

/** Chooses the format, from `--format` or else the output's name, and checks the other flags against it. */
export function resolveOutputSpec(
  options: Omit<OutputSpec, 'format'> & { format?: OutputFormat; overwrite?: boolean },
): OutputSpec {
  const { output, append, overwrite } = options;
  const chosen = options.format ?? OUTPUT_FORMAT_NAMES.find((name) => OUTPUT_FORMATS[name].extension?.test(output));
  if (!chosen && UNSUPPORTED_EXTENSIONS.test(output))
    throw usageError(
      `The name ${output} asks for a format that bucketline does not write.`,
      'End it in .parquet, .jsonl, .jsonl.gz or .arrow, or give --format.',
    );
  const format = chosen ?? (output === STDOUT ? 'jsonl' : 'parquet');
  const { compressions, isText } = OUTPUT_FORMATS[format];
  const compression = options.compression ?? (isText && /\.gz$/i.test(output) ? 'gzip' : undefined);
  if (append && format !== 'delta')
    throw usageError(`--append is not for ${format} output.`, 'Add --format delta, or leave it out.');
  if (append && overwrite) throw usageError('--append and --overwrite contradict each other.', 'Give one of them.');
  if (format === 'delta' && output === STDOUT)
    throw usageError('A Delta table cannot go to stdout.', 'Give a folder to --output.');
  if (compression && compressions && !compressions.includes(compression))
    throw usageError(`--compression ${compression} is not for ${format} output.`, `Give ${compressions.join(' or ')}.`);
  if (output === STDOUT && process.stdout.isTTY && (!isText || compression === 'gzip'))
    throw usageError('The output is binary, and stdout is a terminal.', 'Redirect it, or give a file to --output.');
  return { output, format, compression, append };
}

/** Whether its files are Parquet, as those of a Delta table are. Only they hold a stamp. */
export const isParquet = (format: OutputFormat): boolean => !OUTPUT_FORMATS[format].createWriter;
