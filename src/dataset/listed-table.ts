// Opening a table takes a request for each remote file. A run that has nothing to do can spare those, if the listing is
// the one that its output was made from.

import { hashValue } from '../common/hash.js';
import { indexAsColumn } from '../formats/metadata/range-index.js';
import type { FileMeta } from '../formats/parquet/file-meta.js';
import { isLocal } from '../storage/paths.js';
import type { WorkContext } from '../storage/scratch.js';
import type { TableSchema } from '../table/columns.js';
import type { FoundFile } from './find-files.js';
import type { ListedTable } from './manifest.js';
import type { ReadOptions } from './read-files.js';
import { chooseSamples, hashSchema, openSomeFiles } from './samples.js';

const MAX_SAMPLES = 16;

/** Undefined unless all files are remote, and came with their versions. */
export const hashListing = (files: readonly FoundFile[], { type }: ReadOptions): string | undefined =>
  files.every(({ path, listed }) => listed && !isLocal(path))
    ? hashValue([files.map(({ path, listed, keys }) => [path, listed, [...keys]]), [...(type ?? [])]])
    : undefined;

/** What to record of a table whose parts are the listed files, in their order. */
export function describeListed(
  listing: string,
  files: readonly FoundFile[],
  { schema, parts, id, rows }: { schema: TableSchema; parts: readonly FileMeta[]; id: string; rows: number },
): ListedTable | undefined {
  const isAsListed = parts.every(({ version }, index) => version === files[index].listed);
  // Whether a pandas index has to become a column depends on all files.
  if (!isAsListed || indexAsColumn(schema, parts)) return undefined;
  const samples = chooseSamples(parts).map((part) => parts.indexOf(part));
  return { listing, id, rows, schemaHash: hashSchema(schema), samples: samples.slice(0, MAX_SAMPLES) };
}

/** The columns of a table that was recorded, from its samples. Undefined if those do not show them. */
export async function openListed(
  { samples, schemaHash }: ListedTable,
  files: readonly FoundFile[],
  reading: ReadOptions,
  { scratch, signal }: WorkContext,
): Promise<Awaited<ReturnType<typeof openSomeFiles>> | undefined> {
  const isSample = (_: FoundFile, index: number): boolean => samples.includes(index);
  // Any error and warning comes again when all files are opened.
  const opened = await openSomeFiles(files, isSample, reading, { scratch, signal }).catch(() => undefined);
  return opened && hashSchema(opened.schema) === schemaHash ? opened : undefined;
}
