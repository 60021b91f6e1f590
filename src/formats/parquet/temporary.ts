import { dirname } from 'node:path';
import { mapConcurrent } from '../../common/concurrent.js';
import { StagedFile } from '../../storage/local/staged-file.js';
import type { Batch } from '../../table/batch.js';
import type { TableSchema } from '../../table/columns.js';
import type { ColumnChunk } from './chunk.js';
import { encodeBatch } from './encode.js';
import { ParquetWriter } from './writer.js';

const keepBounds = (chunk: ColumnChunk): ColumnChunk => ({
  ...chunk,
  statistics: chunk.statistics && { ...chunk.statistics, hasNaN: false },
});

/**
 * Writes a work file, with a row group for each batch that has rows. Resolves to the number of rows. A file that DuckDB
 * will read must be `forSql`. The others keep bounds that leave NaN out, since a converted input is known by its footer.
 */
export async function writeTemporary(
  path: string,
  schema: TableSchema,
  batches: Iterable<Batch> | AsyncIterable<Batch>,
  { forSql = false } = {},
): Promise<number> {
  const file = await StagedFile.create(path, dirname(path), { sync: false });
  const writer = new ParquetWriter(file, schema);
  let written = 0;
  try {
    const encode = async (batch: Batch) => ({
      rows: batch.rows,
      columns: batch.rows > 0 ? await encodeBatch(batch) : [],
    });
    for await (const { columns, rows } of mapConcurrent(batches, 2, encode)) {
      if (rows > 0) await writer.add(forSql ? columns : columns.map((chunks) => chunks.map(keepBounds)), rows);
      written += rows;
    }
    await writer.finish(written);
    await file.commit();
    return written;
  } finally {
    await file.discard();
  }
}
