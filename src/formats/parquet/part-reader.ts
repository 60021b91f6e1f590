import pLimit from 'p-limit';
import { type Batch, type BatchSpan, byteSize, joinBatches, joinSpans } from '../../table/batch.js';
import type { Compression } from '../../table/compression.js';
import { WINDOW_BYTES } from '../../table/limits.js';
import type { EncodedColumn } from './chunk.js';
import type { ParquetFile } from './file.js';
import { checkUnwritten, type FileMeta, type RowGroupSlice, reopenFile } from './file-meta.js';
import type { ParquetReader } from './reader.js';
import type { TableReader } from './table-reader.js';

const MAX_BATCH_BYTES = 2 * WINDOW_BYTES;

interface Window {
  group: number;
  from: number;
  to: number;
  batch: Batch;
}

/**
 * Reads slices of one file that are asked for in order, one at a time. It decodes whole windows and cuts the slices from
 * them, so that no page is fetched or decoded again for each of many short slices.
 */
export class PartReader {
  readonly part: FileMeta;
  readonly #table: TableReader;
  #opened?: Promise<{ file: ParquetFile; reader: ParquetReader }>;
  #window?: Window;

  constructor(table: TableReader, part: FileMeta) {
    this.#table = table;
    this.part = part;
  }

  /** The rows of a slice, or only the first of them if they are too large for one batch. */
  async read(slice: RowGroupSlice): Promise<Batch> {
    if (this.#table.columns.length === 0) return { columns: [], leaves: [], rows: slice.to - slice.from };
    const spans: BatchSpan[] = [];
    for (let [from, bytes] = [slice.from, 0]; from < slice.to && bytes < MAX_BATCH_BYTES; ) {
      const window = await this.#windowAt({ ...slice, from });
      const to = Math.min(slice.to, window.to);
      spans.push({ batch: window.batch, from: from - window.from, to: to - window.from });
      bytes += (byteSize(window.batch) * (to - from)) / window.batch.rows;
      from = to;
      if (to === window.to) this.#window = undefined;
    }
    return joinSpans(spans);
  }

  /** Decodes the window in which a slice begins, for a later `read`. */
  async prefetch(slice: RowGroupSlice): Promise<void> {
    if (this.#table.columns.length > 0) await this.#windowAt(slice);
  }

  /** A slice as the chunks that store it, if it is a whole row group and those will do for the output. */
  async copy(slice: RowGroupSlice, compression: Compression | undefined): Promise<EncodedColumn[] | undefined> {
    if (this.#table.columns.length === 0) return [];
    return this.#table.canCopy(slice)
      ? this.#use((reader) => this.#table.copyFrom(reader, slice, compression))
      : undefined;
  }

  async close(): Promise<void> {
    await (await this.#opened?.catch(() => undefined))?.file.close();
  }

  async #use<T>(read: (reader: ParquetReader) => Promise<T>): Promise<T> {
    this.#opened ??= reopenFile(this.part).then((file) => ({ file, reader: this.#table.readerOf(this.part, file) }));
    const { file, reader } = await this.#opened;
    return read(reader).finally(() => checkUnwritten(this.part, file));
  }

  async #windowAt(slice: RowGroupSlice): Promise<Window> {
    const { part, group, from } = slice;
    const held = this.#window;
    if (held?.group === group && held.from <= from && from < held.to) return held;
    this.#window = await this.#use(async (reader) => {
      const wanted = Math.max(slice.to, from + (await reader.windowRows(group)));
      const to = await reader.windowEnd(group, from, Math.min(wanted, part.groups[group].rows));
      return { group, from, to, batch: await this.#table.readFrom(reader, { ...slice, to }) };
    });
    return this.#window;
  }
}

/** Reads whole slices of any files, for callers that ask at once and roughly in order. It keeps the last file open. */
export class SliceReader {
  readonly #table: TableReader;
  readonly #inTurn = pLimit(1);
  #reader?: PartReader;

  constructor(table: TableReader) {
    this.#table = table;
  }

  read(slice: RowGroupSlice): Promise<Batch> {
    return this.#inTurn(async () => {
      if (this.#reader?.part !== slice.part) {
        await this.#reader?.close();
        this.#reader = new PartReader(this.#table, slice.part);
      }
      const batches: Batch[] = [];
      for (let { from } = slice; from < slice.to; from += batches[batches.length - 1].rows)
        batches.push(await this.#reader.read({ ...slice, from }));
      return batches.length === 1 ? batches[0] : joinBatches(batches);
    });
  }

  close(): Promise<void> {
    return this.#inTurn(async () => this.#reader?.close());
  }
}
