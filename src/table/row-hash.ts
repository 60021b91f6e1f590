import { hash } from 'node:crypto';
import { hashBytes } from '../common/hash.js';
import type { Value } from '../common/value.js';
import type { Batch } from './batch.js';
import { columnReader } from './values.js';

/** A cell as text that stays the same when other rows widen its column's type, or add fields to its struct. */
function contentsOf(value: Value): unknown {
  if (typeof value !== 'object' || value === null) return value === null ? null : String(value);
  if (value instanceof Uint8Array) return hashBytes(value);
  if (Array.isArray(value)) return value.map(contentsOf);
  const entries =
    value instanceof Map
      ? [...value]
      : Object.entries(value)
          .filter(([, each]) => each !== null)
          .sort(([a], [b]) => (a < b ? -1 : 1));
  return entries.map(contentsOf);
}

/** Gives the SHA-256 of each row's cells, after `salt`. Stored ids of rows rely on it, so it must not change. */
export function rowHasher(batch: Batch, salt = ''): (row: number) => Buffer {
  const readers = batch.columns.map((_, column) => columnReader(batch, column));
  return (row) => hash('sha256', salt + JSON.stringify(readers.map((read) => contentsOf(read(row)))), 'buffer');
}
