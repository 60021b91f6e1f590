// Some writers keep a list of the files that make up the table. Others in the folder are left over from other writes.
import { mapAll } from '../../common/concurrent.js';
import { failure, tryOr } from '../../common/errors.js';
import { readListedPaths } from '../../formats/parquet/summary.js';
import { readBytes, readText, stat } from '../../storage/files.js';
import { basename, join, shortPath } from '../../storage/paths.js';
import { type Folders, groupByFolder, isPartition, type Nested } from './folders.js';

interface FileList {
  /** The file or folder that holds the list. */
  source: string;
  includes(file: Nested): boolean;
  /** When it was written, if writers may add files and leave it as it is. */
  writtenAt?: number;
}

interface ListFormat {
  /** Whether a list in the folder would speak of the file. */
  covers(file: Nested): boolean;
  read(folder: string, folders: Folders, files: readonly Nested[]): Promise<FileList | undefined>;
}

const inPartitions = ({ between }: Nested): boolean => between.every(isPartition);

function parseList<List>(path: string, text: string | undefined): List {
  try {
    return { ...JSON.parse(text ?? '') };
  } catch (error) {
    const message = `${shortPath(path)} should list the files of a table, but is damaged.`;
    throw failure(message, 'Copy it again, or remove it if all the files are to be read.', error);
  }
}

/** Undefined if the file is missing or is not JSON, since a file of that name may be anyone's. */
async function readIfJson<List>(path: string, folders: Folders): Promise<Partial<List> | undefined> {
  const text = (await folders.has(path)) ? await readText(path) : undefined;
  return tryOr(() => JSON.parse(text ?? ''));
}

/** `save_to_disk` lists its files. `map` and `filter` add others, as they do in the cache of `load_dataset`. */
const huggingFaceDataset: ListFormat = {
  covers: ({ between }) => between.length === 0,
  async read(folder, folders, files) {
    const [info, source] = [join(folder, 'dataset_info.json'), join(folder, 'state.json')];
    if (!files.some(({ name }) => name.endsWith('.arrow')) || !(await folders.has(info))) return undefined;
    const state = await readIfJson<{ _data_files: Array<{ filename: string }> }>(source, folders);
    if (!Array.isArray(state?._data_files))
      return { source: info, includes: ({ name }) => !/^cache-[\da-f]{16}.*\.arrow$|^tmp\w{8}$/.test(name) };
    const names = new Set(state._data_files.map(({ filename }) => filename));
    for (const name of names) {
      if (!(await folders.has(join(folder, name))))
        throw failure(`${shortPath(source)} lists ${name}, which is missing.`, 'Copy or save the dataset again.');
    }
    return { source, includes: ({ name }) => names.has(name) };
  },
};

const huggingFaceSplits: ListFormat = {
  covers: ({ between }) => between.length === 1,
  async read(folder, folders) {
    const source = join(folder, 'dataset_dict.json');
    const splits = (await readIfJson<{ splits: string[] }>(source, folders))?.splits;
    if (!Array.isArray(splits)) return undefined;
    // If a single dataset was saved to the same folder, `load_from_disk` takes that.
    const state = join(folder, 'state.json');
    const hasDataset = (await folders.has(state)) && (await folders.has(join(folder, 'dataset_info.json')));
    return hasDataset
      ? { source: state, includes: () => false }
      : { source, includes: ({ between }) => splits.includes(between[0]) };
  },
};

/** A file for each batch, and now and then one that repeats all before it. */
const sparkStream: ListFormat = {
  covers: inPartitions,
  async read(folder, folders) {
    const source = join(folder, '_spark_metadata');
    if (!(await folders.has(source))) return undefined;
    const batches = (await folders.list(source))
      .filter((name) => /^\d+(\.compact)?$/.test(name))
      .sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10));
    const first = batches.findLastIndex((name) => name.endsWith('.compact'));
    const paths = batches.slice(Math.max(0, first)).map((name) => join(source, name));
    // The paths are absolute and the table may have moved, but each name has a UUID.
    const names = new Set<string>();
    for (const [path, text] of await mapAll(paths, async (each) => [each, await readText(each)] as const)) {
      for (const line of (text ?? '').split('\n').slice(1).filter(Boolean)) {
        const entry = parseList<{ path?: string; action?: string }>(path, line);
        names[entry.action === 'delete' ? 'delete' : 'add'](basename(entry.path ?? ''));
      }
    }
    return { source, includes: ({ name }) => names.has(name) };
  },
};

