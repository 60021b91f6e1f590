// The live rows of a data file with a deletion vector, or with columns to cast, have to be copied before they are read.
// A cluster's driver only plans with such a file, and leaves the copy to the executor that reads it.

import { sum } from '../../common/collections.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import type { TableSchema } from '../../table/columns.js';
import type { AddFile } from './actions.js';

/** It has the rows and the columns of the copy, and cannot be read. */
export interface DeferredPart extends FileMeta {
  deferred: { table: string; version: number; file: AddFile };
}

export const isDeferred = (part: FileMeta): part is DeferredPart => 'deferred' in part;

export function deferCopy(
  stored: FileMeta,
  { rows, schema }: { rows: number; schema: TableSchema },
  deferred: DeferredPart['deferred'],
): DeferredPart {
  const bytes = (sum(stored.groups, (group) => group.bytes) * rows) / stored.rows;
  return { ...stored, rows, groups: [{ rows, bytes }], schema, deferred };
}
