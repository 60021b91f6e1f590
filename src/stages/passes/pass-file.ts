import { randomUUID } from 'node:crypto';
import { mapConcurrent } from '../../common/concurrent.js';
import { throwIfStopped } from '../../common/errors.js';
import { newStamp } from '../../dataset/manifest.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import { writtenFileMeta } from '../../formats/parquet/file-meta.js';
import { type SerializedTable, serializeTable } from '../../formats/parquet/serialize-table.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import { createFile } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { Batch } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import type { ChunkSettings } from '../chunk/plan.js';

export interface PassContext extends WorkContext, Pick<ChunkSettings, 'chunkModel'> {
  /** For the files that later passes read. It exists. */
  folder: string;
}

/** A new name each time, since two attempts at a task may both be alive, and may choose other rows. */
export const newPath = ({ folder }: PassContext): string => join(folder, randomUUID());

/** Writes a row group for each batch, and describes the file for another machine. */
export async function writePassFile(
  columns: readonly Column[],
  batches: AsyncIterable<Batch>,
  context: PassContext,
  compression?: Compression,
): Promise<SerializedTable> {
  const schema = { columns, metadata: new Map(), arrowMetadata: new Map() };
  const file = await createFile(`${newPath(context)}.parquet`, context.folder);
  try {
    const writer = new ParquetWriter(file, schema);
    const encode = async (batch: Batch) => ({ rows: batch.rows, chunks: await encodeBatch(batch, compression) });
    let written = 0;
    for await (const { chunks, rows } of mapConcurrent(batches, 2, encode)) {
      throwIfStopped(context.signal);
      await writer.add(chunks, rows);
      written += rows;
    }
    const stamp = newStamp({ job: 'pass', input: '', rows: written });
    const part = writtenFileMeta(await writer.finish(written, JSON.stringify(stamp)));
    await file.commit();
    return serializeTable({ schema: part.schema, parts: [part] });
  } finally {
    await file.discard();
  }
}
