import { partPath } from '../../dataset/dataset.js';
import { newStamp, type Stamp } from '../../dataset/format.js';
import type { Sink } from '../../storage/sink.js';
import { stageFile } from '../../storage/staged-file.js';
import { type Batch, type BatchSpan, joinSpans } from '../../table/batch.js';
import { decodeColumns, type EncodedColumn, encodeBatch } from '../../table/parquet/encode.js';
import { ParquetWriter } from '../../table/parquet/writer.js';
import type { Claim, Slice } from './driver.js';
import type { Workshop } from './output-plan.js';
import { type Earlier, readEarlier, type Source, type Task } from './tasks.js';

/** Writes one enriched bucket. The columns that the job does not touch are copied as bytes where row groups stay whole. */
export class BucketWriter {
  readonly stamp: Stamp;
  readonly #task: Task;
  readonly #shop: Workshop;
  #writer?: ParquetWriter;
  #written = 0;

  constructor(task: Task, shop: Workshop) {
    this.#task = task;
    this.#shop = shop;
    const { job } = shop;
    const { entry, earlier } = task;
    this.stamp = newStamp({
      job: job.id,
      input: entry.input,
      rows: entry.rows,
      errorColumn: job.layout.table ? undefined : job.layout.adds[job.layout.adds.length - 1].name,
      oldestAnswer: earlier?.file.stamp.oldestAnswer ?? null,
      // An earlier file has one count for all its rows, which its first bucket carries on.
      truncated: earlier?.offset === 0 ? earlier.file.stamp.truncated : 0,
    });
  }

  /** Adds a piece of the input, whose claim is done. Wide results make several row groups of it. */
  async add({ piece, decoded: read }: Source, claim: Claim): Promise<void> {
    const { kept, added, combine } = this.#shop.plan.arrangement;
    const { compression } = this.#shop.job.options;
    const rows = piece.to - piece.from;
    let decoded: Batch | undefined;
    const encodeKept = async (from: number, to: number): Promise<EncodedColumn[]> => {
      const copied = to - from === rows ? await kept.copy(piece, compression) : undefined;
      if (copied) return copied;
      decoded ??= await kept.read(piece, read);
      return encodeBatch(joinSpans([{ batch: decoded, from, to }]), compression);
    };
    const earlier = this.#task.earlier?.file;
    const keptRowBytes = earlier ? earlier.groups.reduce((sum, group) => sum + group.bytes, 0) / earlier.rows : 0;
    for (let from = 0; from < rows; ) {
      const slice = claim.take(from, { added, stamp: this.stamp, keptRowBytes, secrets: this.#shop.job.secrets });
      const [keptColumns, addedColumns] = await Promise.all([encodeKept(from, slice.to), this.#encodeAdded(slice)]);
      await this.addEncoded(combine(keptColumns, addedColumns), slice.to - from);
      from = slice.to;
    }
  }

  async addEncoded(columns: readonly EncodedColumn[], rows: number): Promise<void> {
    await (await this.#open()).add(columns, rows);
    this.#written += rows;
  }

  /** Resolves to the synced file, which is still to be committed. */
  async finish(): Promise<Sink> {
    const { job } = this.#shop;
    const writer = await this.#open();
    // An inferred type is part of the job's id.
    this.stamp.job = job.id;
    if (job.layout.table) Object.assign(this.stamp, { rows: this.#written, inputRows: this.#task.entry.rows });
    await writer.finish(this.stamp.rows, JSON.stringify({ ...this.stamp, writtenAt: Date.now() }));
    return writer.file;
  }

  async discard(): Promise<void> {
    await this.#writer?.file.discard();
  }

  async #open(): Promise<ParquetWriter> {
    const { path, lease } = this.#shop.folder;
    this.#writer ??= new ParquetWriter(
      await stageFile(partPath(path, this.#task.entry), lease.staging),
      this.#shop.plan.arrangement.schema,
    );
    return this.#writer;
  }

  async #encodeAdded({ encode, isKept }: Slice): Promise<EncodedColumn[]> {
    const { added } = this.#shop.plan.arrangement;
    const { compression } = this.#shop.job.options;
    const encoded = await encode(compression);
    if (!isKept.includes(true)) return encoded;

    const earlier = await readEarlier(this.#task.earlier as Earlier, added, this.#written, isKept.length);
    const fresh = await decodeColumns(earlier.columns, encoded, isKept.length);
    const spans: BatchSpan[] = [];
    for (const [row, keeps] of isKept.entries()) {
      if (row > 0 && keeps === isKept[row - 1]) spans[spans.length - 1].to++;
      else spans.push({ batch: keeps ? earlier : fresh, from: row, to: row + 1 });
    }
    return encodeBatch(joinSpans(spans), compression);
  }
}
