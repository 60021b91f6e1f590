// DuckDB is shown a remote table as a local copy: its log, and the few files that DuckDB has to read. So it needs no
// credentials, and any key will do; by itself it decodes a percent sign twice.

import { mapAll } from '../../common/concurrent.js';
import { failure } from '../../common/errors.js';
import { download, makeFolder, putFile } from '../../storage/files.js';
import { dirname, isWithin, join } from '../../storage/paths.js';
import { type AddFile, decodePath, keyOf } from './actions.js';
import { commitPath, LOG_FOLDER, type Snapshot } from './log.js';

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
  readonly #snapshot: Snapshot;
  readonly #signal?: AbortSignal;

  private constructor(snapshot: Snapshot, folder: string, signal?: AbortSignal) {
    [this.#snapshot, this.folder, this.#signal] = [snapshot, folder, signal];
  }

  /** Copies the log into `folder`, and the deletion vectors, which DuckDB reads even to list the files. */
  static async open(snapshot: Snapshot, folder: string, signal?: AbortSignal): Promise<TableMirror> {
    const { logFiles, files } = snapshot;
    const mirror = new TableMirror(snapshot, folder, signal);
    await mapAll(logFiles, (path) => mirror.#copy(path.slice(path.lastIndexOf(`/${LOG_FOLDER}/`) + 1)));
    await mapAll(new Set(files.flatMap(deletionVectorPaths)), (path) => mirror.#copy(path));
    return mirror;
  }

  /** Copies some data files, and adds a version that has only those, since DuckDB opens all. Resolves to that version. */
  async keepOnly(kept: readonly AddFile[]): Promise<number> {
    await mapAll(kept, ({ path }) => this.#copy(decodePath(path)), LARGE_FILES_AT_ONCE);
    const { files, version } = this.#snapshot;
    const keys = new Set(kept.map(keyOf));
    const removals = files
      .filter((file) => !keys.has(keyOf(file)))
      .map(({ path, deletionVector }) => JSON.stringify({ remove: { path, deletionVector, dataChange: true } }));
    if (removals.length === 0) return version;
    await putFile(commitPath(this.folder, version + 1), removals.join('\n'));
    return version + 1;
  }

  async #copy(path: string): Promise<void> {
    const { table } = this.#snapshot.log;
    const copy = join(this.folder, path);
    if (!isWithin(copy, this.folder))
      throw failure(
        `The Delta table ${table} names a file outside its folder: ${path}.`,
        'Make a deep clone, and read that.',
      );
    await makeFolder(dirname(copy));
    await download(join(table, path), copy, this.#signal);
  }
}
