// The buckets of `bucketize`, made by tasks that each see only some rows. This side handles descriptions of files alone.

import { countRows, getOrInsert, sum } from '../../common/collections.js';
import type { Dataset } from '../../dataset/dataset.js';
import { bucketsInPlace } from '../../dataset/in-place.js';
import type { InputTable } from '../../dataset/inputs.js';
import { withPartitionColumns } from '../../dataset/partitions.js';
import { withoutRange } from '../../formats/metadata/range-index.js';
import { type RowGroupSlice, slicesOf } from '../../formats/parquet/file-meta.js';
import { deserializeTable } from '../../formats/parquet/serialize-table.js';
import { bucketizeOptions } from '../../options.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { Column, TableSchema } from '../../table/columns.js';
import { evenLayout } from '../bucketize/even-ranges.js';
import { createPartitioner, type Partitioner } from '../bucketize/partitioners.js';
import { type BucketizeSettings, planBuckets } from '../bucketize/plan.js';
import { checkSelection } from '../bucketize/select.js';
import { bucketsOfSlices } from '../bucketize/sliced-buckets.js';
import { KEY_COLUMN } from '../bucketize/sort.js';
import type { Move, MovedRows } from './move-rows.js';
import type { PassRunner } from './passes.js';

/** A task's file has a row group for each bucket, and this side hears of them all. So more buckets take a second pass. */
const MAX_FAN_OUT = 256;

/** Of a `run`'s options, only those of `bucketize` are plain data, and a task needs no others. */
function without(settings: BucketizeSettings, keys: ReadonlyArray<keyof typeof bucketizeOptions>): BucketizeSettings {
  const wanted = (key: string): boolean => key in bucketizeOptions && !keys.some((each) => each === key);
  return Object.fromEntries(Object.entries(settings).filter(([key]) => wanted(key))) as BucketizeSettings;
}

const partsOf = (moved: readonly MovedRows[]) => moved.map(({ file }) => deserializeTable(file).parts[0]);

/** Each bucket is its row groups in the file of every task, in the tasks' order. */
function gather(moved: readonly MovedRows[], partitioner: Partitioner, schema: TableSchema, origin: string): Dataset {
  const members = new Map<number, RowGroupSlice[]>();
  for (const [task, part] of partsOf(moved).entries())
    for (const slice of slicesOf(part))
      getOrInsert(members, partitioner.numberOf(moved[task].folders[slice.group]), () => []).push(slice);
  if (members.size === 0) members.set(0, []);
  return bucketsOfSlices(members, partitioner, { schema, partitions: partitioner.partitions, origin });
}

/** The same buckets however many tasks there are, with the rows that `bucketize` would put in them. */
export async function shuffle(
  table: InputTable,
  options: BucketizeSettings,
  origin: string,
  runPass: PassRunner,
  context: WorkContext,
): Promise<Dataset> {
  const plan = planBuckets(table.schema, options);
  const { where, distinctOn, sample, seed, orderBy, limit, buckets, hashBy, partitionBy } = options;
  const arranging = without(options, ['where', 'distinctOn', 'sample', 'seed', 'orderBy', 'limit']);
  const plain = without(arranging, [
    'columns',
    'chunk',
    'chunkSize',
    'chunkOverlap',
    'buckets',
    'hashBy',
    'partitionBy',
  ]);
  const selection = { where, distinctOn, sample, seed, orderBy, limit };
  const isSelective = (where ?? distinctOn ?? sample ?? orderBy) !== undefined;
  if (isSelective) await checkSelection(table.schema, selection, { ...context, scratch: await context.scratch() });

  const ranges = (schema: TableSchema, parts: InputTable['parts'], rows = countRows(parts)): Dataset =>
    bucketsInPlace({ schema, parts, rows }, evenLayout(rows, options), origin);
  const withColumns = (own: readonly Column[]): TableSchema => ({ ...table.schema, columns: own });
  let input = ranges(table.schema, table.parts, isSelective ? table.rows : Math.min(table.rows, limit ?? table.rows));
  let move: Move = { settings: { ...arranging, where } };

  // A sample of the whole is within the samples of its parts.
  if (sample !== undefined && !distinctOn) {
    input = ranges(
      table.schema,
      partsOf(await runPass('move', { settings: { ...plain, where, sample, seed } }, input)),
    );
    selection.where = undefined;
  }
  if (isSelective && (distinctOn ?? sample ?? orderBy ?? limit) !== undefined) {
    const [chosen] = await runPass('choose', { settings: selection }, input);
    move = { settings: arranging, chosen };
    if (orderBy) {
      const rows = sum(chosen.counts, (count) => count);
      const bucketSize = Math.max(evenLayout(rows, options).bucketRows, Math.ceil(rows / MAX_FAN_OUT));
      const settings = { ...plain, orderBy, bucketSize };
      const needed = plan.sources.toSorted((a, b) => a - b).map((position) => table.schema.columns[position]);
      const moved = await runPass(
        'move',
        { settings, chosen, places: 'write' },
        { ...input, schema: withColumns(needed) },
      );
      input = gather(moved, createPartitioner([], settings), withColumns([...needed, KEY_COLUMN]), origin);
      move = { settings: { ...arranging, orderBy }, places: 'read' };
    }
  }

  const groups = (buckets ?? 0) > MAX_FAN_OUT ? MAX_FAN_OUT : undefined;
  let moved = await runPass('move', { ...move, groups }, input);
  if (groups) {
    const stored = plan.reads.map((position) => (plan.chunks?.schema ?? table.schema).columns[position]);
    const grouped = gather(moved, plan.partitioner, withColumns(stored), origin);
    moved = await runPass('move', { settings: { ...plain, buckets, hashBy } }, grouped);
  }

  const schema = withoutRange(plan.schema);
  if (!plan.partitioner.chooser) return ranges(schema, partsOf(moved));
  const all = partitionBy ? { ...schema, columns: withPartitionColumns(schema.columns, plan.partitions) } : schema;
  return { ...gather(moved, plan.partitioner, all, origin), partitions: plan.partitions };
}
