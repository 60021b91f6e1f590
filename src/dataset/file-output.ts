import { hashValue } from '../common/hash.js';
import { ONLY_SHARD } from '../common/option-types.js';
import { createWriter, type OutputSpec, STDOUT } from '../formats/output-formats.js';
import { ParquetWriter } from '../formats/parquet/writer.js';
import { createFile, realpath, syncFolder } from '../storage/files.js';
import { copyPermissions } from '../storage/local/permissions.js';
import { basename, dirname, join } from '../storage/paths.js';
import { ClosedPipeError, stdoutSink } from '../storage/stdout.js';
import type { Sink } from '../storage/store.js';
import { checkOutputFile } from './check-output.js';
import { readStamped, type StampedFile } from './dataset.js';
import { Lease } from './lease.js';
import { viewOf } from './manifest.js';
import type { OutputRequest, PreviousOutput, TableContent, TableOutput } from './table-output.js';

const MAX_NAME_BYTES = 200;

export const WORK_SUBFOLDERS = { buckets: 'buckets', enriched: 'enriched' } as const;

/** Their partition column. It never reaches the output, and is unlike any column that a table has. */
export const WORK_BUCKET_COLUMN = 'bucketline_bucket';

/** What messages call a bucket. */
export const bucketNameOf = (path: string): string => path.replace(`${WORK_BUCKET_COLUMN}=`, 'bucket=');

/** Where a file is really written, and the hidden folder beside it for its lease and work files. */
export async function locateOutputFile(output: string): Promise<{ path: string; workFolder: string }> {
  // A link is followed, so that it stays a link and two names for one file share a lease.
  const path = await realpath(output);
  const name = Buffer.byteLength(basename(path)) > MAX_NAME_BYTES ? hashValue(basename(path)) : basename(path);
  return { path, workFolder: join(dirname(path), `.${name}.bucketline`) };
}

async function writeTable(sink: Sink, content: TableContent, target: OutputSpec): Promise<void> {
  const writer = await createWriter(sink, content.schema, { ...target, view: viewOf(content.stamp) });
  if (writer) {
    for await (const batch of content.batches()) await writer.add(batch);
    return writer.finish();
  }
  const parquet = new ParquetWriter(sink, content.schema);
  for await (const { columns, rows } of content.rowGroups(target.compression)) await parquet.add(columns, rows);
  await parquet.finish(content.stamp.rows, JSON.stringify(content.stamp));
}

/** A file, or stdout with a temporary work folder. */
export class FileOutput implements TableOutput {
  readonly needsWorkFolderToRetry = false;
  readonly target: OutputSpec;
  readonly workFolder: string;
  readonly #path?: string;
  /** As it was when the output was opened, or when its lease was taken. */
  #previous?: StampedFile;

  private constructor(target: OutputSpec, workFolder: string, path?: string, previous?: StampedFile) {
    this.target = target;
    this.workFolder = workFolder;
    this.#path = path;
    this.#previous = previous;
  }

  static async open({ target: given, overwrite, roots, context }: OutputRequest): Promise<FileOutput> {
    const target = { ...given, onNote: context.onNote };
    const previous = await checkOutputFile(target, overwrite, roots);
    if (target.output === STDOUT) return new FileOutput(target, await context.scratch());
    const { path, workFolder } = await locateOutputFile(target.output);
    return new FileOutput(target, workFolder, path, previous);
  }

  /** Only Parquet has a place for a stamp. */
  async readPrevious(): Promise<PreviousOutput | undefined> {
    const file = this.#previous;
    return file && { stamp: file.stamp, files: [{ path: file.path, values: [] }], partitions: [], file };
  }

  isAppended(): boolean {
    return false;
  }

  async withLease<T>(use: (lease: Lease) => Promise<T>): Promise<T> {
    const lease = await Lease.take(this.workFolder, this.target.output, { job: '', shard: ONLY_SHARD });
    try {
      // The work files hold the same rows, so they are as private as the file that they will replace.
      if (this.#path) await copyPermissions(this.#path, this.workFolder);
      if (this.#path && this.target.format === 'parquet') this.#previous = await readStamped(this.#path);
      return await use(lease);
    } finally {
      await lease.release();
    }
  }

  async write(lease: Lease, content: TableContent): Promise<boolean> {
    const sink = this.#path ? await createFile(this.#path, lease.staging) : stdoutSink();
    try {
      await writeTable(sink, content, this.target);
      await lease.confirm();
      await sink.commit();
      if (this.#path) await syncFolder(dirname(this.#path));
    } catch (error) {
      if (!(error instanceof ClosedPipeError)) throw error;
    } finally {
      await sink.discard();
    }
    return true;
  }
}
