import { messageOf } from '../../common/errors.js';
import { partPath } from '../../dataset/dataset.js';
import { earliest, newStamp, type Stamp } from '../../dataset/format.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import type { Ticket } from '../../engine/ticket.js';
import type { Sink } from '../../storage/sink.js';
import { StagedFile } from '../../storage/staged-file.js';
import { type Batch, type BatchSpan, joinSpans } from '../../table/batch.js';
import { type Column, nameOf } from '../../table/columns.js';
import { encodeValues, valueChecker } from '../../table/new-columns.js';
import { decodeColumns, type EncodedColumn, encodeBatch } from '../../table/parquet/encode.js';
import { WINDOW_BYTES } from '../../table/parquet/reader.js';
import { ParquetWriter } from '../../table/parquet/writer.js';
import type { Piece } from '../../table/part.js';
import type { Job } from './job.js';
import type { Arrangement } from './layout.js';
import { type Earlier, readEarlier, type Task } from './tasks.js';

/** The new values of rows `[from, to)` of a row group. */
interface Slice {
  from: number;
  to: number;
  values: unknown[][];
  /** For each row, whether it keeps its earlier result. */
  isKept: boolean[];
}

function valuesChecker(columns: readonly Column[]): (values: readonly unknown[]) => readonly unknown[] {
  const checks = columns.map(valueChecker);
  return (values) => {
    if (values.length !== columns.length)
      throw new Error(`${values.length} values came for ${columns.length} columns.`);
    return values.map((value, index) => {
      try {
        checks[index](value);
        return value ?? null;
      } catch (error) {
        throw new Error(`${nameOf(columns[index])}: ${messageOf(error)}.`);
      }
    });
  };
}

/** Writes one enriched bucket. The columns that the job does not touch are copied as bytes where row groups stay whole. */
export class BucketWriter {
  readonly stamp: Stamp;
  readonly #task: Task;
  readonly #job: Job;
  readonly #arrangement: Arrangement;
  readonly #folder: OutputFolder;
  #writer?: ParquetWriter;
  #written = 0;

  constructor(task: Task, job: Job, arrangement: Arrangement, folder: OutputFolder) {
    this.#task = task;
    this.#job = job;
    this.#arrangement = arrangement;
    this.#folder = folder;
    const { entry, earlier } = task;
    this.stamp = newStamp({
      job: job.id,
      input: entry.input,
      rows: entry.rows,
      errorColumn: job.layout.adds[job.layout.adds.length - 1].name,
      oldestAnswer: earlier?.file.stamp.oldestAnswer ?? null,
      // An earlier file has one count for all its rows, which its first bucket carries on.
      truncated: earlier?.offset === 0 ? earlier.file.stamp.truncated : 0,
    });
  }

  /** Adds a piece of the input, whose ticket is done. Wide results make several row groups of it. */
  async add(piece: Piece, ticket: Ticket): Promise<void> {
    const { kept, combine } = this.#arrangement;
    const { compression } = this.#job.options;
    const writer = await this.#open();
    const rows = piece.to - piece.from;
    let decoded: Batch | undefined;
    const encodeKept = async ({ from, to }: Slice): Promise<EncodedColumn[]> => {
      const copied = to - from === rows ? await kept.copy(piece, compression) : undefined;
      if (copied) return copied;
      decoded ??= await kept.read(piece);
      return encodeBatch(joinSpans([{ batch: decoded, from, to }]), compression);
    };
    for (let from = 0; from < rows; ) {
      const slice = this.#take(ticket, from, rows);
      const [keptColumns, addedColumns] = await Promise.all([encodeKept(slice), this.#encodeAdded(slice)]);
      await writer.add(combine(keptColumns, addedColumns), slice.to - from);
      this.#written += slice.to - from;
      from = slice.to;
    }
  }

  /** Resolves to the synced file, which is still to be committed. */
  async finish(): Promise<Sink> {
    const writer = await this.#open();
    await writer.finish(this.stamp.rows, JSON.stringify({ ...this.stamp, writtenAt: Date.now() }));
    return writer.file;
  }

  async discard(): Promise<void> {
    await this.#writer?.file.discard();
  }

  async #open(): Promise<ParquetWriter> {
    const { path, lease } = this.#folder;
    this.#writer ??= new ParquetWriter(
      await StagedFile.create(partPath(path, this.#task.entry), lease.staging),
      this.#arrangement.schema,
    );
    return this.#writer;
  }

  #take(ticket: Ticket, from: number, rows: number): Slice {
    const columns = this.#arrangement.added.slice(0, -1);
    const check = valuesChecker(columns);
    const values: unknown[][] = columns.map(() => []);
    const errors: Array<string | null> = [];
    const isKept: boolean[] = [];
    const { stamp } = this;
    const earlier = this.#task.earlier?.file;
    const keptRowBytes = earlier ? earlier.groups.reduce((sum, group) => sum + group.bytes, 0) / earlier.rows : 0;
    let to = from;
    for (let bytes = 0; to < rows && bytes < WINDOW_BYTES; to++) {
      const outcome = ticket.take(to, check);
      for (const [index, column] of values.entries())
        column.push(outcome.kind === 'answered' ? outcome.values[index] : null);
      errors.push(outcome.kind === 'failed' ? outcome.error || 'Failed with no message.' : null);
      isKept.push(outcome.kind === 'kept');
      if (outcome.kind === 'failed' || outcome.kind === 'skipped') stamp[outcome.kind]++;
      if (outcome.kind === 'kept') bytes += keptRowBytes;
      if (outcome.kind !== 'answered') continue;
      bytes += outcome.bytes;
      stamp.truncated += Number(outcome.isTruncated);
      stamp.oldestAnswer = earliest(stamp.oldestAnswer, outcome.answeredAt);
    }
    return { from, to, values: [...values, errors], isKept };
  }

  async #encodeAdded({ values, isKept }: Slice): Promise<EncodedColumn[]> {
    const { added } = this.#arrangement;
    const { compression } = this.#job.options;
    const encoded = await encodeValues(added, values, compression);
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
