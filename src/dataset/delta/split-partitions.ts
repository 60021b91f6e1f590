// Puts the rows of each partition together, so that each gets few files and only one is open at a time. They wait in a
// temporary file, already encoded.

import { getOrInsert, sum } from '../../common/collections.js';
import { failure, throwIfStopped } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import { allocate } from '../../common/memory.js';
import type { ColumnChunk, EncodedGroup } from '../../formats/parquet/chunk.js';
import { decodeColumns } from '../../formats/parquet/encode.js';
import { MIN_GROUP_BYTES, toRowGroups } from '../../formats/parquet/row-groups.js';
import { wrapIoError } from '../../storage/errors.js';
import { TemporaryFile } from '../../storage/local/temporary-file.js';
import type { WorkContext } from '../../storage/scratch.js';
import { appendRow, type Batch, type BatchSpan, byteSize, joinSpans } from '../../table/batch.js';
import { type Column, nameOf } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import { MAX_PARTITIONS, WINDOW_BYTES } from '../../table/limits.js';
import { columnReader } from '../../table/values.js';
import type { AddFile } from './actions.js';
import { partitionText } from './partition-values.js';
import { fieldsOf } from './schema.js';

/** Decoded rows that wait for more of their partition. */
const HELD_BYTES = 4 * WINDOW_BYTES;
const HELD_ROWS = 2 ** 19;

export interface PartitionRows {
  values: AddFile['partitionValues'];
  /** Without the partition columns. */
  groups: AsyncIterable<EncodedGroup>;
}

type SpilledChunk = Omit<ColumnChunk, 'bytes'> & { position: number; length: number };

interface Waiting {
  spans: BatchSpan[];
  spilled: Array<{ columns: SpilledChunk[][]; rows: number }>;
}

interface Splitting extends WorkContext {
  columns: readonly Column[];
  partitionColumns: readonly string[];
  compression?: Compression;
}

const sizeOf = ({ columns }: EncodedGroup): number => sum(columns.flat(), ({ bytes }) => bytes.length);

/** The values of each row's partition, as JSON. */
function keysOf(batch: Batch): string[] {
  const types = fieldsOf(batch.columns).map(({ type }) => type);
  const readers = types.map((_, column) => columnReader(batch, column));
  return Array.from({ length: batch.rows }, (_, row) =>
    JSON.stringify(readers.map((valueAt, column) => partitionText(types[column], valueAt(row)))),
  );
}

/** Within a partition the rows keep their order. */
export async function* splitPartitions(
  groups: AsyncIterable<EncodedGroup>,
  { columns, partitionColumns, compression, scratch, signal, onWarning }: Splitting,
): AsyncGenerator<PartitionRows> {
  const keyPositions = partitionColumns.map((name) => columns.findIndex((column) => nameOf(column) === name));
  const keysIn = <T>(all: readonly T[]): T[] => keyPositions.map((position) => all[position]);
  const restIn = <T>(all: readonly T[]): T[] => all.filter((_, position) => !keyPositions.includes(position));
  const folder = await scratch();
  const file = new TemporaryFile(folder);
  const partitions = new Map<string, Waiting>();
  const waitingOf = (key: string): Waiting => getOrInsert(partitions, key, () => ({ spans: [], spilled: [] }));

  const spill = (waiting: Waiting, group: EncodedGroup): Promise<unknown> =>
    wrapIoError('write in', folder, async () => {
      const store = ({ bytes, ...info }: ColumnChunk) => ({
        ...info,
        position: file.write(bytes),
        length: bytes.length,
      });
      return waiting.spilled.push({ columns: group.columns.map((chunks) => chunks.map(store)), rows: group.rows });
    });
  async function spillSpans(waiting: Waiting): Promise<void> {
    if (waiting.spans.length === 0) return;
    for await (const group of toRowGroups([joinSpans(waiting.spans.splice(0))], compression))
      await spill(waiting, group);
  }
  async function* readBack({ spilled, spans }: Waiting): AsyncGenerator<Batch | EncodedGroup> {
    for (const { columns: stored, rows } of spilled) {
      throwIfStopped(signal);
      const load = ({ position, length, ...info }: SpilledChunk) => ({
        ...info,
        bytes: file.read(position, allocate(length)),
      });
      const group = { columns: stored.map((chunks) => chunks.map(load)), rows };
      yield sizeOf(group) >= MIN_GROUP_BYTES ? group : decodeColumns(restIn(columns), group.columns, rows);
    }
    if (spans.length > 0) yield joinSpans(spans.splice(0));
  }

  try {
    const held = { bytes: 0, rows: 0 };
    for await (const { columns: encoded, rows } of groups) {
      const keys = keysOf(await decodeColumns(keysIn(columns), keysIn(encoded), rows));
      const rest = { columns: restIn(encoded), rows };
      if (sizeOf(rest) >= MIN_GROUP_BYTES && keys.every((key) => key === keys[0])) {
        await spillSpans(waitingOf(keys[0]));
        await spill(waitingOf(keys[0]), rest);
        continue;
      }
      const batch = await decodeColumns(restIn(columns), rest.columns, rows);
      for (const [row, key] of keys.entries()) appendRow(waitingOf(key).spans, batch, row);
      if (partitions.size > MAX_PARTITIONS)
        throw failure(
          `The rows have more than ${formatCount(MAX_PARTITIONS)} values of ${partitionColumns.join(', ')}.`,
          'Partition by a column with fewer.',
        );
      Object.assign(held, { bytes: held.bytes + byteSize(batch), rows: held.rows + rows });
      if (held.bytes < HELD_BYTES && held.rows < HELD_ROWS) continue;
      for (const waiting of partitions.values()) await spillSpans(waiting);
      Object.assign(held, { bytes: 0, rows: 0 });
    }
    const all = [...partitions].map(([key, waiting]) => ({ texts: JSON.parse(key) as Array<string | null>, waiting }));
    for (const name of partitionColumns.filter((_, at) => all.some(({ texts }) => texts[at] === '')))
      onWarning?.(`Delta has no empty text in a partition column, so those rows have a null in "${name}".`);
    for (const { texts, waiting } of all)
      yield {
        values: Object.fromEntries(partitionColumns.map((name, at) => [name, texts[at] || null])),
        groups: toRowGroups(readBack(waiting), compression),
      };
  } finally {
    file.close();
  }
}
