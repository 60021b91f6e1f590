import { collect, mapAhead } from '../common/ahead.js';
import { failure, throwIfStopped, usageError } from '../common/errors.js';
import { formatList } from '../common/format.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import { describe } from '../storage/files.js';
import { openSource } from '../storage/source.js';
import { nameOf, type TableSchema } from '../table/columns.js';
import { convertToParquet, formatOf, type InputFormat, type TextOptions } from '../table/convert/convert.js';
import { type Part, readPart } from '../table/part.js';
import type { Stored } from '../table/physical-values.js';
import { unify } from '../table/unify.js';
import { type Dataset, openFinished, readManifest } from './dataset.js';
import { addDifferingKeys, type FoundFile, findFiles, STDIN } from './find-files.js';
import { typeFolderValues } from './folder-values.js';
import { folderName } from './hive.js';
import { type Partition, promoter, storedText } from './partitions.js';
import type { Scratch } from './scratch.js';

const FILES_AT_ONCE = 16;

/** Anything that a user can name as input, as Parquet parts with one schema. */
export interface InputTable {
  schema: TableSchema;
  parts: Part[];
  rows: number;
  /** Changes whenever the rows may have. */
  id: string;
  /** The files and folders that an output must keep clear of. */
  roots: string[];
  formats: InputFormat[];
  /** The columns that folder names stand for. */
  partitions: Partition[];
}

export interface Reading extends Pick<TextOptions, 'delimiter' | 'encoding' | 'skip'> {
  headerless?: boolean;
  type?: ReadonlyMap<string, string>;
}

type Loaded = FoundFile & { format: InputFormat; part: Part; values: Array<Stored | null> };

const isOurs = async (input: string): Promise<boolean> =>
  (await describe(input))?.kind === 'folder' && !!(await readManifest(input));

function findKey(keys: Iterable<string>, name: string): string | undefined {
  const alike = [...keys].filter((key) => key.toLowerCase() === name.toLowerCase());
  return alike.includes(name) ? name : alike[0];
}

/** Reads the footers, after turning the files of other formats into Parquet. */
async function readParts(
  files: readonly FoundFile[],
  reading: Reading,
  scratch: Scratch,
  hooks: Hooks,
): Promise<Loaded[]> {
  const typed = await collect(
    mapAhead(files, FILES_AT_ONCE, async (file) => ({ ...file, format: await formatOf(file) })),
  );
  const folderKeys = new Set(files.flatMap((file) => [...file.keys.keys()]));
  const { delimiter, encoding, skip, headerless, type = new Map() } = reading;
  const types = new Map([...type].filter(([name]) => findKey(folderKeys, name) === undefined));
  const others = typed.filter((file) => file.format !== 'parquet');
  if (others.length === 0 && types.size > 0) {
    throw usageError(
      `--type: "${[...types.keys()][0]}" is no column of a text file or a folder name.`,
      'Parquet columns keep their types, so leave it out.',
    );
  }
  if (others.length > 0)
    hooks.onProgress?.({
      phase: 'read',
      subject: formatList(
        others.map(({ name }) => name),
        1,
      ),
      done: 0,
      total: 0,
    });
  const text = { delimiter, encoding, skip, header: !headerless, types };
  const converted =
    others.length > 0 ? await convertToParquet(others, text, { ...hooks, scratch: await scratch() }) : [];
  const paths = new Map(others.map((file, index) => [file, converted[index]]));

  async function load(file: (typeof typed)[number]): Promise<Loaded> {
    throwIfStopped(hooks.signal);
    const part = await readPart(paths.get(file) ?? file.path, file.name);
    if (!paths.has(file)) return { ...file, part, values: [] };
    const original = await openSource(file.path);
    await original.close();
    return {
      ...file,
      part: { ...part, size: original.size, version: hashValue([original.version, text]) },
      values: [],
    };
  }
  return collect(mapAhead(typed, FILES_AT_ONCE, load));
}

/** Makes columns of what the folder names say, except where the files hold that column themselves. */
function promoteKeys(files: Loaded[], { type = new Map() }: Reading): Partition[] {
  const stored = new Set(
    [...new Set(files.map((file) => file.part.schema))].flatMap(({ columns }) => columns.map(nameOf)),
  );
  const names = [...new Set(files.flatMap((file) => [...file.keys.keys()]))].filter(
    (name) => findKey(stored, name) === undefined,
  );
  for (const { keys, part, name } of files) {
    const lost = [...keys.keys()].find((key) => !names.includes(key) && !findKey(part.schema.columns.map(nameOf), key));
    if (lost !== undefined && part.rows > 0) {
      throw failure(
        `"${lost}" is a column of some files, but only in the folder name of ${name}.`,
        'Write all files in one way, or read them apart.',
      );
    }
  }
  const typed = names.map((name) =>
    typeFolderValues(
      name,
      files.map((file) => file.keys.get(name) ?? null),
      type.get(findKey(type.keys(), name) ?? name),
    ),
  );
  const partitions = typed.map(({ partition }) => partition);
  const promote = promoter(partitions);
  for (const [index, file] of files.entries()) {
    file.values = typed.map(({ values }) => values[index]);
    file.part = promote(file.part, file.values);
  }
  return partitions;
}

