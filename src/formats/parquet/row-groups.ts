import { mapConcurrent } from '../../common/concurrent.js';
import type { Batch } from '../../table/batch.js';
import type { Compression } from '../../table/compression.js';
import { RowGroupBuilder } from '../../table/row-group-builder.js';
import type { EncodedGroup } from './chunk.js';
import { encodeBatch } from './encode.js';

/** Rows of fewer bytes than this are joined with the next, since many small row groups make a file slow to read. */
export const MIN_GROUP_BYTES = 2 ** 20;
const JOINED_ROWS = 131_072;

/** The row groups of a whole table. Those that come encoded stay as they are, and the batches between them are joined. */
export function toRowGroups(
  groups: Iterable<Batch> | AsyncIterable<Batch | EncodedGroup>,
  compression: Compression | undefined,
): AsyncGenerator<EncodedGroup> {
  async function* joined(): AsyncGenerator<Batch | EncodedGroup> {
    const small = new RowGroupBuilder(JOINED_ROWS);
    for await (const group of groups) {
      if ('leaves' in group) yield* small.add(group);
      else yield* [...small.flush(), group];
    }
    yield* small.flush();
  }
  return mapConcurrent(joined(), 2, async (group) =>
    'leaves' in group ? { columns: await encodeBatch(group, compression), rows: group.rows } : group,
  );
}
