import { readFileSync, realpathSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { hashBytes, hashValue } from '../../../common/hash.js';
import { isFile } from '../../../storage/is-file.js';
import { findImports, findRelativeImports, isLocalFile, SCRIPT } from './local-files.js';

export interface CodeHash {
  /** The same wherever the files stand. */
  hash: string;
  /** What the first release made of them, if it left out some. */
  former?: { hash: string; omitted: string[] };
}

/** A module's code: the files that loading it read, and those that they name. Installed packages are left out. */
export class ModuleFiles {
  readonly code: CodeHash;
  readonly #hashes = new Map<string, string>();

  constructor(entry: string, loaded: readonly string[]) {
    const files = new Set([entry, ...loaded.filter(isLocalFile)]);
    const follow = (find: typeof findImports): string => {
      for (const path of files) {
        const bytes = readFileSync(path);
        this.#hashes.set(path, hashBytes(bytes));
        if (SCRIPT.test(path)) for (const file of find(bytes.toString(), path)) files.add(realpathSync(file));
      }
      return hashValue([...this.#hashes].map(([path, hash]) => `${relative(dirname(entry), path)} ${hash}`).sort());
    };
    const [formerHash, count] = [follow(findRelativeImports), files.size];
    const [hash, omitted] = [follow(findImports), [...files].slice(count)];
    this.code = { hash, former: omitted.length > 0 ? { hash: formerHash, omitted } : undefined };
  }

  /** For a file that was imported later: whether the hash stands for it as it is now. */
  check(path: string): 'covered' | 'edited' | 'unknown' {
    if (!isLocalFile(path)) return 'covered';
    if (!this.#hashes.has(path)) return 'unknown';
    return isFile(path) && hashBytes(readFileSync(path)) === this.#hashes.get(path) ? 'covered' : 'edited';
  }
}
