// The formats that a table can be written in. Help is made from this file, so it imports nothing heavy.

import { usageError } from '../common/errors.js';
import type { Sink } from '../storage/store.js';
import type { TableSchema } from '../table/columns.js';
import type { Compression } from '../table/compression.js';
import type { CsvOptions } from './csv/write-csv.js';
import type { TableWriter } from './table-writer.js';
import type { TableView } from './terminal/render-rows.js';
import type { TextFormat } from './text-writer.js';

export const STDOUT = '-';

interface WriterOptions extends CsvOptions {
  output: string;
  compression?: Compression;
  view?: TableView;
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

const textFormat = (
  extension: RegExp,
  load: (schema: TableSchema, options: WriterOptions) => Promise<TextFormat>,
): FormatDefinition => ({
  extension,
  compressions: ['gzip', 'none'],
  isText: true,
  createWriter: async (sink, schema, options) =>
    (await import('./text-writer.js')).textWriter(sink, await load(schema, options), options.compression === 'gzip'),
});

const separatedBy = (delimiter: string) => async (schema: TableSchema, options: WriterOptions) =>
  (await import('./csv/write-csv.js')).csvFormat(schema, options.outputDelimiter ?? delimiter, options);

const FORMATS = {
  parquet: {},
  jsonl: textFormat(/\.(jsonl|ndjson)(\.gz)?$/i, async () => (await import('./json/write-json.js')).jsonLines),
  json: textFormat(/\.json(\.gz)?$/i, async () => (await import('./json/write-json.js')).jsonArray()),
  csv: textFormat(/\.csv(\.gz)?$/i, separatedBy(',')),
  tsv: textFormat(/\.tsv(\.gz)?$/i, separatedBy('\t')),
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
  table: {
    compressions: ['none'],
    isText: true,
    createWriter: async (sink, schema, { view }) =>
      (await import('./terminal/write-table.js')).tableWriter(sink, schema, view),
  },
} satisfies Record<string, FormatDefinition>;

export type OutputFormat = keyof typeof FORMATS;
export const OUTPUT_FORMATS: Record<OutputFormat, FormatDefinition> = FORMATS;
export const OUTPUT_FORMAT_NAMES = Object.keys(FORMATS) as OutputFormat[];

/** Where and how a table is written. */
export interface OutputSpec extends WriterOptions {
  format: OutputFormat;
  /** Delta only: keep the existing rows. */
  append?: boolean;
  /** Delta only: the partition columns of a table that is made or replaced. */
  partitionBy?: readonly string[];
  /** Takes the rows in place of the format's own writer. */
  writer?: TableWriter;
}

/** For rows that nobody has named a place or a format for. */
export const screenFormat = (): OutputFormat => (process.stdout.isTTY ? 'table' : 'jsonl');

/** Undefined for a format of Parquet row groups. */
export const createWriter = async (
  sink: Sink,
  schema: TableSchema,
  spec: OutputSpec,
): Promise<TableWriter | undefined> => spec.writer ?? OUTPUT_FORMATS[spec.format].createWriter?.(sink, schema, spec);

const UNSUPPORTED_EXTENSIONS = /\.(txt|xlsx?|avro|orc|gz|zst|zip)$/i;

/** Chooses the format, from `--format` or else the output's name, and checks the other flags against it. */
export function resolveOutputSpec(
  options: Omit<OutputSpec, 'format'> & { format?: OutputFormat; overwrite?: boolean; minRows?: number },
): OutputSpec {
  const { output, append, overwrite, outputDelimiter, outputDecimal, bom, escapeFormulas, unescaped } = options;
  const chosen = options.format ?? OUTPUT_FORMAT_NAMES.find((name) => OUTPUT_FORMATS[name].extension?.test(output));
  if (!chosen && UNSUPPORTED_EXTENSIONS.test(output))
    throw usageError(
      `The name ${output} asks for a format that bucketline does not write.`,
      /\.xlsx?$/i.test(output)
        ? 'For Excel, end it in .csv and add --bom.'
        : 'End it in .parquet, .csv, .tsv, .json, .jsonl or .arrow, or give --format.',
    );
  const format = chosen ?? (output === STDOUT ? 'jsonl' : 'parquet');
  const { compressions, isText } = OUTPUT_FORMATS[format];
  const compression = options.compression ?? (isText && /\.gz$/i.test(output) ? 'gzip' : undefined);
  if (append && format !== 'delta')
    throw usageError(`--append is not for ${format} output.`, 'Add --format delta, or leave it out.');
  const csvFlags = {
    '--output-delimiter': outputDelimiter,
    '--output-decimal': outputDecimal,
    '--bom': bom,
    '--unescaped': unescaped,
  };
  const [csvFlag] =
    Object.entries({ ...csvFlags, '--no-escape-formulas': escapeFormulas === false }).find(([, is]) => is) ?? [];
  if (csvFlag && format !== 'csv' && format !== 'tsv')
    throw usageError(`${csvFlag} is not for ${format} output.`, 'Write CSV or TSV, or leave it out.');
  if (outputDelimiter !== undefined && !/^[,;|]$/.test(outputDelimiter))
    throw usageError(
      `--output-delimiter: "${outputDelimiter}" is not ',', ';' or '|'.`,
      'For tabs, give --format tsv.',
    );
  if (append && overwrite) throw usageError('--append and --overwrite contradict each other.', 'Give one of them.');
  if (append && options.minRows !== undefined)
    throw usageError('--min-rows is not for --append, which reads only new rows and replaces none.', 'Leave it out.');
  if (format === 'delta' && output === STDOUT)
    throw usageError('A Delta table cannot go to stdout.', 'Give a folder to --output.');
  if (compression && compressions && !compressions.includes(compression))
    throw usageError(`--compression ${compression} is not for ${format} output.`, `Give ${compressions.join(' or ')}.`);
  if (output === STDOUT && process.stdout.isTTY && (!isText || compression === 'gzip'))
    throw usageError('The output is binary, and stdout is a terminal.', 'Redirect it, or give a file to --output.');
  return {
    output,
    format,
    compression,
    append,
    partitionBy: options.partitionBy,
    outputDelimiter,
    outputDecimal,
    bom,
    escapeFormulas,
    unescaped,
  };
}

/** Undefined unless the output is CSV or TSV. */
export function decimalMarkOf({ format, outputDecimal }: OutputSpec): '.' | ',' | undefined {
  if (format !== 'csv' && format !== 'tsv') return undefined;
  return outputDecimal === 'comma' ? ',' : '.';
}

/** Whether its files are Parquet, as those of a Delta table are. Only they hold a stamp. */
export const isParquet = (format: OutputFormat): boolean => !OUTPUT_FORMATS[format].createWriter;
