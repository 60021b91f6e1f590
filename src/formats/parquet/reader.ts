import type { Data } from 'apache-arrow';
import { getOrInsert, sum } from '../../common/collections.js';
import { BucketlineError, failure, messageOf } from '../../common/errors.js';
import { joinBytes } from '../../common/memory.js';
import { type PrefetchedSource, prefetch } from '../../storage/prefetch.js';
import type { Batch } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import { WINDOW_BYTES } from '../../table/limits.js';
import { type LeafPath, leafPaths } from '../../table/schema.js';
import type { ColumnChunk, EncodedColumn, PageRun } from './chunk.js';
import { decodeRuns } from './decode.js';
import { measuresRows } from './encoder-version.js';
import type { ParquetFile } from './file.js';
import type { PlacedChunk } from './footer.js';
import { ChunkPages } from './pages.js';

// Where windows end decides the bytes of buckets, so they are moved only when their rows are far from the average.
const MAX_WINDOW_BYTES = 4 * WINDOW_BYTES;
const MIN_WINDOW_BYTES = WINDOW_BYTES / 64;
const MIN_WINDOW_ROWS = 256;
/** About what unpacking a page adds for each value. */
const INDEX_BYTES = 4;

/** A small chunk is fetched in one read, up to this much for a row group. */
const PREFETCH_BYTES = 16 * 2 ** 20;

interface Leaf {
  path: LeafPath;
  chunk: number;
}

/** Reads chosen columns of a Parquet file, in memory that does not depend on the size of its row groups. */
export class ParquetReader {
  readonly #file: ParquetFile;
  readonly #columns: Column[];
  readonly #leavesByColumn: Leaf[][];
  readonly #leaves: Leaf[];
  #scanned?: { group: number; pages: Promise<ChunkPages[]>; prefetched: PrefetchedSource[] };

  constructor(file: ParquetFile, positions: readonly number[] = [...file.footer.columns.keys()]) {
    let chunk = 0;
    const all = file.footer.columns.map((node) => leafPaths(node).map((path) => ({ path, chunk: chunk++ })));
    this.#file = file;
    this.#columns = positions.map((position) => ({ node: file.footer.columns[position] }));
    this.#leavesByColumn = positions.map((position) => all[position]);
    this.#leaves = this.#leavesByColumn.flat();
  }

