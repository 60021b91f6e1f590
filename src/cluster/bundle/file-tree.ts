import { existsSync, lstatSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { isWithin } from '../../storage/paths.js';

/** One member of an archive. */
export type TarEntry = { name: string } & ({ file: string } | { link: string } | { text: string } | { isFolder: true });

/** Files of this machine that keep their places towards each other, links included, so that imports still resolve. */
export class FileTree {
  readonly #files = new Set<string>();
  readonly #folders = new Set<string>();
  readonly #walked = new Set<string>();
  readonly #links = new Map<string, string>();

  /** A file, or a folder with all in it that `isWanted`. */
  add(path: string, isWanted: (path: string) => boolean = () => true): void {
    const real = this.resolveLinks(path);
    const stats = statSync(real);
    if (stats.isFile()) this.#files.add(real);
    if (!stats.isDirectory() || this.#walked.has(real)) return;
    this.#walked.add(real);
    this.#folders.add(real);
    for (const entry of readdirSync(real, { withFileTypes: true })) {
      const inner = join(real, entry.name);
      if (entry.name === '.git' || !isWanted(inner)) continue;
      if (entry.isFile()) this.#files.add(inner);
      else if (existsSync(inner)) this.add(inner, isWanted);
    }
  }

  /** A folder without its content. */
  addEmptyFolder(folder: string): void {
    this.#folders.add(this.resolveLinks(folder));
  }

  /** The real path, having noted each link on the way to it. */
  resolveLinks(path: string): string {
    const absolute = resolve(path);
    if (this.#walked.has(absolute) || dirname(absolute) === absolute) return absolute;
    const place = join(this.resolveLinks(dirname(absolute)), relative(dirname(absolute), absolute));
    if (!lstatSync(place).isSymbolicLink()) return place;
    this.#links.set(place, realpathSync(place));
    return realpathSync(place);
  }

  /** Puts everything under `prefix`, leaving out the folders that all of it shares. */
  layOut(prefix: string): { members: TarEntry[]; nameOf(path: string): string } {
    const holders = [...this.#files, ...this.#links.keys()].map((path) => dirname(path));
    const places = new Set([...this.#folders, ...holders, ...this.#links.values()]);
    let [root] = this.#folders;
    for (const place of places) while (!isWithin(place, root)) root = dirname(root);
    // Node looks for packages in folders of that name.
    while (root.split(sep).includes('node_modules')) root = dirname(root);
    const nameOf = (path: string): string => [prefix, ...relative(root, path).split(sep)].filter(Boolean).join('/');
    const members: TarEntry[] = [
      ...[...this.#folders].map((path) => ({ name: nameOf(path), isFolder: true as const })),
      ...[...this.#files].map((file) => ({ name: nameOf(file), file })),
      ...[...this.#links].map(([path, real]) => ({ name: nameOf(path), link: relative(dirname(path), real) || '.' })),
    ];
    return { members, nameOf: (path) => nameOf(realpathSync(path)) };
  }
}
