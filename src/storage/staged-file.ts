import { randomUUID } from 'node:crypto';
import { link, rm, writeFile } from 'node:fs/promises';
import { codeOf } from '../common/errors.js';
import * as call from './calls.js';
import { attempt } from './errors.js';
import { dirname, isUrl, join } from './paths.js';
import { copyPermissions } from './permissions.js';
import type { Sink } from './sink.js';

/** The disk is set to work whenever this much has been written, or it would all be waited for at the end. */
const EARLY_SYNC_BYTES = 32 * 2 ** 20;

const objects = () => import('./objects/write.js');

const putInPlace = (stagedPath: string, path: string): Promise<void> =>
  attempt('write', path, async () => {
    await call.makeFolders(dirname(path));
    await copyPermissions(path, stagedPath);
    await call.rename(stagedPath, path);
  });

/** A file written under a name that readers ignore, then synced and renamed, so nobody sees half of it. */
export class StagedFile implements Sink {
  readonly path: string;
  readonly stagedPath: string;
  size = 0;
  readonly #sync: boolean;
  #descriptor?: number;
  #unsynced = 0;
  #syncing?: Promise<void>;
  #writing?: Promise<void>;
  #isCommitted = false;

  private constructor(path: string, stagedPath: string, descriptor: number, sync: boolean) {
    this.#sync = sync;
    this.path = path;
    this.stagedPath = stagedPath;
    this.#descriptor = descriptor;
  }

  /** `stagingFolder` must be on the same file system as `path`. A work file needs no `sync`. */
  static async create(path: string, stagingFolder: string, { sync = true } = {}): Promise<StagedFile> {
    const stagedPath = join(stagingFolder, `${randomUUID()}.tmp`);
    return new StagedFile(path, stagedPath, await attempt('write', path, () => call.open(stagedPath, 'wx')), sync);
  }

  write(pieces: readonly Uint8Array[]): Promise<void> {
    this.#writing = attempt('write', this.path, async () => {
      let left = pieces.filter((piece) => piece.length > 0);
      while (left.length > 0) {
        // A disk that is filling up takes part of a write, and reports the error only on the next.
        let written = await call.write(this.#descriptor as number, left);
        this.#unsynced += written;
        this.size += written;
        left = left.flatMap((piece) => {
          const taken = Math.min(written, piece.length);
          written -= taken;
          return taken < piece.length ? [piece.subarray(taken)] : [];
        });
      }
      if (this.#sync && this.#unsynced >= EARLY_SYNC_BYTES && !this.#syncing) this.#syncEarly();
    });
    return this.#writing;
  }

  /** Syncs and closes the file, which stays staged. */
  finish(): Promise<void> {
    return attempt('write', this.path, async () => {
      await this.#syncing;
      if (this.#sync && this.#descriptor !== undefined) await call.datasync(this.#descriptor);
      await this.#close();
    });
  }

  async commit(): Promise<void> {
    await this.finish();
    await putInPlace(this.stagedPath, this.path);
    this.#isCommitted = true;
  }

  /** Removes the file unless it was committed. */
  async discard(): Promise<void> {
    if (this.#isCommitted) return;
    await Promise.allSettled([this.#writing]);
    await Promise.allSettled([this.#syncing]);
    await this.#close().catch(() => {});
    await rm(this.stagedPath, { force: true }).catch(() => {});
  }

  /** The system tells of a failed write only once, so a sync that fails is kept for `finish`. */
  #syncEarly(): void {
    this.#unsynced = 0;
    this.#syncing = call.datasync(this.#descriptor as number).then(() => {
      this.#syncing = undefined;
    });
    this.#syncing.catch(() => {});
  }

  async #close(): Promise<void> {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) await call.close(descriptor);
  }
}

/** A sink whose file appears whole when it is committed, in a folder or in a store of objects. */
export const stageFile = async (path: string, stagingFolder: string): Promise<Sink> =>
  isUrl(path) ? new (await objects()).ObjectSink(path, stagingFolder) : StagedFile.create(path, stagingFolder);

/** A finished file that waits in a staging folder, and is not yet synced. */
export interface Parked {
  stagedPath: string;
  size: number;
}

/** A sink whose `finish` leaves its file at `stagedPath`, holding nothing open, for `unpark` to give it its name. */
export async function parkFile(path: string, stagingFolder: string): Promise<Sink & Parked> {
  if (!isUrl(path)) return StagedFile.create(path, stagingFolder, { sync: false });
  const stagedPath = join(stagingFolder, `${randomUUID()}.tmp`);
  const sink = new (await objects()).ObjectSink(stagedPath, stagingFolder, path);
  const commit = (): Promise<void> => sink.commit();
  return {
    path,
    stagedPath,
    get size() {
      return sink.size;
    },
    write: (pieces) => sink.write(pieces),
    finish: commit,
    commit,
    discard: () => sink.discard(),
  };
}

export const unpark = async ({ stagedPath, size }: Parked, path: string, stagingFolder: string): Promise<void> =>
  isUrl(path) ? (await objects()).copy(stagedPath, path, size, stagingFolder) : putInPlace(stagedPath, path);

export async function writeAtomically(path: string, text: string, stagingFolder: string): Promise<void> {
  const file = await stageFile(path, stagingFolder);
  try {
    await file.write([Buffer.from(text)]);
    await file.commit();
  } finally {
    await file.discard();
  }
}

/** Writes a file unless it exists. Of several that try at once, one does. */
export async function writeIfAbsent(path: string, text: string, stagingFolder: string): Promise<boolean> {
  if (isUrl(path)) return (await objects()).putIfAbsent(path, text, stagingFolder);
  const staged = join(stagingFolder, `${randomUUID()}.new`);
  await writeAtomically(staged, text, stagingFolder);
  return attempt('write', path, async () => {
    try {
      await call.makeFolders(dirname(path));
      await link(staged, path).catch((error: unknown) =>
        // Some file systems have no links. There a reader may see the file before it is whole.
        codeOf(error) === 'EEXIST' ? Promise.reject(error) : writeFile(path, text, { flag: 'wx' }),
      );
      return true;
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return false;
      throw error;
    } finally {
      await rm(staged, { force: true });
    }
  });
}