  /** Rows `[skip, limit)`, a window at a time. */
  async *batches(limit = Number.POSITIVE_INFINITY, skip = 0): AsyncGenerator<Batch> {
    let start = 0;
    for (const [group, { rows }] of this.#file.footer.groups.entries()) {
      const [first, end] = [Math.max(0, skip - start), Math.min(rows, limit - start)];
      start += rows;
      if (end <= 0) return;
      if (first >= end) continue;
      const step = await this.windowRows(group);
      for (let from = first, to = first; from < end; from = to) {
        to = await this.#extend(group, from, Math.min(end, from + step), end);
        for await (const window of this.windows(group, from, to)) yield this.readGroup(group, ...window);
      }
      // Decoded values are copies.
      for (const source of this.#scanned?.prefetched ?? []) source.release();
    }
  }

  /** How many rows of a row group make a window, if they are of one size. */
  async windowRows(group: number): Promise<number> {
    const size = sum(await this.#scan(group), (pages) => pages.decodedSize);
    return Math.ceil(this.#file.footer.groups[group].rows / Math.max(1, Math.ceil(size / WINDOW_BYTES)));
  }

  /** The end of the first of the `windows`. */
  async windowEnd(group: number, from: number, to: number): Promise<number> {
    return (await this.windows(group, from, to).next()).value[1];
  }

  /** Rows `[from, to)` of one row group, in several windows if they are too large for one. */
  async *windows(group: number, from: number, to: number, limit = MAX_WINDOW_BYTES): AsyncGenerator<[number, number]> {
    if (to - from === 1 || !measuresRows() || (await this.#fits(group, from, to, limit))) return yield [from, to];
    const middle = Math.floor((from + to) / 2);
    yield* this.windows(group, from, middle, WINDOW_BYTES);
    yield* this.windows(group, middle, to, WINDOW_BYTES);
  }

  async readGroup(group: number, from = 0, to = this.#file.footer.groups[group].rows): Promise<Batch> {
    const isWhole = to - from === this.#file.footer.groups[group].rows;
    const pages = await this.#scan(group);
    const cutsPages =
      !isWhole && measuresRows() && (await this.#sum(group, (chunk) => chunk.sliceSize(from, to))) > MAX_WINDOW_BYTES;
    const spillBytes = cutsPages ? await this.#spillSize(group, from, to) : 0;
    async function runOf(chunk: ChunkPages): Promise<{ run: PageRun; skip: number }> {
      if (isWhole) return { run: await chunk.whole(), skip: 0 };
      return (cutsPages && (await chunk.cut(from, to, spillBytes))) || chunk.slice(from, to);
    }
    // Leaves whose pages start at the same row are decoded in one call.
    const bySkip = new Map<number, Array<{ leaf: Leaf; run: PageRun }>>();
    await Promise.all(
      this.#leaves.map(async (leaf, index) => {
        const { run, skip } = await this.#naming(group, leaf, () => runOf(pages[index]));
        getOrInsert(bySkip, skip, () => []).push({ leaf, run });
      }),
    );

    const arrays = new Map<Leaf, Data>();
    await Promise.all(
      [...bySkip].map(async ([skip, parts]) => {
        const runs = parts.map(({ run }) => run);
        const decodeEach = () =>
          Promise.all(
            parts.map(({ leaf, run }) => this.#naming(group, leaf, () => decodeRuns([run], skip, to - from))),
          );
        // When that fails, one call for each leaf finds the column to name.
        const decoded = await decodeRuns(runs, skip, to - from).catch(async () => (await decodeEach()).flat());
        for (const [index, { leaf }] of parts.entries()) arrays.set(leaf, decoded[index]);
      }),
    );
    const leaves = this.#leavesByColumn.map((column) => column.map((leaf) => arrays.get(leaf) as Data));
    return { columns: this.#columns, leaves, rows: to - from };
  }

  /** One row group as the bytes that it is stored in. Only for files whose footer can be trusted: our own. */
  copyGroup(group: number): Promise<EncodedColumn[]> {
    const copy = async (leaf: Leaf) => {
      const { offset, ...info } = this.#chunkOf(group, leaf);
      return { ...info, bytes: await this.#file.source.read(offset, info.size) };
    };
    return Promise.all(this.#leavesByColumn.map((column) => Promise.all(column.map(copy))));
  }

  /** `copyGroup` for any writer. The pages are found by their headers, and their checksums are checked. */
  async copyPages(group: number): Promise<EncodedColumn[]> {
    const scanned = await this.#scan(group);
    const copy = async (leaf: Leaf): Promise<ColumnChunk> => {
      const { offset: _, ...info } = this.#chunkOf(group, leaf);
      const run = await this.#naming(group, leaf, () => scanned[this.#leaves.indexOf(leaf)].whole());
      const bytes = joinBytes([run.dictionary ?? [], run.data].flat());
      return { ...info, values: run.values, size: bytes.length, dictionarySize: run.dictionary?.length ?? 0, bytes };
    };
    return Promise.all(this.#leavesByColumn.map((column) => Promise.all(column.map(copy))));
  }

  /** The stored bytes of a row group's chosen columns, in pieces. */
  async *storedBytes(group: number): AsyncGenerator<Uint8Array> {
    for (const pages of await this.#scan(group)) yield* pages.storedBytes(WINDOW_BYTES);
  }

  /** The first row group's dictionary for the first chosen column, which holds text or bytes. */
  async categories(maxBytes: number): Promise<string[] | undefined> {
    const [pages] = await this.#scan(0);
    return this.#naming(0, this.#leaves[0], () => pages.categories(maxBytes));
  }

  async #fits(group: number, from: number, to: number, limit: number): Promise<boolean> {
    if ((await this.#sum(group, async (chunk) => chunk.maxSize)) <= limit) return true;
    if ((await this.#sum(group, (chunk) => chunk.sizeOf(from, to, false, 0))) <= limit) return true;
    const spillBytes = await this.#spillSize(group, from, to);
    return (await this.#sum(group, (chunk) => chunk.sizeOf(from, to, true, spillBytes))) <= limit;
  }

  /** A later end for a window of a few small rows, such as the nulls in a column of images. */
  async #extend(group: number, from: number, to: number, end: number): Promise<number> {
    const isShort = to < end && to - from < MIN_WINDOW_ROWS;
    if (!isShort || !measuresRows() || !(await this.#fits(group, from, to, MIN_WINDOW_BYTES))) return to;
    let rows = to - from;
    while (from + rows < end && (await this.#fits(group, from, Math.min(end, from + 2 * rows), WINDOW_BYTES)))
      rows *= 2;
    return Math.min(end, from + rows);
  }

  #spillSize(group: number, from: number, to: number): Promise<number> {
    return this.#sum(group, (chunk) => chunk.sliceSize(from, to, INDEX_BYTES));
  }

  async #sum(group: number, measure: (chunk: ChunkPages) => Promise<number>): Promise<number> {
    const chunks = await this.#scan(group);
    const sizes = this.#leaves.map((leaf, index) => this.#naming(group, leaf, () => measure(chunks[index])));
    return (await Promise.all(sizes)).reduce((sum, size) => sum + size, 0);
  }

  #sizeOf(group: number): number {
    return sum(this.#leaves, (leaf) => this.#chunkOf(group, leaf).size);
  }

  #chunkOf(group: number, leaf: Leaf): PlacedChunk {
    return this.#file.footer.groups[group].chunks[leaf.chunk];
  }

  #scan(group: number): Promise<ChunkPages[]> {
    if (this.#scanned?.group !== group) {
      const isSmall = this.#sizeOf(group) <= PREFETCH_BYTES;
      const prefetched: PrefetchedSource[] = [];
      const scanLeaf = async (leaf: Leaf) => {
        const chunk = this.#chunkOf(group, leaf);
        const { source } = this.#file;
        if (chunk.offset < 4 || chunk.offset >= source.size) throw new Error('the footer places it outside the file');
        const inMemory = isSmall ? await prefetch(source, chunk.offset, chunk.size) : undefined;
        if (inMemory) prefetched.push(inMemory);
        return ChunkPages.scan(inMemory ?? source, leaf.path, chunk);
      };
      const pages = Promise.all(this.#leaves.map((leaf) => this.#naming(group, leaf, () => scanLeaf(leaf))));
      this.#scanned = { group, pages, prefetched };
    }
    return this.#scanned.pages;
  }

  /** Gives an error the file and the place. */
  async #naming<T>(group: number, leaf: Leaf, step: () => Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      if (error instanceof BucketlineError) throw error;
      const place = `column "${leaf.path[0].name}" in row group ${group}`;
      const cause = (error as Error).name === 'RuntimeError' ? 'its pages cannot be decoded' : messageOf(error);
      const message = `${this.#file.source.path} is damaged at ${place}: ${cause}.`;
      throw failure(message, 'Copy or write the file again.', error);
    }
  }
}
