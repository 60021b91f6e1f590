import { failure } from '../../common/errors.js';
import { partPath, type StampedFile, writtenBucket } from '../../dataset/dataset.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import type { SliceReader } from '../../formats/parquet/part-reader.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import type { Task } from '../../job/plan.js';
import { createFile } from '../../storage/files.js';
import { type Batch, joinSpans } from '../../table/batch.js';
import type { BucketSlice, EnrichContext, PendingResults } from './executor.js';
import { startStamp, takeResults } from './previous-results.js';

/** Writes one enriched bucket. The columns that the job does not touch are copied as bytes where row groups stay whole. */
export class BucketWriter {
  readonly #task: Task;
  readonly #context: EnrichContext;
  readonly #folder: OutputFolder;
  readonly #stamp: Stamp;
  #writer?: ParquetWriter;
  #written = 0;

  constructor(task: Task, context: EnrichContext, folder: OutputFolder) {
    this.#task = task;
    this.#context = context;
    this.#folder = folder;
    const { entry, previous } = task;
    // The job is set at the end, since an inferred type is part of it.
    this.#stamp = startStamp(context.plan.job, { job: '', input: entry.input, rows: entry.rows }, previous);
  }

  /**
   * Adds a slice whose results are done. Wide results make several row groups of it. `rest` reads the kept columns that
   * the plugin does not.
   */
  async add(source: BucketSlice['source'], results: PendingResults, rest: SliceReader): Promise<void> {
    const { schema, job } = this.#context.plan;
    const { compression } = job.options;
    let decoded: Batch | undefined;
    const encodeKept = async (from: number, to: number): Promise<EncodedColumn[]> => {
      if (!source) return [];
      const { slice } = source;
      const copied = to - from === slice.to - slice.from ? await schema.kept.copy(slice, compression) : undefined;
      if (copied) return copied;
      decoded ??= source.decoded
        ? schema.kept.gather([source.decoded, await rest.read(slice)])
        : await schema.kept.read(slice);
      return encodeBatch(joinSpans([{ batch: decoded, from, to }]), compression);
    };
    const taking = { stamp: this.#stamp, previous: this.#task.previous, start: this.#written };
    let from = 0;
    for await (const group of takeResults(results, this.#context.plan, taking)) {
      const [kept, added] = await Promise.all([encodeKept(from, from + group.rows), group.encode(compression)]);
      await (await this.#open()).add(schema.combine(kept, added), group.rows);
      this.#written += group.rows;
      from += group.rows;
    }
  }

  /** Makes the file a part of the dataset. */
  async commit(): Promise<[path: string, file: StampedFile]> {
    const { plan } = this.#context;
    const { entry } = this.#task;
    const writer = await this.#open();
    const counts = plan.job.columns.table && { rows: this.#written, inputRows: entry.rows };
    const stamp = { ...this.#stamp, job: plan.job.id, ...counts, writtenAt: Date.now() };
    const written = await writer.finish(stamp.rows, JSON.stringify(stamp));
    await this.#folder.begin(plan.manifest);
    await writer.file.commit();
    return [entry.path, writtenBucket(written)];
  }

  async discard(): Promise<void> {
    await this.#writer?.file.discard();
  }

  async #open(): Promise<ParquetWriter> {
    const { plan, lease } = this.#context;
    if (plan.schema.stored.columns.length === 0)
      throw failure('The result has no column that is not in the folder names.', 'Return another, too.');
    this.#writer ??= new ParquetWriter(
      await createFile(partPath(plan.path, this.#task.entry), lease.staging),
      plan.schema.stored,
    );
    return this.#writer;
  }
}
