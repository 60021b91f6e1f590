import { createHash, type Hash } from 'node:crypto';
import { collect, mapAhead } from '../common/ahead.js';
import { hashValue } from '../common/hash.js';
import type { Sink } from '../storage/sink.js';
import { StagedFile } from '../storage/staged-file.js';
import type { TableSchema } from '../table/columns.js';
import { metadataOf } from '../table/parquet/arrow-hints.js';
import type { EncodedColumn } from '../table/parquet/encode.js';
import { ParquetWriter } from '../table/parquet/writer.js';
import { partPath } from './dataset.js';
import { type BucketEntry, newStamp } from './format.js';
import type { OutputFolder } from './output-folder.js';

export const BUCKETIZE_JOB = 'bucketize';

const SYNCS_AT_ONCE = 8;

export interface BucketGroup {
  path: string;
  columns: EncodedColumn[];
  rows: number;
}

interface OpenBucket {
  path: string;
  rows: number;
  writer: ParquetWriter;
  content: Hash;
}

/**
 * Writes row groups, which come bucket by bucket, to staged files. A bucket's stamp holds only a hash of its content,
 * so the same rows always give the same file, and what was made from it stays valid. A table with no rows gets one
 * empty bucket at `emptyPath`, which carries its schema.
 */
export async function stageBuckets(
  folder: OutputFolder,
  schema: TableSchema,
  groups: AsyncIterable<BucketGroup>,
  emptyPath: string,
): Promise<Array<{ entry: BucketEntry; file: Sink }>> {
  const schemaHash = hashValue([schema.columns.map((column) => column.node), metadataOf(schema)]);
  const unfinished = new Set<Sink>();

  async function open(path: string): Promise<OpenBucket> {
    const writer = new ParquetWriter(
      await StagedFile.create(partPath(folder.path, { path }), folder.lease.staging),
      schema,
    );
    unfinished.add(writer.file);
    return { path, rows: 0, writer, content: createHash('sha256').update(schemaHash) };
  }

  async function* fill(): AsyncGenerator<OpenBucket> {
    let bucket: OpenBucket | undefined;
    for await (const { path, columns, rows } of groups) {
      if (bucket && bucket.path !== path) yield bucket;
      if (bucket?.path !== path) bucket = await open(path);
      for (const chunk of columns.flat()) bucket.content.update(chunk.bytes);
      bucket.rows += rows;
      await bucket.writer.add(columns, rows);
    }
    yield bucket ?? (await open(emptyPath));
  }

  async function finish({ path, rows, writer, content }: OpenBucket): Promise<{ entry: BucketEntry; file: Sink }> {
    const input = content.digest('hex').slice(0, 32);
    await writer.finish(rows, JSON.stringify(newStamp({ job: BUCKETIZE_JOB, input, rows })));
    unfinished.delete(writer.file);
    return { entry: { path, rows, input }, file: writer.file };
  }

  try {
    return await collect(mapAhead(fill(), SYNCS_AT_ONCE, finish));
  } finally {
    for (const file of unfinished) await file.discard();
  }
}
