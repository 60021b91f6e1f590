import { Field, Int32, makeData } from 'apache-arrow';
import type { Batch } from '../table/batch.js';
import type { Column } from '../table/columns.js';
import { Physical, Repetition } from '../table/parquet/schema.js';
import type { BucketEntry, Manifest } from './format.js';

/** The characters that Hive escapes in a folder name, and those that Windows forbids. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: control characters are among them
const UNSAFE = /[\x00-\x1f\x7f"#%'*/:<=>?\\[\]^{|]/g;

export const escapeHive = (text: string): string =>
  text.replace(UNSAFE, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);

export const bucketPath = (column: string, index: number): string => `${escapeHive(column)}=${index}`;

/** The columns that the folder names stand for. */
export const partitionColumns = (manifest: Manifest): Column[] =>
  manifest.partitions.map(({ name }) => ({
    node: { name, repetition: Repetition.optional, physical: Physical.int32, children: [] },
    hint: new Field(name, new Int32(), true),
  }));

/** Those columns for `rows` rows of a bucket. */
export function partitionBatch(manifest: Manifest, entry: BucketEntry, rows: number): Batch {
  const leaves = entry.path.split('/').map((folder) => {
    const data = new Int32Array(rows).fill(Number(folder.slice(folder.indexOf('=') + 1)));
    return [makeData({ type: new Int32(), length: rows, nullCount: 0, data })];
  });
  return { columns: partitionColumns(manifest), leaves, rows };
}
