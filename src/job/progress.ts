// A run in one pass writes no buckets, so it keeps a file of how far it has come, for `status`. No run relies on what the
// file says: the stored answers are the checkpoint.

import * as z from 'zod/mini';
import { tryOr } from '../common/errors.js';
import { bucketNameOf } from '../dataset/file-output.js';
import type { BucketEntry } from '../dataset/manifest.js';
import { putFile, readText, remove, stat } from '../storage/files.js';
import { isLocal, join } from '../storage/paths.js';
import { ErrorGroups } from './error-groups.js';

export const PROGRESS_FILE = 'progress.json';
const SAVE_MS = { local: 500, remote: 15_000 };

const progressShape = z.object({
  /** The output has been written. */
  finished: z.boolean(),
  /** `done` counts the rows that have a result, and is apart from `failed`. */
  buckets: z.array(z.object({ name: z.string(), rows: z.int(), done: z.int(), failed: z.int() })),
  errors: z.array(z.object({ message: z.string(), rows: z.int(), bucket: z.nullable(z.string()), row: z.int() })),
});

export type RunProgress = z.infer<typeof progressShape>;

export async function readProgress(workFolder: string): Promise<RunProgress | undefined> {
  const text = await readText(join(workFolder, PROGRESS_FILE));
  return progressShape.safeParse(tryOr(() => JSON.parse(text ?? ''))).data;
}

export class ProgressRecorder {
  readonly #path: string;
  readonly #buckets: Map<string, RunProgress['buckets'][number]>;
  readonly #errors = new ErrorGroups();
  #saving = Promise.resolve();
  #timer?: NodeJS.Timeout;
  #isFirstAttempt = false;

  private constructor(workFolder: string, buckets: readonly BucketEntry[]) {
    this.#path = join(workFolder, PROGRESS_FILE);
    this.#buckets = new Map(
      buckets.map(({ path, rows }) => [path, { name: bucketNameOf(path), rows, done: 0, failed: 0 }]),
    );
  }

  /** The file exists from now on, which marks the run as unfinished. */
  static async start(workFolder: string, buckets: readonly BucketEntry[]): Promise<ProgressRecorder> {
    const recorder = new ProgressRecorder(workFolder, buckets);
    recorder.#isFirstAttempt = !(await stat(recorder.#path));
    await recorder.#write(false);
    return recorder;
  }

  /** Counts rows that have their outcomes, from row `start` of a bucket. */
  add(
    { path }: BucketEntry,
    start: number,
    { rows, errors }: { rows: number; errors?: ReadonlyMap<number, string> },
  ): void {
    const bucket = this.#buckets.get(path) as RunProgress['buckets'][number];
    bucket.failed += errors?.size ?? 0;
    bucket.done += rows - (errors?.size ?? 0);
    for (const [row, message] of [...(errors ?? [])].sort(([a], [b]) => a - b))
      this.#errors.add({ message, rows: 1, bucket: bucket.name, row: start + row });
    this.#timer ??= this.#saveSoon();
  }

  /** For rows that are counted before any is written, by the paths of their buckets. */
  setDone(counts: ReadonlyMap<string, number>): void {
    for (const [path, bucket] of this.#buckets) bucket.done = counts.get(path) ?? 0;
    this.#timer ??= this.#saveSoon();
  }

  /** It never rejects: a run is not stopped for the sake of `status`. */
  async save(finished: boolean): Promise<void> {
    this.#saving = this.stop().then(() => this.#write(finished).catch(() => {}));
    await this.#saving;
  }

  /** For an attempt that has done nothing. Unless an earlier one is unfinished, nothing is left behind. It never rejects. */
  async withdraw(): Promise<void> {
    await this.stop();
    if (this.#isFirstAttempt) await remove(this.#path).catch(() => {});
  }

  /** Resolves when nothing more will be written. */
  stop(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return this.#saving;
  }

  #saveSoon(): NodeJS.Timeout {
    return setTimeout(() => this.save(false), SAVE_MS[isLocal(this.#path) ? 'local' : 'remote']).unref();
  }

  #write(finished: boolean): Promise<void> {
    const progress: RunProgress = { finished, buckets: [...this.#buckets.values()], errors: this.#errors.list() };
    return putFile(this.#path, JSON.stringify(progress));
  }
}
