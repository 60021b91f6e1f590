import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { mapAll } from '../common/concurrent.js';
import { failure, throwIfStopped, usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import type { InputFile } from '../formats/input/input-file.js';
import { wrapIoError } from '../storage/errors.js';
import { download, openSource, stat } from '../storage/files.js';
import { capabilitiesOf, dirname, displayPath, isLocal, join, splitPath } from '../storage/paths.js';
import type { WorkContext } from '../storage/scratch.js';
import { chooseFiles } from './files/choose.js';
import { selectFolder, selectPattern } from './files/walk.js';
import { parseFolders } from './hive.js';

export const STDIN = '-';

export interface FoundFile extends InputFile {
  /** What the folders between the input and the file say. */
  keys: Map<string, string | null>;
  foundIn?: string;
  /** It was an input itself, and lies in a folder on a disk or in a store of objects. */
  isNamed?: boolean;
  /** Its size and version in the listing that it was found in. */
  listed?: string;
}

/** A shell expands a pattern before we see it, so the folders above an input count too, where they tell files apart. */
export function addDifferingKeys(files: readonly FoundFile[]): void {
  const above = files.map((file) => parseFolders(splitPath(dirname(file.name))));
  const differs = (key: string): boolean => above.some((keys) => keys.get(key) !== above[0].get(key));
  const differing = new Set([...new Set(above.flatMap((keys) => [...keys.keys()]))].filter(differs));
  for (const [index, file] of files.entries())
    file.keys = new Map([...[...above[index]].filter(([key]) => differing.has(key)), ...file.keys]);
}

/** Parquet is read from its end, and types are inferred from all rows, so a pipe is first copied. */
async function drain(input: string, { scratch, signal }: WorkContext): Promise<FoundFile> {
  if (input === STDIN && process.stdin.isTTY)
    throw usageError('The input is stdin, which is a terminal.', 'Pipe a table in, or give a path.');
  const path = join(await scratch(), 'piped');
  const source = input === STDIN ? process.stdin : createReadStream(input);
  await wrapIoError('copy the input to', path, () =>
    pipeline(source, createWriteStream(path), { signal }).finally(() => throwIfStopped(signal)),
  );
  return { path, name: input === STDIN ? 'stdin' : input, keys: new Map() };
}

/** Parquet is read where it is. Other formats are read several times over, so they are first copied. */
async function fetchUnlessParquet(
  file: FoundFile,
  hasRanges: boolean,
  { scratch, signal, onProgress }: WorkContext,
): Promise<FoundFile> {
  if (hasRanges && /\.(parquet|parq|pq)$/i.test(file.name)) return file;
  const source = hasRanges ? await openSource(file.path) : undefined;
  if (source && Buffer.from(await source.read(Math.max(0, source.size - 4), 4)).toString() === 'PAR1') return file;
  onProgress?.({ phase: 'download', subject: file.name, done: 0, total: 0 });
  const path = join(await scratch(), 'fetched');
  await download(file.path, path, signal);
  return { ...file, path };
}

async function search(input: string, isFolder: boolean, hooks: Hooks): Promise<FoundFile[]> {
  const selection = isFolder ? selectFolder(input) : await selectPattern(input);
  if (!selection)
    throw failure(
      `Cannot read ${input}: there is no such ${isLocal(input) ? 'file' : 'object'} or folder.`,
      'Check the path.',
    );
  const chosen = await chooseFiles(input, selection, hooks);
  return chosen.map(({ path, between, size, version }) => ({
    path,
    name: path,
    keys: parseFolders(between),
    foundIn: input,
    listed: version ? `${size}-${version}` : undefined,
  }));
}

/** The files that one input means: a file, a folder, a pattern, a pipe or `-`. The first three may be URLs. */
export async function findFiles(input: string, context: WorkContext): Promise<FoundFile[]> {
  const kind = input === STDIN ? 'other' : (await stat(input))?.kind;
  if (kind === 'other' && isLocal(input)) return [await drain(input, context)];
  const { canList } = capabilitiesOf(input);
  const files =
    kind === 'file' || !canList
      ? [{ path: input, name: displayPath(input), keys: new Map(), isNamed: canList }]
      : await search(input, kind === 'folder', context);
  if (isLocal(input)) return files;
  return mapAll(files, (file) => fetchUnlessParquet(file, kind !== 'other', context), 4);
}
