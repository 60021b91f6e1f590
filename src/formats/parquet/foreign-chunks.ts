// Which column chunks of other writers can go into our files as they are.

import type { Column } from '../../table/columns.js';
import { CODECS, type Compression } from '../../table/compression.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { type LeafPath, leafOf, leafPaths, Physical, repeatDepth } from '../../table/schema.js';
import type { ColumnChunk, EncodedColumn } from './chunk.js';
import { boundsHold, decodeColumns, encodeBatch } from './encode.js';
import { BIT_PACKED, PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY } from './page-format.js';

/** Those that every reader knows. */
const COMMON_CODECS: number[] = [CODECS.none, CODECS.snappy, CODECS.gzip, CODECS.zstd];
const COMMON_ENCODINGS = [PLAIN, PLAIN_DICTIONARY, RLE, BIT_PACKED, RLE_DICTIONARY];

/** Writers leave NaN out of the bounds of floats, and have sorted the other types that are not here in several ways. */
const PLAINLY_ORDERED = {
  physical: [Physical.boolean, Physical.int32, Physical.int64, Physical.bytes] as Array<number | undefined>,
  logical: ['plain', 'string', 'json', 'integer', 'date', 'time', 'timestamp'],
};

/** The chunk with the statistics that can be trusted, or undefined if it needs new pages or new statistics. */
function adoptChunk(chunk: ColumnChunk, path: LeafPath, compression: Compression | undefined): ColumnChunk | undefined {
  const hasCodec = compression ? chunk.codec === CODECS[compression] : COMMON_CODECS.includes(chunk.codec);
  if (!hasCodec || !chunk.encodings.every((encoding) => COMMON_ENCODINGS.includes(encoding))) return undefined;
  // Writers count the nulls in lists differently, and no filter uses their bounds.
  if (repeatDepth(path) > 0) return { ...chunk, statistics: undefined };
  const leaf = leafOf(path);
  const { statistics } = chunk;
  const isPlainlyOrdered =
    PLAINLY_ORDERED.physical.includes(leaf.physical) && PLAINLY_ORDERED.logical.includes(logicalTypeOf(leaf).kind);
  if (!isPlainlyOrdered || statistics?.nulls === undefined) return undefined;
  if (boundsHold(leaf, statistics)) return chunk;
  return leaf.physical === Physical.bytes ? { ...chunk, statistics: { nulls: statistics.nulls } } : undefined;
}

/** One column of another writer's row group, for a file of ours. It is encoded anew only if it has to be. */
export async function adoptColumn(
  column: Column,
  chunks: EncodedColumn,
  rows: number,
  compression: Compression | undefined,
): Promise<EncodedColumn> {
  const adopted = leafPaths(column.node).flatMap((path, leaf) => adoptChunk(chunks[leaf], path, compression) ?? []);
  if (adopted.length === chunks.length && !column.categories) return adopted;
  return (await encodeBatch(await decodeColumns([column], [chunks], rows), compression))[0];
}
