import { bucketize } from '../commands/bucketize.js';
import type { TableSummary } from '../commands/call-options.js';
import { merge } from '../commands/merge.js';
import type { Hooks } from '../common/hooks.js';
import { type Declarations, type Flags, parseOptions } from '../common/options.js';
import { readAppended } from '../dataset/appended.js';
import { WORK_BUCKET_COLUMN } from '../dataset/file-output.js';
import { filterHash } from '../dataset/sources.js';
import { resolveOutputSpec } from '../formats/output-formats.js';
import { chunkOptions, fileOutputOptions, readOptions, rowOptions } from '../options.js';
import { remove } from '../storage/files.js';

export const flagsIn = (flags: Flags, declarations: Declarations): Flags =>
  Object.fromEntries(Object.entries(flags).filter(([name]) => name in declarations));

/** Writes the chosen rows and columns of an input as one table. `folder` holds the buckets meanwhile. */
export async function transform(
  input: readonly string[],
  flags: Flags,
  folder: string,
  hooks: Hooks,
): Promise<TableSummary> {
  const choosing = flagsIn(flags, { ...readOptions, ...rowOptions, ...chunkOptions });
  try {
    const splitting = { ...choosing, ...hooks, input, output: folder, bucketColumn: WORK_BUCKET_COLUMN };
    const target = resolveOutputSpec(parseOptions(fileOutputOptions, flags));
    await bucketize(splitting, await readAppended(target, filterHash([parseOptions(rowOptions, flags)])));
    const joining = { ...flagsIn(flags, fileOutputOptions), ...hooks, input: folder, drop: [WORK_BUCKET_COLUMN] };
    return await merge(joining);
  } finally {
    await remove(folder);
  }
}
