import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { copyFile, lstat, mkdir, readdir, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { tryOr } from '../../../../common/errors.js';
import { isGitId } from '../digest.js';
import { CONFIG_FILES, externalWeightsOf, GRAPH_FILES, TOKENIZER_FILE } from '../model.js';

const PARTIAL_SUFFIX = '.bucketline.incomplete';
/** A draft that nothing has written to for this long was left by a process that was killed. */
const STALE_PARTIAL_MS = 3_600_000;

/**
 * One model's folder in the cache that Hugging Face's own clients use:
 *
 *     refs/<revision>               the commit that a branch or tag stood for
 *     blobs/<digest>                the contents of a file
 *     snapshots/<commit>/<file>     a link to its blob
 *     .no_exist/<commit>/<file>     an empty file, saying that the commit lacks this one
 *
 * Everything appears by a rename, and two writers write the same bytes, so processes need no lock.
 */
export class RepoCache {
  readonly folder: string;

  constructor(cacheFolder: string, id: string) {
    this.folder = join(cacheFolder, `models--${id.replace('/', '--')}`);
  }

  snapshot(commit: string, file = ''): string {
    return join(this.folder, 'snapshots', commit, file);
  }

  blob(name: string): string {
    return join(this.folder, 'blobs', name);
  }

  /**
   * The commit for `revision`, if the model can be used without asking the hub. Another client may have fetched only
   * some files, so an optional file must be there or be known not to exist, unless `trustAbsence` is set.
   */
  usableCommit(revision: string, { trustAbsence }: { trustAbsence: boolean }): string | undefined {
    const commit = isGitId(revision) ? revision : this.#readRef(revision);
    if (!commit) return undefined;
    const has = (file: string) => existsSync(this.snapshot(commit, file));
    const isKnown = (file: string) => trustAbsence || has(file) || existsSync(this.#absence(commit, file));
    const graph = GRAPH_FILES.find(has);
    if (!graph || !has(TOKENIZER_FILE)) return undefined;
    return [...Object.values(CONFIG_FILES), externalWeightsOf(graph)].every(isKnown) ? commit : undefined;
  }

  /** Has `write` make a file under another name, and moves it to `path` if that succeeds. */
  async publish(path: string, write: (draft: string) => Promise<void>): Promise<void> {
    const draft = this.blob(randomUUID() + PARTIAL_SUFFIX);
    await mkdir(dirname(draft), { recursive: true });
    await mkdir(dirname(path), { recursive: true });
    try {
      await write(draft);
      await rename(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
  }

  link(commit: string, file: string, blob: string): Promise<void> {
    const path = this.snapshot(commit, file);
    // Windows and some mounts allow no links.
    return this.publish(path, (draft) =>
      symlink(relative(dirname(path), blob), draft).catch(() => copyFile(blob, draft)),
    );
  }

  markAbsent(commit: string, file: string): Promise<void> {
    return this.publish(this.#absence(commit, file), (draft) => writeFile(draft, ''));
  }

  async writeRef(revision: string, commit: string): Promise<void> {
    if (revision !== commit) await this.publish(this.#ref(revision), (draft) => writeFile(draft, commit));
  }

  async removeStaleDrafts(): Promise<void> {
    const names = await readdir(this.blob('')).catch(() => []);
    for (const draft of names.filter((name) => name.endsWith(PARTIAL_SUFFIX)).map((name) => this.blob(name))) {
      const written = await lstat(draft).catch(() => undefined);
      if (written && Date.now() - written.mtimeMs > STALE_PARTIAL_MS) await rm(draft, { force: true });
    }
  }

  #absence(commit: string, file: string): string {
    return join(this.folder, '.no_exist', commit, file);
  }

  #ref(revision: string): string {
    return join(this.folder, 'refs', revision);
  }

  #readRef(revision: string): string | undefined {
    return [tryOr(() => readFileSync(this.#ref(revision), 'utf8').trim(), '')].find(isGitId);
  }
}
