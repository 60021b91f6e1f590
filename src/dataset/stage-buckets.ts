import { createHash, type Hash } from 'node:crypto';
import { mapAll } from '../common/concurrent.js';
import { hashValue } from '../common/hash.js';
import { metadataOf } from '../formats/parquet/arrow-schema.js';
import type { EncodedColumn } from '../formats/parquet/chunk.js';
import { ParquetWriter, type WrittenFile } from '../formats/parquet/writer.js';
import { writableStoreFor } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { Sink, Staged } from '../storage/store.js';
import type { TableSchema } from '../table/columns.js';
import { type BucketEntry, newStamp, PART } from './manifest.js';

export const BUCKETIZE_JOB = 'bucketize';

const FINISHES_AT_ONCE = 8;

/** A bucket's file, which is still to be synced and given its name. */
export interface StagedBucket extends Staged {
  entry: BucketEntry;
}

export interface StagingOptions {
  folder: string;
  staging: string;
  /** Is given each finished file, under the name that it will have. */
  onFile?(file: WrittenFile): void;
}

export interface BucketGroup {
  path: string;
  columns: EncodedColumn[];
  rows: number;
}

interface OpenBucket {
  path: string;
  rows: number;
  file: Sink & Staged;
  writer: ParquetWriter;
  content: Hash;
}

/**
 * Writes row groups, which come bucket by bucket, to staged files. A bucket's stamp holds only a hash of its content,
 * so the same rows always give the same file, and what was made from it stays valid. A table with no rows gets one
 * empty bucket at `emptyPath`, which carries its schema.
 */
export async function stageBuckets(
  { folder, staging, onFile }: StagingOptions,
  schema: TableSchema,
  groups: AsyncIterable<BucketGroup>,
  emptyPath: string,
): Promise<StagedBucket[]> {
  const schemaHash = hashValue([schema.columns.map((column) => column.node), metadataOf(schema)]);
  const unfinished = new Set<Sink>();

  async function open(path: string): Promise<OpenBucket> {
    const file = await (await writableStoreFor(folder)).createStaged(join(folder, path, PART), staging);
    unfinished.add(file);
    return {
      path,
      rows: 0,
      file,
      writer: new ParquetWriter(file, schema),
      content: createHash('sha256').update(schemaHash),
    };
  }

  async function* fill(): AsyncGenerator<OpenBucket> {
    let bucket: OpenBucket | undefined;
    for await (const { path, columns, rows } of groups) {
      if (bucket && bucket.path !== path) yield bucket;
      if (bucket?.path !== path) bucket = await open(path);
      for (const chunks of columns) for (const chunk of chunks) bucket.content.update(chunk.bytes);
      bucket.rows += rows;
      await bucket.writer.add(columns, rows);
    }
    yield bucket ?? (await open(emptyPath));
  }

  async function finish({ path, rows, file, writer, content }: OpenBucket): Promise<StagedBucket> {
    const input = content.digest('hex').slice(0, 32);
    const written = await writer.finish(rows, JSON.stringify(newStamp({ job: BUCKETIZE_JOB, input, rows })));
    onFile?.(written);
    unfinished.delete(file);
    return { entry: { path, rows, input }, stagedPath: file.stagedPath, size: file.size };
  }

  try {
    return await mapAll(fill(), finish, FINISHES_AT_ONCE);
  } finally {
    for (const file of unfinished) await file.discard();
  }
}
