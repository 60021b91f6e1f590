import { createHash } from 'node:crypto';
import type { StepConfig } from '@aws-sdk/client-emr';
import { failure, throwIfStopped, usageError } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { readChunks } from '../../formats/input/bytes.js';
import { stat, writeAtomically } from '../../storage/files.js';
import { basename, isLocal, join } from '../../storage/paths.js';
import { AmbiguousResultError } from './errors.js';
import { PLAIN_S3_PATH } from './options.js';
import { putEncrypted, removeVariables } from './secrets.js';

/** The files that a request names. They get their places first, and are uploaded once the whole request is sound. */
export class Staging {
  readonly #folder?: string;
  readonly #hooks: Hooks;
  readonly #uploads = new Map<string, () => Promise<void>>();
  readonly #expected: string[] = [];

  /** Whether the upload got as far as the objects that may hold keys. */
  #hasJson = false;

  constructor(given: string | undefined, logUri: string | null | undefined, hooks: Hooks) {
    this.#folder = given ?? (logUri ? join(logUri, 'bucketline') : undefined);
    this.#hooks = hooks;
  }

  get urls(): string[] {
    return [...this.#uploads.keys()];
  }

  folder(): string {
    if (this.#folder !== undefined && PLAIN_S3_PATH.test(this.#folder)) return this.#folder;
    throw usageError(
      `Files have to be uploaded, and the cluster has ${this.#folder ? 'a log URI that Spark could not take in a path' : 'no log URI to put them under'}.`,
      'Give --staging a folder on S3 that the cluster can read.',
    );
  }

  /** Where the cluster will find a file. A local one is named by its content, so it is uploaded only once. */
  async file(path: string, name = basename(path).replace(/[^\w.-]/g, '_')): Promise<string> {
    if (!isLocal(path)) {
      if (!path.startsWith('s3://'))
        throw usageError(`EMR cannot fetch ${path}.`, 'Give a local file, or one on s3://.');
      this.#expected.push(path);
      return path;
    }
    const entry = await stat(path);
    if (entry?.kind !== 'file') throw usageError(`There is no file ${path}.`, 'Check the path.');
    const folder = this.folder();
    const hash = createHash('sha256');
    for await (const chunk of readChunks({ path, name: path })) hash.update(chunk);
    const url = join(folder, 'files', hash.digest('hex').slice(0, 32), name);
    this.#uploads.set(url, () => this.#copy(path, url, entry.size));
    return url;
  }

  /** For a dry run, which has no content to name the file by. */
  unmade(name: string): string {
    const url = join(this.folder(), 'files', 'HASH', name);
    this.#uploads.set(url, async () => {});
    return url;
  }

  json(path: string, value: unknown): string {
    const url = join(this.folder(), path);
    this.#uploads.set(url, () => {
      this.#hasJson = true;
      return putEncrypted(url, JSON.stringify(value));
    });
    return url;
  }

  /** Uploads a request's files and sends it. If there is sure to be no step, its keys are not left behind. */
  async uploadAndSend<T>(step: StepConfig | undefined, send: () => Promise<T>): Promise<T> {
    try {
      await this.#upload();
      return await send();
    } catch (error) {
      if (this.#hasJson && !(error instanceof AmbiguousResultError))
        await removeVariables({ args: step?.HadoopJarStep?.Args ?? [] }, this.#hooks);
      throw error;
    }
  }

  async #upload(): Promise<void> {
    for (const url of this.#expected) {
      // The cluster may be allowed to read what this caller is not.
      const isMissing = await stat(url).then(
        (entry) => entry?.kind !== 'file',
        () => false,
      );
      if (isMissing) throw failure(`There is no object ${url}.`, 'Check the path.');
    }
    for (const upload of this.#uploads.values()) {
      throwIfStopped(this.#hooks.signal);
      await upload();
    }
  }

  async #copy(path: string, url: string, size: number): Promise<void> {
    if ((await stat(url))?.size === size) return;
    this.#hooks.onNote?.(`Uploading ${basename(url)}, ${formatBytes(size)}.`);
    await writeAtomically(url, readChunks({ path, name: path }, this.#hooks.signal), join(this.folder(), 'uploads'));
  }
}
