// A few files of a table are enough to show its columns, which spares reading the footer of each.

import { hashValue } from '../common/hash.js';
import type { FileMeta } from '../formats/parquet/file-meta.js';
import type { WorkContext } from '../storage/scratch.js';
import type { TableSchema } from '../table/columns.js';
import type { FoundFile } from './find-files.js';
import type { Partition } from './partitions.js';
import { addFolderColumns, type ReadOptions, readParts } from './read-files.js';
import { unify } from './unify/unify.js';

/** Samples stand for a table only if their schema has the same hash. */
export const hashSchema = ({ columns, mergeId }: TableSchema): string =>
  hashValue([columns.map(({ node, arrowField }) => [node, String(arrowField?.type)]), mergeId]);

/** The files that decide the columns. */
export function chooseSamples(parts: readonly FileMeta[]): FileMeta[] {
  const firstOfKind = new Map(parts.toReversed().flatMap((part) => (part.rows > 0 ? [[part.schema, part]] : [])));
  return [...new Set([...parts.slice(0, 2), ...firstOfKind.values()])];
}

/** Some of the files that were found. The folders of the others still have a say in the partitions' types. */
export async function openSomeFiles(
  found: readonly FoundFile[],
  isWanted: (file: FoundFile, index: number) => boolean,
  reading: ReadOptions,
  context: WorkContext,
): Promise<{ schema: TableSchema; partitions: Partition[]; parts: FileMeta[] }> {
  const [wanted, unread] = [true, false].map((side) => found.filter((file, index) => isWanted(file, index) === side));
  const files = await readParts(wanted, reading, context);
  const partitions = addFolderColumns(files, reading, unread);
  return { ...(await unify(files.map(({ part }) => part))), partitions };
}
