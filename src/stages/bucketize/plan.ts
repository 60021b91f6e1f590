import { Field, Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import type { Parsed } from '../../common/options.js';
import { TEXT_COLUMN, textMaker } from '../../common/text.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { Partition } from '../../dataset/partitions.js';
import { withIndexColumn } from '../../dataset/range-index.js';
import { withBucketColumns } from '../../formats/metadata/metadata.js';
import { rangeIndexNames } from '../../formats/metadata/range-index.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import { encodeValues } from '../../formats/parquet/new-columns.js';
import type { bucketizeOptions } from '../../options.js';
import { type Batch, selectColumns } from '../../table/batch.js';
import { describeColumn, findClash, findColumns, refuseConflicts, type TableSchema } from '../../table/columns.js';
import { scalarNode } from '../../table/schema-nodes.js';
import { rowReader } from '../../table/values.js';
import { addedByChunks, type ChunkPlan, type ChunkSettings, planChunks } from '../chunk/plan.js';
import { createPartitioner, type Partitioner } from './partitioners.js';

export type BucketizeSettings = Parsed<typeof bucketizeOptions> & ChunkSettings;

const textColumn = { node: scalarNode(TEXT_COLUMN, 'string'), arrowField: new Field(TEXT_COLUMN, new Utf8(), true) };

export interface BucketPlan {
  partitioner: Partitioner;
  partitions: Partition[];
  schema: TableSchema;
  chunks?: ChunkPlan;
  /** The input's columns to read, or those of its chunks. */
  reads: number[];
  /** The input's columns that those are made from. */
  sources: number[];
  /** The partitioner's key columns, of a batch of `reads`. */
  keysOf(batch: Batch): Batch;
  encode(batch: Batch): Promise<EncodedColumn[]>;
}

const ROW_MOVING_OPTIONS = ['where', 'distinctOn', 'sample', 'orderBy', 'chunk', 'hashBy', 'partitionBy'] as const;

export const movesRows = (options: Partial<BucketizeSettings>): boolean =>
  ROW_MOVING_OPTIONS.some((key) => options[key] !== undefined);

/** The table, with a pandas range index as a column if it cannot stay in the footer, or if one of `names` asks for it. */
export function withNeededIndex(
  table: InputTable,
  options: Partial<BucketizeSettings>,
  names: readonly string[],
): InputTable {
  const indexed = withIndexColumn(table);
  const [index] = rangeIndexNames(indexed.schema);
  const isNamed = [...names, ...(options.columns ?? [])].some((name) => name.toLowerCase() === index?.toLowerCase());
  return isNamed || movesRows(options) || (options.limit ?? table.rows) < table.rows ? indexed : table;
}

/** Works out which columns are read and written, and refuses options that do not fit the table. */
export function planBuckets(table: TableSchema, options: BucketizeSettings): BucketPlan {
  if (options.seed !== undefined && options.sample === undefined)
    throw usageError('--seed has no use without --sample.', "For a model's own seed, give --extra seed=N.");
  const chunks = planChunks(table, options);
  const input = chunks?.schema ?? table;
  const partitioner = createPartitioner(input.columns, options);
  // An index that stays in the footer outlasts --columns, so one that has left it does too.
  const names = options.columns && [...options.columns, ...addedByChunks(chunks), ...rangeIndexNames(input)];
  const wanted = [...new Set(names ? findColumns(input.columns, names, '--columns') : input.columns.keys())];
  const texts = findColumns(input.columns, options.text ?? [], '--text');
  const inFolders = options.partitionBy ? partitioner.keys : [];
  const kept = wanted.filter((position) => !inFolders.includes(position));
  const all = [...new Set([...wanted, ...inFolders])].map((position) => input.columns[position]);
  const added = options.text ? [textColumn] : [];

  if (options.text && findClash(all, TEXT_COLUMN) >= 0)
    throw usageError(
      `--text would add the column "${TEXT_COLUMN}", which the input has.`,
      'Leave it out with --columns, or drop --text.',
    );
  if (!options.text && options.maxChars) throw usageError('--max-chars has no text to clip.', 'Add --text.');
  if (!options.partitionBy && findClash([...all, ...added], options.bucketColumn) >= 0)
    throw usageError(
      `The input already has a column "${options.bucketColumn}".`,
      'Choose another name with --bucket-column.',
    );
  if (kept.length + added.length === 0)
    throw usageError('No column is left for the files to hold.', 'Keep one that --partition-by does not name.');

  const reads = [...new Set([...kept, ...texts, ...partitioner.keys])];
  refuseConflicts(reads.map((position) => input.columns[position]));
  const pick = (batch: Batch, positions: readonly number[]): Batch =>
    selectColumns(
      batch,
      positions.map((position) => reads.indexOf(position)),
    );
  const textColumns = texts.map((position) => describeColumn(input.columns[position]));
  const makeText = textMaker(textColumns, options);
  async function encodeText(batch: Batch): Promise<EncodedColumn[]> {
    if (!options.text) return [];
    const row = rowReader(pick(batch, texts));
    return encodeValues(
      added,
      [Array.from({ length: batch.rows }, (_, index) => makeText(row(index)))],
      options.compression,
    );
  }
  return {
    partitioner,
    // Merging puts a column back where it stood.
    partitions: partitioner.partitions.map((partition) =>
      partition.isNumber ? partition : { ...partition, position: all.indexOf(partition.column) },
    ),
    schema: {
      ...withBucketColumns(input, all),
      columns: [...kept.map((position) => input.columns[position]), ...added],
    },
    chunks,
    reads,
    sources: chunks ? [...new Set([chunks.made[0], ...reads.filter((at) => !chunks.made.includes(at))])] : reads,
    keysOf: (batch) => pick(batch, partitioner.keys),
    encode: async (batch) =>
      (await Promise.all([encodeBatch(pick(batch, kept), options.compression), encodeText(batch)])).flat(),
  };
}
