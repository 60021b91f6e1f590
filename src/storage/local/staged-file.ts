import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { wrapIoError } from '../errors.js';
import { dirname, join } from '../paths.js';
import type { Sink } from '../store.js';
import * as call from './fs.js';
import { copyPermissions } from './permissions.js';

/** The disk is set to work whenever this much has been written, or it would all be waited for at the end. */
const EARLY_SYNC_BYTES = 32 * 2 ** 20;

export const putInPlace = (stagedPath: string, path: string): Promise<void> =>
  wrapIoError('write', path, async () => {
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
    return new StagedFile(path, stagedPath, await wrapIoError('write', path, () => call.open(stagedPath, 'wx')), sync);
  }

  write(pieces: readonly Uint8Array[]): Promise<void> {
    this.#writing = wrapIoError('write', this.path, async () => {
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
    return wrapIoError('write', this.path, async () => {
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
