import { access, constants, mkdir } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { messageOf, tryOr } from '../common/errors.js';
import { putFile, stat } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { AnswerStore, Hit, SavedKey } from './answer-store.js';
import { CacheThread, cacheError } from './cache-thread.js';
import { type Digest, digestOf } from './keys.js';
import { workingFolder } from './location.js';
import { copySegment, Mirror } from './mirror.js';
import { packKeys, unpack } from './packed.js';
import { SegmentLog } from './segment-log.js';
import type { Needing } from './worker.js';

/** With the time that an upload takes, a machine that dies loses less than half a minute. */
const UPLOAD_MS = 15_000;
export const JOB_FILE = 'job.json';

/** What `cache stats` says of a namespace. */
export interface JobDescription {
  label: string;
  details?: string;
  /** The name of the first output that it was used for. */
  output?: string;
}

export interface SegmentStoreOptions {
  /** Holds a folder for each namespace, on any store. */
  root: string;
  namespace: string;
  /** This machine's cache folder, for the mirror of a remote root. */
  home: string;
  isReadOnly?: boolean;
  description?: JobDescription;
  /** Another root, which gets copies of new segments while the run goes on and if it stops, unless they are uploaded. */
  backup?: string;
  /** A file of the first release, which is read in place of the folder. */
  sqliteFile?: string;
  warn?(message: string): void;
}

interface Saving {
  digests: Digest[];
  answers: Uint8Array[];
  answeredAt: number;
  done: Promise<void>;
}

/** One namespace's answers as segments, on a disk or on S3. */
export class SegmentStore implements AnswerStore {
  hasAnswers = false;
  readonly #options: SegmentStoreOptions;
  readonly #thread: CacheThread;
  readonly #mirror?: Mirror;
  readonly #toUpload: string[] = [];
  readonly #toBackUp = new Set<string>();
  readonly #warned = new Set<string>();
  readonly #log: SegmentLog;
  /** The segments with answers that the thread has not been told of. */
  readonly #grown = new Set<string>();
  #next?: Saving;
  #writing: Promise<unknown> = Promise.resolve();
  #copying: Promise<void> = Promise.resolve();
  #timer?: NodeJS.Timeout;

