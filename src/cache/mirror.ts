// A remote folder of answers is used through a mirror on this machine. Indexes are downloaded at the start, and a
// segment when an answer in it is first needed. New segments are uploaded whole, each with an index of its own.
import pLimit from 'p-limit';
import { mapAll } from '../common/concurrent.js';
import { tryOr } from '../common/errors.js';
import { hasEnded, thisProcess } from '../common/process-identity.js';
import { copyFile, download, list, readText, remove, stat } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { CacheThread } from './cache-thread.js';
import { INDEX_SUFFIX, TEMPORARY_SUFFIX } from './index-file.js';
import { newFileName, SEGMENT_SUFFIX } from './segment.js';
import { segmentsIn } from './segment-folder.js';
import { PENDING_SUFFIX, SEGMENT_MS } from './segment-log.js';
import type { Needing } from './worker.js';

const DOWNLOADS_AT_ONCE = { segments: 3, indexes: 16 };

/** Copies a finished segment to a folder on any store. Its index goes last, so that none lists what is not there. */
export async function copySegment(thread: CacheThread, segment: string, to: string): Promise<void> {
  const file = segment + SEGMENT_SUFFIX;
  // A prune has removed it.
  if (!(await stat(join(thread.folder, file)))) return;
  const index = join(thread.folder, newFileName() + TEMPORARY_SUFFIX);
  try {
    await Promise.all([
      thread.call('indexSegment', segment, index),
      copyFile(join(thread.folder, file), join(to, file)),
    ]);
    await copyFile(index, join(to, segment + INDEX_SUFFIX));
  } finally {
    await remove(index);
  }
}

export class Mirror {
  readonly remote: string;
  readonly #thread: CacheThread;
  /** So that no file is asked for twice. */
  readonly #inTurn = pLimit(1);
  /** The remote files, as they were last listed. */
  names: string[] = [];

  constructor(remote: string, thread: CacheThread) {
    this.remote = remote;
    this.#thread = thread;
  }

  /** Removes what a prune has removed from the remote folder. Resolves to the segments that dead runs did not upload. */
  async open(): Promise<string[]> {
    const { folder } = this.#thread;
    // Listed first: a segment with no mark was uploaded before this, so the remote listing has it unless it was pruned.
    const local = new Set(await list(folder));
    this.names = await list(this.remote);
    const remote = new Set(segmentsIn(this.names));
    const abandoned: string[] = [];
    for (const segment of segmentsIn(local)) {
      const path = join(folder, segment + SEGMENT_SUFFIX);
      if (local.has(segment + PENDING_SUFFIX)) {
        const text = await readText(join(folder, segment + PENDING_SUFFIX));
        const writer = tryOr(() => JSON.parse(text ?? ''));
        const isOld = Date.now() - ((await stat(path))?.modifiedAt ?? 0) > 2 * SEGMENT_MS;
        if (isOld || (writer && hasEnded(writer, thisProcess()))) abandoned.push(segment);
      } else if (!remote.has(segment)) await remove(path);
    }
    return abandoned;
  }

  /** Takes in what other machines have uploaded or pruned. */
  async relist(): Promise<void> {
    const names = await list(this.remote);
    if (String(names) !== String(this.names)) await this.#thread.call('mirror', names);
    this.names = names;
  }

  async upload(segment: string): Promise<void> {
    await copySegment(this.#thread, segment, this.remote);
    await remove(join(this.#thread.folder, segment + PENDING_SUFFIX));
  }

  /** Makes a call to the thread again and again, and downloads the files that it asks for. */
  fetching<T extends object>(call: () => Promise<Needing<T>>): Promise<T> {
    return this.#inTurn(async () => {
      for (;;) {
        const result = await call();
        if (!('missing' in result)) return result;
        await this.download(result.missing as string[]);
      }
    });
  }

  async download(names: readonly string[]): Promise<void> {
    const fetch = (name: string): Promise<void> =>
      download(join(this.remote, name), join(this.#thread.folder, name)).catch(async (error: unknown) => {
        await this.relist();
        if (this.names.includes(name)) throw error;
      });
    const hasSegments = names.some((name) => name.endsWith(SEGMENT_SUFFIX));
    await mapAll(names, fetch, DOWNLOADS_AT_ONCE[hasSegments ? 'segments' : 'indexes']);
  }
}
