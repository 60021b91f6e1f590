import { getOrInsert } from '../../common/collections.js';
import { list, listAll, stat } from '../../storage/files.js';
import { basename, capabilitiesOf, dirname, resolve } from '../../storage/paths.js';
import type { Entry } from '../../storage/store.js';

const FOLDER: Entry = { kind: 'folder', size: 0, modifiedAt: 0, version: '' };

/** What folders hold, on a disk or in a store of objects. Each is listed at most once. */
export class Folders {
  readonly #names = new Map<string, Set<string>>();
  readonly #objects = new Map<string, Entry>();

  /** The names in the root that begin with the prefix, if only those were listed. */
  #start?: { root: string; names: string[] };

  /** In a store of objects, one listing serves for all the folders under `root` whose names begin with `prefix`. */
  static async under(root: string, prefix = ''): Promise<Folders> {
    const folders = new Folders();
    for (const { path, ...file } of capabilitiesOf(root).hasFolders ? [] : await listAll(root, prefix)) {
      let folder = root;
      const names = path.split('/');
      for (const [depth, name] of names.entries()) {
        folders.#names.set(folder, (folders.#names.get(folder) ?? new Set<string>()).add(name));
        folder = `${folder}/${name}`;
        if (depth === names.length - 1) folders.#objects.set(folder, { kind: 'file', ...file });
      }
    }
    if (prefix && !capabilitiesOf(root).hasFolders) {
      folders.#start = { root, names: [...(folders.#names.get(root) ?? [])] };
      folders.#names.delete(root);
    }
    return folders;
  }

  /** As `list`, but it may leave out the names in the root that lack the prefix. */
  async listCandidates(folder: string): Promise<string[]> {
    return folder === this.#start?.root ? this.#start.names : this.list(folder);
  }

  async list(folder: string): Promise<string[]> {
    const key = resolve('.', folder);
    if (!this.#names.has(key)) this.#names.set(key, new Set(await list(folder)));
    return [...(this.#names.get(key) ?? [])];
  }

  /** A key can be an object and a prefix at once. A link that leads nowhere is a file, so that reading it fails. */
  async describe(path: string): Promise<Entry[]> {
    if (capabilitiesOf(path).hasFolders)
      return [(await stat(path)) ?? { kind: 'file', size: Number.NaN, modifiedAt: 0, version: '' }];
    return [this.#objects.get(path) ?? [], this.#names.has(path) ? FOLDER : []].flat();
  }

  /** False also where asking is forbidden: the right to read a file need not reach to its neighbours. */
  async has(path: string): Promise<boolean> {
    const names = this.#names.get(dirname(path));
    return names ? names.has(basename(path)) : (await stat(path).catch(() => undefined)) !== undefined;
  }

  /** Nothing if the folder is missing or may not be listed. */
  async listIfAllowed(folder: string): Promise<string[]> {
    const isMissing = this.#names.get(dirname(folder))?.has(basename(folder)) === false;
    return isMissing ? [] : this.list(folder).catch(() => []);
  }
}

/** A file as seen from a folder that holds it at some depth. */
export interface Nested {
  between: readonly string[];
  name: string;
}

export const isPartition = (folder: string): boolean => folder.includes('=');

/** Each folder above a file, from the nearest to the root of the disk or the bucket. */
function* foldersAbove(path: string): Generator<[folder: string, file: Nested]> {
  const name = basename(path);
  let between: string[] = [];
  for (let folder = dirname(resolve('.', path)); ; folder = dirname(folder)) {
    yield [folder, { between, name }];
    if (dirname(folder) === folder) return;
    between = [basename(folder), ...between];
  }
}

/** The files that each rule covers, for each folder above them. */
export function groupByFolder<Rule, File extends { path: string }>(
  files: readonly File[],
  rules: readonly Rule[],
  covers: (rule: Rule, nested: Nested, file: File) => boolean,
): Array<{ folder: string; rule: Rule; members: Array<Nested & { file: File }> }> {
  const groups = new Map<string, Array<Array<Nested & { file: File }>>>();
  for (const file of files) {
    for (const [folder, nested] of foldersAbove(file.path)) {
      const byRule = getOrInsert(groups, folder, () => rules.map(() => []));
      const member = { ...nested, file };
      for (const [index, rule] of rules.entries()) if (covers(rule, nested, file)) byRule[index].push(member);
    }
  }
  return [...groups].flatMap(([folder, byRule]) =>
    byRule.flatMap((members, index) => (members.length > 0 ? { folder, rule: rules[index], members } : [])),
  );
}
