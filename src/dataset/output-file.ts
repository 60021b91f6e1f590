import { hashValue } from '../common/hash.js';
import { syncFolder, truePath } from '../storage/files.js';
import { basename, dirname, join } from '../storage/paths.js';
import { copyPermissions } from '../storage/permissions.js';
import { ClosedPipeError, type Sink, stdoutSink } from '../storage/sink.js';
import { stageFile } from '../storage/staged-file.js';
import { STDOUT, type Target } from '../table/output/formats.js';
import { readStamped, type Stamped } from './dataset.js';
import { Lease } from './lease.js';
import type { Scratch } from './scratch.js';

const LONGEST_NAME_BYTES = 200;

/** The datasets that `run` keeps in the work folder. */
export const WORK = { buckets: 'buckets', enriched: 'enriched' } as const;

/** Their partition column. It never reaches the output, and is unlike any column that a table has. */
export const WORK_BUCKET_COLUMN = 'bucketline_bucket';

/** Where a file is really written, and the hidden folder beside it for its lease and work files. */
export async function locateOutputFile(output: string): Promise<{ path: string; workFolder: string }> {
  // A link is followed, so that it stays a link and two names for one file share a lease.
  const path = await truePath(output);
  const name = Buffer.byteLength(basename(path)) > LONGEST_NAME_BYTES ? hashValue(basename(path)) : basename(path);
  return { path, workFolder: join(dirname(path), `.${name}.bucketline`) };
}

/** The one table that `merge` or `run` writes: a file, or stdout with a temporary work folder. */
export class OutputFile {
  readonly target: Target;
  readonly workFolder: string;
  readonly #path?: string;

  private constructor(target: Target, workFolder: string, path?: string) {
    this.target = target;
    this.workFolder = workFolder;
    this.#path = path;
  }

  static async locate(target: Target, scratch: Scratch): Promise<OutputFile> {
    if (target.output === STDOUT) return new OutputFile(target, await scratch());
    const { path, workFolder } = await locateOutputFile(target.output);
    return new OutputFile(target, workFolder, path);
  }

  /** What is there now, if it is a Parquet file of ours and Parquet is wanted. */
  async earlier(): Promise<Stamped | undefined> {
    return this.#path && this.target.format === 'parquet' ? readStamped(this.#path) : undefined;
  }

  async withLease<T>(use: (lease: Lease) => Promise<T>): Promise<T> {
    const lease = await Lease.take(this.workFolder, this.target.output, { job: '', shard: { index: 0, count: 1 } });
    // The work files hold the same rows, so they are as private as the file that they will replace.
    if (this.#path) await copyPermissions(this.#path, this.workFolder);
    return use(lease).finally(() => lease.release());
  }

  /** The output appears when `fill` has finished the sink, and not at all if it fails. */
  async write(lease: Lease, fill: (sink: Sink) => Promise<void>): Promise<void> {
    const sink = this.#path ? await stageFile(this.#path, lease.staging) : stdoutSink();
    try {
      await fill(sink);
      await lease.confirm();
      await sink.commit();
      if (this.#path) await syncFolder(dirname(this.#path));
    } catch (error) {
      if (!(error instanceof ClosedPipeError)) throw error;
    } finally {
      await sink.discard();
    }
  }
}
