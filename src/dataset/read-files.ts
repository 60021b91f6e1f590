import { mapAll } from '../common/concurrent.js';
import { failure, throwIfStopped, usageError } from '../common/errors.js';
import { formatNames } from '../common/format.js';
import { hashValue } from '../common/hash.js';
import { detectFormat } from '../formats/input/detect-format.js';
import type { InputFormat, TextOptions } from '../formats/input/input-file.js';
import { type FileMeta, readFileMeta } from '../formats/parquet/file-meta.js';
import { withSource } from '../storage/files.js';
import type { WorkContext } from '../storage/scratch.js';
import { nameOf } from '../table/columns.js';
import type { PhysicalValue } from '../table/physical-values.js';
import { checkNamedFiles } from './files/choose.js';
import { compareFiles } from './files/compare-files.js';
import type { FoundFile } from './find-files.js';
import { typeFolderValues } from './partition-types.js';
import { type Partition, partitionColumnAdder } from './partitions.js';

export interface ReadOptions extends Pick<TextOptions, 'delimiter' | 'encoding' | 'skip' | 'outputMark'> {
  headerless?: boolean;
  type?: ReadonlyMap<string, string>;
  tableVersion?: number;
  /** The ids of files to leave out, since the output has their rows. */
  appended?: ReadonlySet<string>;
  /** For one Delta table that other machines will read: see delta/deferred.ts. */
  defersCopies?: boolean;
}

type Loaded = FoundFile & { format: InputFormat; part: FileMeta; values: Array<PhysicalValue | null> };

export function findKey(keys: Iterable<string>, name: string): string | undefined {
  const alike = [...keys].filter((key) => key.toLowerCase() === name.toLowerCase());
  return alike.includes(name) ? name : alike[0];
}

const readVersion = (path: string) => withSource(path, async ({ size, version }) => ({ size, version }));

/** Reads the footers, after turning the files of other formats into Parquet. */
export async function readParts(
  files: readonly FoundFile[],
  readOptions: ReadOptions,
  context: WorkContext,
): Promise<Loaded[]> {
  const typed = await mapAll(files, async (file) => ({ ...file, format: await detectFormat(file) }));
  await checkNamedFiles(
    typed
      .filter((file) => file.isNamed)
      .map(({ name, format }) => ({ path: name, mayBeTableData: format === 'parquet' })),
  );
  const folderKeys = new Set(files.flatMap((file) => [...file.keys.keys()]));
  const { delimiter, encoding, skip, headerless, outputMark, type = new Map() } = readOptions;
  const types = new Map([...type].filter(([name]) => findKey(folderKeys, name) === undefined));
  const others = typed.filter((file) => file.format !== 'parquet');
  if (others.length === 0 && types.size > 0)
    throw usageError(
      `--type: "${[...types.keys()][0]}" is no column of a text file or a folder name.`,
      'Parquet columns keep their types, so leave it out.',
    );
  if (others.length > 0)
    context.onProgress?.({
      phase: 'read',
      subject: formatNames(others, 1),
      done: 0,
      total: 0,
    });
  const parseSettings = { delimiter, encoding, skip, header: !headerless, types, ...(outputMark && { outputMark }) };
  // Taken first, so that a file which is edited while it is read counts as changed the next time.
  const originals = await mapAll(others, ({ path }) => readVersion(path));
  const converter = others.length > 0 ? await import('../formats/input/convert-files.js') : undefined;
  const converted =
    (await converter?.convertFiles(others, parseSettings, { ...context, scratch: await context.scratch() })) ?? [];
  const copies = new Map(others.map((file, index) => [file, { ...originals[index], path: converted[index] }]));

  async function load(file: (typeof typed)[number]): Promise<Loaded> {
    throwIfStopped(context.signal);
    const copy = copies.get(file);
    const part = await readFileMeta(copy?.path ?? file.path, file.name);
    if (!copy) return { ...file, part, values: [] };
    return {
      ...file,
      part: { ...part, size: copy.size, version: hashValue([copy.version, parseSettings]) },
      values: [],
    };
  }
  const loaded = await mapAll(typed, load);
  compareFiles(loaded, context);
  return loaded;
}

/** Makes columns of what the folder names say, except where the files hold that column themselves. */
export function addFolderColumns(
  files: Loaded[],
  { type = new Map() }: ReadOptions,
  unread: readonly FoundFile[] = [],
): Partition[] {
  const all = [...files, ...unread];
  const stored = new Set(
    [...new Set(files.map((file) => file.part.schema))].flatMap(({ columns }) => columns.map(nameOf)),
  );
  const names = [...new Set(all.flatMap((file) => [...file.keys.keys()]))].filter(
    (name) => findKey(stored, name) === undefined,
  );
  for (const { keys, part, name } of files) {
    const lost = [...keys.keys()].find((key) => !names.includes(key) && !findKey(part.schema.columns.map(nameOf), key));
    if (lost !== undefined && part.rows > 0)
      throw failure(
        `"${lost}" is a column of some files, but only in the folder name of ${name}.`,
        'Write all files in one way, or read them apart.',
      );
  }
  const typed = names.map((name) =>
    typeFolderValues(
      name,
      all.map((file) => file.keys.get(name) ?? null),
      type.get(findKey(type.keys(), name) ?? name),
    ),
  );
  const partitions = typed.map(({ partition }) => partition);
  const addPartitions = partitionColumnAdder(partitions);
  for (const [index, file] of files.entries()) {
    file.values = typed.map(({ values }) => values[index]);
    file.part = addPartitions(file.part, file.values);
  }
  return partitions;
}
