import { sum } from '../../common/collections.js';
import { failure } from '../../common/errors.js';
import { partPath, type StampedFile, writtenBucket } from '../../dataset/dataset.js';
import { newStamp, type Stamp } from '../../dataset/manifest.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import { decodeColumns, encodeBatch } from '../../formats/parquet/encode.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import type { PreviousResults, Task } from '../../job/plan.js';
import { createFile } from '../../storage/files.js';
import { appendRow, type Batch, type BatchSpan, joinSpans } from '../../table/batch.js';
import type { BucketSlice, EnrichContext, PendingResults, ResultRowGroup } from './executor.js';
import { readPrevious } from './read-input.js';

/** Writes one enriched bucket. The columns that the job does not touch are copied as bytes where row groups stay whole. */
export class BucketWriter {
  readonly #task: Task;
  readonly #context: EnrichContext;
  readonly #stamp: Stamp;
  #writer?: ParquetWriter;
  #written = 0;

  constructor(task: Task, context: EnrichContext) {
    this.#task = task;
    this.#context = context;
    const { entry, previous } = task;
    this.#stamp = newStamp({
      // It is set at the end, since an inferred type is part of it.
      job: '',
      input: entry.input,
      rows: entry.rows,
      errorColumn: context.plan.job.columns.errorColumn,
      oldestAnswer: previous?.file.stamp.oldestAnswer ?? null,
      // A merged file has one count for all its rows, which its first bucket carries on.
      truncated: previous?.offset === 0 ? previous.file.stamp.truncated : 0,
    });
  }

  /** Adds a slice whose results are done. Wide results make several row groups of it. */
  async add(source: BucketSlice['source'], results: PendingResults): Promise<void> {
    const { schema, job } = this.#context.plan;
    const { compression } = job.options;
    let decoded: Batch | undefined;
    const encodeKept = async (from: number, to: number): Promise<EncodedColumn[]> => {
      if (!source) return [];
      const { slice } = source;
      const copied = to - from === slice.to - slice.from ? await schema.kept.copy(slice, compression) : undefined;
      if (copied) return copied;
      decoded ??= await schema.kept.read(slice, source.decoded);
      return encodeBatch(joinSpans([{ batch: decoded, from, to }]), compression);
    };
    const previous = this.#task.previous?.file;
    const reusedRowBytes = previous ? sum(previous.groups, ({ bytes }) => bytes) / previous.rows : 0;
    let from = 0;
    for (const group of results.take({ schema, stamp: this.#stamp, reusedRowBytes, secrets: job.secrets })) {
      const [kept, added] = await Promise.all([encodeKept(from, from + group.rows), this.#encodeAdded(group)]);
      await (await this.#open()).add(schema.combine(kept, added), group.rows);
      this.#written += group.rows;
      from += group.rows;
    }
  }

  /** Makes the file a part of the dataset. */
  async commit(): Promise<[path: string, file: StampedFile]> {
    const { plan, folder } = this.#context;
    const { entry } = this.#task;
    const writer = await this.#open();
    const counts = plan.job.columns.table && { rows: this.#written, inputRows: entry.rows };
    const stamp = { ...this.#stamp, job: plan.job.id, ...counts, writtenAt: Date.now() };
    const written = await writer.finish(stamp.rows, JSON.stringify(stamp));
    await folder.begin(plan.manifest);
    await writer.file.commit();
    return [entry.path, writtenBucket(written)];
  }

  async discard(): Promise<void> {
    await this.#writer?.file.discard();
  }

  async #open(): Promise<ParquetWriter> {
    const { plan, folder } = this.#context;
    if (plan.schema.stored.columns.length === 0)
      throw failure('The result has no column that is not in the folder names.', 'Return another, too.');
    this.#writer ??= new ParquetWriter(
      await createFile(partPath(folder.path, this.#task.entry), folder.lease.staging),
      plan.schema.stored,
    );
    return this.#writer;
  }

  /** Rows that did not fail last time take their cells from the previous file. */
  async #encodeAdded({ encode, isReused, rows }: ResultRowGroup): Promise<EncodedColumn[]> {
    const { schema, job } = this.#context.plan;
    const encoded = await encode(job.options.compression);
    if (!isReused?.includes(true)) return encoded;
    const previous = await readPrevious(this.#task.previous as PreviousResults, schema.added, this.#written, rows);
    const fresh = await decodeColumns(previous.columns, encoded, rows);
    const spans: BatchSpan[] = [];
    for (const [row, reuses] of isReused.entries()) appendRow(spans, reuses ? previous : fresh, row);
    return encodeBatch(joinSpans(spans), job.options.compression);
  }
}