  private constructor(options: SegmentStoreOptions) {
    const { root, namespace, home } = options;
    this.#options = options;
    this.#thread = new CacheThread(join(workingFolder(root, home), namespace));
    if (workingFolder(root, home) !== root) this.#mirror = new Mirror(join(root, namespace), this.#thread);
    this.#log = new SegmentLog(this.#thread.folder, {
      isMirror: !!this.#mirror,
      onGrown: (segment) => this.#grown.add(segment),
      onSealed: (segment) => this.#sealed(segment),
    });
  }

  static async open(options: SegmentStoreOptions): Promise<SegmentStore> {
    const store = new SegmentStore(options);
    try {
      await store.#open();
      return store;
    } catch (error) {
      await store.#thread.close();
      throw cacheError(store.#thread.folder, error);
    }
  }

  /** A store that goes with its folder. */
  static openTemporary(folder: string): Promise<SegmentStore> {
    return SegmentStore.open({ root: folder, namespace: '', home: folder });
  }

  async lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    if (keys.length === 0) return [];
    this.#tellThread();
    const found = await this.#fetching(() => this.#thread.call('lookUp', packKeys(keys), notBefore));
    const { sqliteFile, root, namespace } = this.#options;
    if (found.isDamaged)
      this.#warnOnce(
        'damage',
        `The cache ${sqliteFile ? `file ${sqliteFile}` : `folder ${join(root, namespace)}`} was damaged. Its intact answers are kept, and the others will be asked for again.${sqliteFile ? ' `bucketline cache prune` repairs it.' : ''}`,
      );
    return unpack(found).map((answer, index) => answer && { answer, answeredAt: found.times[index] });
  }

  /** Answers that arrive in one turn of the event loop share a write, and the earliest time. */
  save(keys: readonly SavedKey[], answers: Uint8Array[], answeredAt: number): Promise<void> {
    // One that is far older or newer, as a promoted answer is, gets a write of its own.
    if (!this.#next || answeredAt - this.#next.answeredAt > 1000 || answeredAt < this.#next.answeredAt) {
      const next: Saving = { digests: [], answers: [], answeredAt, done: setImmediate().then(() => this.#write(next)) };
      this.#writing = next.done.catch(() => {});
      this.#next = next;
    }
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index];
      this.#next.digests.push(typeof key === 'string' ? digestOf(this.#options.namespace, key) : key.digest);
      this.#next.answers.push(answers[index]);
    }
    return this.#next.done;
  }

  async flush(): Promise<void> {
    await this.#writing;
    this.#log.syncsSegments = true;
    this.#log.seal();
    const copying = this.#copying.then(async () => {
      await this.#upload().catch((error: unknown) => (this.#options.backup ? undefined : Promise.reject(error)));
      await this.#backUp();
    });
    this.#copying = copying.catch(() => {});
    await copying;
  }

  /** Speeds up the look-ups in a store to which nothing more is saved, and of whose answers for a key any will do. */
  freeze(): Promise<void> {
    this.#tellThread();
    return this.#thread.call('freeze');
  }

  async close(isStopped = false): Promise<void> {
    clearInterval(this.#timer);
    await this.#writing;
    if (this.#timer) await this.#copyOut({ seals: true, backsUp: isStopped });
    tryOr(() => this.#log.seal());
    this.#tellThread();
    await this.#copying;
    await this.#thread.close();
  }

  async #open(): Promise<void> {
    const { namespace, isReadOnly = false, description, sqliteFile, backup } = this.#options;
    const { folder } = this.#thread;
    const mirror = this.#mirror;
    const abandoned = (await mirror?.open()) ?? [];
    if (!isReadOnly || mirror) {
      await mkdir(folder, { recursive: true, mode: 0o700 });
      await access(folder, constants.W_OK);
    }
    if (!isReadOnly && !mirror && description && !(await stat(join(folder, JOB_FILE))))
      await putFile(join(folder, JOB_FILE), JSON.stringify(description));
    this.hasAnswers = await this.#thread.call('open', folder, namespace, isReadOnly && !mirror, mirror?.names);
    if (sqliteFile) this.hasAnswers = await this.#thread.call('openSqlite', sqliteFile);
    if (isReadOnly || !(mirror ?? backup)) return;
    this.#toUpload.push(...abandoned);
    this.#timer = setInterval(() => {
      void this.#copyOut({ seals: true, backsUp: true }).then(() => mirror?.relist().catch(() => {}));
    }, UPLOAD_MS).unref();
  }

  async #fetching<T extends object>(call: () => Promise<Needing<T>>): Promise<T> {
    return this.#mirror ? this.#mirror.fetching(call) : ((await call()) as T);
  }

  #write(saving: Saving): void {
    if (this.#next === saving) this.#next = undefined;
    try {
      this.#log.save(saving.digests, saving.answers, saving.answeredAt);
    } catch (error) {
      throw cacheError(this.#thread.folder, error);
    }
  }

  /** The thread takes its calls in order. What it fails to index now, its next listing finds or fails on. */
  #tellThread(): void {
    if (this.#grown.size > 0) this.#thread.call('takeIn', [...this.#grown]).catch(() => {});
    this.#grown.clear();
  }

  #sealed(segment: string): void {
    if (this.#options.backup) this.#toBackUp.add(segment);
    if (!this.#mirror) return;
    this.#toUpload.push(segment);
    void this.#copyOut({ seals: false, backsUp: false });
  }

  /** It never rejects. What fails is tried again the next time. */
  #copyOut({ seals, backsUp }: { seals: boolean; backsUp: boolean }): Promise<void> {
    const warn = (kind: string, consequence: string) => (error: unknown) =>
      this.#warnOnce(kind, `${messageOf(error)} ${consequence}`);
    this.#copying = this.#copying.then(async () => {
      if (seals) tryOr(() => this.#log.seal());
      await this.#upload().catch(warn('upload', 'New answers stay on this machine, so other machines may pay again.'));
      if (backsUp) await this.#backUp().catch(warn('backup', 'If this run stops, only this machine has its answers.'));
    });
    return this.#copying;
  }

  async #upload(): Promise<void> {
    const { description } = this.#options;
    const mirror = this.#mirror;
    for (; mirror && this.#toUpload.length > 0; this.#toBackUp.delete(this.#toUpload.shift() as string)) {
      await mirror.upload(this.#toUpload[0]);
      if (!description || mirror.names.includes(JOB_FILE)) continue;
      await putFile(join(mirror.remote, JOB_FILE), JSON.stringify(description));
      mirror.names.push(JOB_FILE);
    }
  }

  async #backUp(): Promise<void> {
    const { backup, namespace } = this.#options;
    for (const segment of this.#toBackUp) {
      await copySegment(this.#thread, segment, join(backup as string, namespace));
      this.#toBackUp.delete(segment);
    }
  }

  #warnOnce(kind: string, message: string): void {
    if (!this.#warned.has(kind)) this.#options.warn?.(message);
    this.#warned.add(kind);
  }
}
