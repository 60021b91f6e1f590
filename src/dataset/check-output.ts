import { usageError } from '../common/errors.js';
import { formatList } from '../common/format.js';
import { type OutputSpec, STDOUT } from '../formats/output-formats.js';
import { list, realpath, stat } from '../storage/files.js';
import { capabilitiesOf, displayPath, isWithin } from '../storage/paths.js';
import { readManifest, readStamped, type StampedFile } from './dataset.js';
import { STATE_FOLDER } from './manifest.js';

const CHOOSE_ANOTHER = 'Choose another --output.';
const OR_OVERWRITE = 'Choose another --output, or add --overwrite to replace it.';

export interface Destination {
  output: string;
  overwrite?: boolean;
}

async function refuseOverlap(output: string, inputs: readonly string[]): Promise<void> {
  if (!capabilitiesOf(output).canWrite)
    throw usageError(
      `The output ${displayPath(output)} is a web address, which can only be read.`,
      'Write to a local path, or to s3:// or gs://.',
    );
  const target = await realpath(output);
  for (const input of inputs) {
    const source = await realpath(input);
    const [holds, isInside] = [isWithin(source, target), isWithin(target, source)];
    const relation = holds && isInside ? 'is' : holds ? 'holds' : 'is inside';
    if (holds || isInside)
      throw usageError(`The output ${output} ${relation} the input ${displayPath(input)}.`, CHOOSE_ANOTHER);
  }
}

/** What a folder holds that would be lost to a dataset: nothing if it is one of ours. */
export async function listUnmanagedFiles(folder: string): Promise<string[]> {
  // Listed before the manifest is read, since another shard writes the manifest before anything else.
  const entries = (await list(folder)).filter((name) => name !== STATE_FOLDER);
  return (await readManifest(folder, { toReplace: true })) ? [] : entries;
}

/** Refuses a folder whose content would be lost. Nothing is changed. */
export async function checkOutputFolder({ output, overwrite }: Destination, inputs: readonly string[]): Promise<void> {
  if (output === STDOUT) throw usageError('Buckets cannot go to stdout.', 'Give a folder to --output.');
  await refuseOverlap(output, inputs);
  const kind = (await stat(output))?.kind ?? 'folder';
  if (kind !== 'folder') throw usageError(`The output ${output} is a file, and buckets need a folder.`, CHOOSE_ANOTHER);
  const foreign = await listUnmanagedFiles(output);
  if (foreign.length > 0 && !overwrite)
    throw usageError(`${output} holds files that bucketline did not write: ${formatList(foreign, 3)}.`, OR_OVERWRITE);
}

/**
 * Refuses a file whose content would be lost. Other formats than Parquet have no stamp to tell ours by, so those are replaced.
 * Resolves to the file, if it is a Parquet file of ours.
 */
export async function checkOutputFile(
  { output, format }: OutputSpec,
  overwrite: boolean | undefined,
  inputs: readonly string[],
): Promise<StampedFile | undefined> {
  if (output === STDOUT) return undefined;
  await refuseOverlap(output, inputs);
  const existing = await stat(output);
  if (output.endsWith('/') || (existing && existing.kind !== 'file'))
    throw usageError(
      `The output ${output} is ${existing?.kind === 'other' ? 'not a regular file' : 'a folder'}.`,
      'Give the path of a file, such as out.parquet.',
    );
  if (!existing?.size || format !== 'parquet') return undefined;
  const file = await readStamped(await realpath(output));
  if (file || overwrite) return file;
  throw usageError(`${output} exists, and bucketline did not write it.`, OR_OVERWRITE);
}
