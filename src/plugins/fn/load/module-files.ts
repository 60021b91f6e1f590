import { readFileSync, realpathSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { hashBytes, hashValue } from '../../../common/hash.js';
import { isFile } from '../../../storage/is-file.js';
import { findImports, findLegacyImports, isLocalFile, SCRIPT } from './local-files.js';

export interface CodeHash {
  /** A hash that does not depend on where the files are. */
  hash: string;
  /** What the first release made of them, if it counted other files. */
  legacy?: { hash: string; omitted: string[] };
}

/** A module's code: the files that loading it read, and those that they name. Installed packages are left out. */
export class ModuleFiles {
  readonly code: CodeHash;
  readonly #hashes: Map<string, string>;

  constructor(entry: string, loaded: readonly string[]) {
    const hashAll = (find: typeof findLegacyImports): { hash: string; files: Map<string, string> } => {
      const files = new Map([entry, ...loaded.filter(isLocalFile)].map((path) => [path, '']));
      for (const path of files.keys()) {
        const bytes = readFileSync(path);
        files.set(path, hashBytes(bytes));
        for (const file of SCRIPT.test(path) ? find(bytes.toString(), path).map((each) => realpathSync(each)) : [])
          if (!files.has(file)) files.set(file, '');
      }
      return {
        hash: hashValue([...files].map(([path, hash]) => `${relative(dirname(entry), path)} ${hash}`).sort()),
        files,
      };
    };
    const [{ hash, files }, legacy] = [hashAll(findImports), hashAll(findLegacyImports)];
    const omitted = [...files.keys()].filter((path) => !legacy.files.has(path));
    this.#hashes = files;
    this.code = { hash, legacy: hash === legacy.hash ? undefined : { hash: legacy.hash, omitted } };
  }

  /** For a file that was imported later: whether the hash stands for it as it is now. */
  check(path: string): 'covered' | 'edited' | 'unknown' {
    if (!isLocalFile(path)) return 'covered';
    if (!this.#hashes.has(path)) return 'unknown';
    return isFile(path) && hashBytes(readFileSync(path)) === this.#hashes.get(path) ? 'covered' : 'edited';
  }
}