/** It is often kept inside the stream's output, and its files have no extension. */
const sparkCheckpoint: ListFormat = {
  covers: ({ between, name }) => /^(metadata|offsets|commits|sources|state)$/.test(between[0] ?? name),
  async read(folder, folders) {
    const marks = await Promise.all(['metadata', 'offsets', 'commits'].map((name) => folders.has(join(folder, name))));
    return marks.every(Boolean) ? { source: join(folder, 'commits'), includes: () => false } : undefined;
  },
};

/** Databricks marks the start and the end of each write in every folder, and puts its id in the names of the files. */
const databricksCommits: ListFormat = {
  covers: ({ between, name }) => between.length === 0 && name.startsWith('part-'),
  async read(folder, folders) {
    const markers = (await folders.listIfAllowed(folder)).filter((name) => /^_(started|committed)_\d+$/.test(name));
    if (markers.length === 0) return undefined;
    const paths = markers.filter((name) => name.startsWith('_committed')).map((name) => join(folder, name));
    const commits = await mapAll(paths, async (path) =>
      parseList<{ added?: string[]; removed?: string[] }>(path, (await readText(path)) || '{}'),
    );
    const added = new Set(commits.flatMap((commit) => commit.added ?? []));
    const removed = new Set(commits.flatMap((commit) => commit.removed ?? []));
    const writes = new Set(markers.map((name) => name.split('_')[2]));
    return {
      source: join(folder, '_committed_*'),
      includes: ({ name }) =>
        !removed.has(name) && (added.has(name) || !writes.has(/-tid-(\d+)-/.exec(name)?.[1] ?? '')),
    };
  },
};

/** Dask, pyarrow and old versions of Spark can copy the footers of all files into one. */
const parquetSummary: ListFormat = {
  covers: (file) => inPartitions(file) && /\.(parquet|parq|pq)$/i.test(file.name),
  async read(folder, folders) {
    const source = join(folder, '_metadata');
    const entry = (await folders.has(source)) ? await stat(source) : undefined;
    const bytes = entry?.kind === 'file' ? await readBytes(source) : undefined;
    const paths = bytes ? tryOr(() => readListedPaths(bytes), []) : [];
    // Some writers list whole paths, and some no folders.
    const keyOf = (names: readonly string[]): string =>
      names.filter((name, at) => isPartition(name) || at === names.length - 1).join('/');
    const keys = new Set(paths.map((path) => keyOf(path.split(/[/\\]/))));
    const [sample] = paths;
    if (!entry || !sample || !(await folders.has(join(folder, keyOf(sample.split(/[/\\]/)))))) return undefined;
    return {
      source,
      includes: ({ between, name }) => keys.has(keyOf([...between, name])),
      writtenAt: entry.modifiedAt,
    };
  },
};

const REDSHIFT_PART = /\d{3,4}_part_\d+[^/]*$/;

/** UNLOAD gives the parts and their manifest one prefix, and does not remove the parts of an earlier run. */
const redshiftManifest: ListFormat = {
  covers: (file) => inPartitions(file) && REDSHIFT_PART.test(file.name),
  async read(folder, folders) {
    const lists = new Map<string, Set<string>>();
    for (const name of (await folders.listIfAllowed(folder)).filter((each) => each.endsWith('manifest'))) {
      const manifest = await readIfJson<{ entries: Array<{ url: string }> }>(join(folder, name), folders).catch(
        () => {},
      );
      if (Array.isArray(manifest?.entries))
        lists.set(name.slice(0, -'manifest'.length), new Set(manifest.entries.map(({ url }) => basename(url))));
    }
    return {
      source: join(folder, '*manifest'),
      includes: ({ name }) => lists.get(name.replace(REDSHIFT_PART, ''))?.has(name) ?? true,
    };
  },
};

const FORMATS = [
  huggingFaceDataset,
  huggingFaceSplits,
  sparkStream,
  sparkCheckpoint,
  databricksCommits,
  parquetSummary,
  redshiftManifest,
];

/** The files that one list leaves out. */
export interface Unlisted<File> extends Pick<FileList, 'source' | 'writtenAt'> {
  unlisted: File[];
  includesOthers: boolean;
}

export async function findUnlisted<File extends { path: string }>(
  files: readonly File[],
  folders: Folders,
): Promise<Unlisted<File>[]> {
  const groups = groupByFolder(files, FORMATS, (format, nested) => format.covers(nested));
  const results = await mapAll(groups, async ({ folder, rule, members }) => {
    const list = await rule.read(folder, folders, members);
    const unlisted = members.filter((member) => list?.includes(member) === false).map(({ file }) => file);
    if (!list || unlisted.length === 0) return [];
    return {
      source: shortPath(list.source),
      writtenAt: list.writtenAt,
      unlisted,
      includesOthers: unlisted.length < members.length,
    };
  });
  return results.flat();
}
