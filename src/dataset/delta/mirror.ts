// DuckDB is shown a remote table as a local copy: its log, and the few files that DuckDB has to read. So it needs no
// credentials, and any key will do; by itself it decodes a percent sign twice.

import { mapAll } from '../../common/concurrent.js';
import { failure } from '../../common/errors.js';
import { download, makeFolder } from '../../storage/files.js';
import { dirname, isWithin, join } from '../../storage/paths.js';
import { type AddFile, decodePath } from './actions.js';
import { LOG_FOLDER, type Snapshot } from './log.js';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const LARGE_FILES_AT_ONCE = 4;

/** None if it is in the log itself. https://github.com/delta-io/delta/blob/master/PROTOCOL.md#derived-fields */
function deletionVectorPaths({ deletionVector: vector }: AddFile): string[] {
  if (vector?.storageType !== 'u') return [];
  const [prefix, id] = [vector.pathOrInlineDv.slice(0, -20), vector.pathOrInlineDv.slice(-20)];
  const words = (id.match(/.{5}/g) ?? []).map((digits) =>
    [...digits].reduce((word, digit) => 85 * word + Z85.indexOf(digit), 0),
  );
  const hex = words.map((word) => word.toString(16).padStart(8, '0')).join('');
  return [`${prefix && `${prefix}/`}deletion_vector_${hex.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')}.bin`];
}

export class TableMirror {
  readonly folder: string;
  readonly #table: string;
  readonly #signal?: AbortSignal;

  private constructor(table: string, folder: string, signal?: AbortSignal) {
    [this.#table, this.folder, this.#signal] = [table, folder, signal];
  }

  /** Copies the log into `folder`. */
  static async open({ log, logFiles }: Snapshot, folder: string, signal?: AbortSignal): Promise<TableMirror> {
    const mirror = new TableMirror(log.table, folder, signal);
    await mapAll(logFiles, (path) => mirror.#copy(path.slice(path.lastIndexOf(`/${LOG_FOLDER}/`) + 1)));
    return mirror;
  }

  /** Copies data files, with their deletion vectors. */
  async add(files: readonly AddFile[]): Promise<void> {
    const paths = new Set(files.flatMap((file) => [decodePath(file.path), ...deletionVectorPaths(file)]));
    await mapAll(paths, (path) => this.#copy(path), LARGE_FILES_AT_ONCE);
  }

  async #copy(path: string): Promise<void> {
    const copy = join(this.folder, path);
    if (!isWithin(copy, this.folder))
      throw failure(
        `The Delta table ${this.#table} names a file outside its folder: ${path}.`,
        'Make a deep clone, and read that.',
      );
    await makeFolder(dirname(copy));
    await download(join(this.#table, path), copy, this.#signal);
  }
}
