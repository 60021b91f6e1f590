// A checkpoint has a table's whole state in one Parquet file, so that readers need not replay every commit.
// https://github.com/delta-io/delta/blob/master/PROTOCOL.md#checkpoints-1

import { Bool, DataType, Field, Int32, Int64, List, Map_, Struct, Utf8 } from 'apache-arrow';
import { sum } from '../../common/collections.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import { createFile, writeAtomically } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { nodeOf } from '../../table/arrow/types.js';
import { batchFromValues } from '../../table/shred.js';
import type { Action, Metadata } from './actions.js';
import { commitPath, LOG_FOLDER, type Snapshot } from './log.js';

const DEFAULT_INTERVAL = 10;
const GROUP_ROWS = 8192;
const UNIT_MS: Record<string, number> = { second: 1e3, minute: 6e4, hour: 36e5, day: 864e5, week: 6048e5 };

const [text, int, long, bool] = [new Utf8(), new Int32(), new Int64(), new Bool()];
const struct = (fields: Record<string, DataType>): Struct =>
  new Struct(Object.entries(fields).map(([name, type]) => new Field(name, type, name !== 'key')));
const texts = new List(new Field('element', text, true));
const map = new Map_(new Field('key_value', struct({ key: text, value: text }) as Struct<{ key: Utf8; value: Utf8 }>));
const file = {
  path: text,
  partitionValues: map,
  size: long,
  dataChange: bool,
  deletionVector: struct({ storageType: text, pathOrInlineDv: text, offset: int, sizeInBytes: int, cardinality: long }),
};

const ACTIONS = struct({
  protocol: struct({ minReaderVersion: int, minWriterVersion: int, readerFeatures: texts, writerFeatures: texts }),
  metaData: struct({
    ...{ id: text, name: text, description: text, format: struct({ provider: text, options: map }) },
    ...{ schemaString: text, partitionColumns: texts, createdTime: long, configuration: map },
  }),
  txn: struct({ appId: text, version: long, lastUpdated: long }),
  domainMetadata: struct({ domain: text, configuration: text, removed: bool }),
  add: struct({ ...file, modificationTime: long, stats: text, tags: map }),
  remove: struct({ ...file, deletionTimestamp: long, extendedFileMetadata: bool }),
}).children;

/** A value of the log's JSON as its column takes it, without the fields that a checkpoint does not have. */
function toCell(type: DataType, value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (DataType.isMap(type)) return new Map(Object.entries(value));
  if (!DataType.isStruct(type)) return type === long ? BigInt(value as number) : value;
  return Object.fromEntries(type.children.map(({ name, type }) => [name, toCell(type, Object(value)[name])]));
}

/** A duration that is not understood keeps every tombstone, which is safe. */
function retentionOf({ configuration }: Metadata): number {
  const duration = (configuration['delta.deletedFileRetentionDuration'] ?? '1 week').toLowerCase();
  const parts = [...duration.matchAll(/(\d+)\s*([a-z]+?)s?\b/g)];
  return parts.length > 0 ? sum(parts, ([, count, unit]) => Number(count) * (UNIT_MS[unit] ?? Infinity)) : Infinity;
}

/** A table that asks for another kind of checkpoint is left to the engine that set that. */
export function isCheckpointDue({ configuration }: Metadata, version: number): boolean {
  const is = (key: string, value: string): boolean => configuration[`delta.${key}`]?.toLowerCase() === value;
  const isPlain =
    !is('checkpointPolicy', 'v2') &&
    !is('checkpoint.writeStatsAsStruct', 'true') &&
    !is('checkpoint.writeStatsAsJson', 'false');
  return (
    isPlain && version > 0 && version % (Number(configuration['delta.checkpointInterval']) || DEFAULT_INTERVAL) === 0
  );
}

function actionsOf({ protocol, metadata, transactions, domains, files, tombstones }: Snapshot): Action[] {
  const expiredAt = Date.now() - retentionOf(metadata);
  return [
    { protocol },
    {
      metaData: { ...metadata, format: { provider: metadata.format.provider, options: metadata.format.options ?? {} } },
    },
    ...[...transactions.values()].map((txn) => ({ txn })),
    ...domains.map((domainMetadata) => ({ domainMetadata })),
    ...files.map((add) => ({ add: { ...add, dataChange: false } })),
    ...tombstones
      .filter(({ deletionTimestamp }) => !((deletionTimestamp ?? 0) <= expiredAt))
      .map((remove) => ({ remove: { ...remove, dataChange: false } })),
  ];
}

export async function writeCheckpoint(snapshot: Snapshot, staging: string): Promise<void> {
  const { log, version, files } = snapshot;
  const actions = actionsOf(snapshot);
  const columns = ACTIONS.map((field) => ({ node: nodeOf(field) }));
  const sink = await createFile(commitPath(log.table, version, 'checkpoint.parquet'), staging);
  const writer = new ParquetWriter(sink, { columns, metadata: new Map() });
  try {
    for (let from = 0; from < actions.length; from += GROUP_ROWS) {
      const rows = actions.slice(from, from + GROUP_ROWS);
      const cells = ACTIONS.map(({ name, type }) => rows.map((row) => toCell(type, row[name as keyof Action])));
      await writer.add(await encodeBatch(batchFromValues(columns, cells), 'snappy'), rows.length);
    }
    const { size: sizeInBytes } = await writer.finish(actions.length);
    await sink.commit();
    const pointer = { version, size: actions.length, sizeInBytes, numOfAddFiles: files.length };
    await writeAtomically(join(log.table, LOG_FOLDER, '_last_checkpoint'), `${JSON.stringify(pointer)}\n`, staging);
  } finally {
    await sink.discard();
  }
}
