import { dirname } from 'node:path';
import { mapAhead } from '../../common/ahead.js';
import { StagedFile } from '../../storage/staged-file.js';
import type { Batch } from '../batch.js';
import type { TableSchema } from '../columns.js';
import { encodeBatch } from './encode.js';
import { ParquetWriter } from './writer.js';

/** Writes a work file, with a row group for each batch that has rows. Resolves to the number of rows. */
export async function writeTemporary(
  path: string,
  schema: TableSchema,
  batches: Iterable<Batch> | AsyncIterable<Batch>,
): Promise<number> {
  const file = await StagedFile.create(path, dirname(path), { sync: false });
  const writer = new ParquetWriter(file, schema);
  let written = 0;
  try {
    const encode = async (batch: Batch) => ({
      rows: batch.rows,
      columns: batch.rows > 0 ? await encodeBatch(batch) : [],
    });
    for await (const { columns, rows } of mapAhead(batches, 2, encode)) {
      if (rows > 0) await writer.add(columns, rows);
      written += rows;
    }
    await writer.finish(written);
    await file.commit();
    return written;
  } finally {
    await file.discard();
  }
}