async function tableOf(parts: Part[], rest: Pick<InputTable, 'roots' | 'formats' | 'partitions'>): Promise<InputTable> {
  const rows = parts.reduce((sum, part) => sum + part.rows, 0);
  const id = hashValue([
    parts.map((part) => [part.id, part.version, part.constants]),
    rest.partitions.map(({ column }) => column.node),
  ]);
  return { ...rest, parts, rows, id, schema: await unify(parts) };
}

async function rootsOf(input: string, files: readonly FoundFile[]): Promise<string[]> {
  if (input === STDIN) return [];
  return (await describe(input)) ? [input] : files.map((file) => file.path);
}

/** Opens files, folders, patterns and pipes as one table, in the order given. */
export async function openInputs(
  inputs: readonly string[],
  reading: Reading,
  scratch: Scratch,
  hooks: Hooks,
): Promise<InputTable> {
  if (inputs.filter((input) => input === STDIN).length > 1)
    throw usageError('stdin can be read only once.', 'Give one -.');
  const found: Array<Dataset | FoundFile[]> = [];
  const roots: string[][] = [];
  for (const input of inputs) {
    const each =
      input !== STDIN && (await isOurs(input)) ? await openFinished(input) : await findFiles(input, scratch, hooks);
    found.push(each);
    roots.push(Array.isArray(each) ? await rootsOf(input, each) : [input]);
  }
  addDifferingKeys(found.flatMap((each) => (Array.isArray(each) ? each : [])));
  const files = await readParts(
    found.flatMap((each) => (Array.isArray(each) ? each : [])),
    reading,
    scratch,
    hooks,
  );
  const partitions = [
    ...promoteKeys(files, reading),
    ...found.flatMap((each) => (Array.isArray(each) ? [] : each.partitions)),
  ];
  let next = 0;
  const parts = found.flatMap((each) =>
    Array.isArray(each) ? each.map(() => files[next++].part) : each.buckets.flatMap((bucket) => bucket.parts),
  );
  const formats = new Set(files.map((file) => file.format));
  if (files.length < parts.length) formats.add('parquet');
  return tableOf(parts, { roots: roots.flat(), formats: [...formats], partitions });
}

/** Another writer's folder, with a bucket for each of its hive folders, or for each file if it has none. */
async function openForeign(folder: string, reading: Reading, scratch: Scratch, hooks: Hooks): Promise<Dataset> {
  const files = await readParts(await findFiles(folder, scratch, hooks), reading, scratch, hooks);
  const keys = [...new Set(files.flatMap((file) => [...file.keys.keys()]))];
  const partitions = promoteKeys(files, reading);
  const table = await tableOf(
    files.map((file) => file.part),
    { roots: [folder], formats: [], partitions },
  );
  const numberName = findKey(table.schema.columns.map(nameOf), 'bucket') ? 'bucketline_bucket' : 'bucket';

  const byPath = new Map<string, Loaded[]>();
  for (const [index, file] of files.entries()) {
    const path =
      keys.map((key) => folderName(key, file.keys.get(key) ?? null)).join('/') || folderName(numberName, String(index));
    if (!byPath.get(path)?.push(file)) byPath.set(path, [file]);
  }
  const buckets = [...byPath].map(([path, members]) => {
    const parts = members.map((file) => file.part);
    const input = hashValue([
      parts.map((part) => [part.id, part.version]),
      table.schema.columns.map((column) => column.node),
    ]);
    return {
      entry: {
        path,
        rows: parts.reduce((sum, part) => sum + part.rows, 0),
        input,
        values: members[0].values.map(storedText),
      },
      id: input,
      parts,
    };
  });
  const origin = hashValue(buckets.map((bucket) => bucket.entry));
  return { folder, schema: table.schema, partitions, buckets, origin, steps: [], madeBy: new Map(), stamps: [] };
}

/** Opens a folder of buckets: a finished dataset of ours, or a hive folder from another writer. */
export async function openBuckets(folder: string, reading: Reading, scratch: Scratch, hooks: Hooks): Promise<Dataset> {
  const isForeign = (await describe(folder))?.kind === 'folder' && !(await readManifest(folder));
  return isForeign ? openForeign(folder, reading, scratch, hooks) : openFinished(folder);
}
