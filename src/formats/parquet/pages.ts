import { crc32 } from 'node:zlib';
import pLimit from 'p-limit';
import { getOrInsert, partitionPoint, sum } from '../../common/collections.js';
import { failure } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import { joinBytes } from '../../common/memory.js';
import type { ByteSource } from '../../storage/store.js';
import { CODECS } from '../../table/compression.js';
import { MAX_VALUE_BYTES } from '../../table/limits.js';
import {
  bitWidth,
  definitionDepth,
  type LeafPath,
  leafOf,
  Repetition,
  repeatDepth,
  type ThriftFields,
  widthOf,
} from '../../table/schema.js';
import { readCategories } from './category-chunk.js';
import type { PageRun } from './chunk.js';
import { readRepeats } from './flat/rle.js';
import { viewOf } from './flat/values.js';
import type { PlacedChunk } from './footer.js';
import { cutPage, nullRowPage } from './large/cut.js';
import { decompress } from './large/decompress.js';
import { indexPage, MARK_BYTES } from './large/index-page.js';
import { type Spill, withSpill } from './large/spill.js';
import {
  DELTA_BYTE_ARRAY,
  type IndexedPage,
  isDictionaryCoded,
  type Page,
  PageType,
  PLAIN,
  RLE,
} from './page-format.js';
import { readStruct } from './thrift.js';

/** Rows `[from, to)` of a page, of which the rest of an earlier page's row is the first. */
interface PageSpan {
  page: Page;
  from: number;
  to: number;
}

/** In a larger page, rows are not taken to be of one size. */
const LARGE_PAGE_BYTES = 8 * 2 ** 20;
const unpacking = pLimit(2);

const countBelow = (sorted: readonly number[], limit: number): number =>
  partitionPoint(sorted.length, (index) => sorted[index] < limit);

/** A large chunk is read in many pieces, and its pages need be found and counted only once. */
const largeChunks = new Map<string, [pages: Page[], dictionary: Page | undefined]>();
const LARGE_CHUNK_BYTES = 4 * 2 ** 20;
const REMEMBERED_CHUNKS = 512;
/** parquet-wasm has 4 GB, and holds a page about three times. */
const MAX_PAGE_BYTES = 1e9;

async function readHeader(source: ByteSource, offset: number, room: number): Promise<ReturnType<typeof readStruct>> {
  // A header is short unless it holds statistics of long values.
  for (let length = room > 0 ? Math.min(room, 512) : 512; ; length *= 16) {
    const bytes = await source.read(offset, length);
    try {
      const header = readStruct(bytes);
      if (header.struct.field_2 >= 0 && header.struct.field_3 >= 0) return header;
      break;
    } catch {
      if (bytes.length < length || length > 2 ** 24) break;
    }
  }
  throw new Error(`the page header at byte ${offset} is unreadable`);
}

/** Where the pages of one column chunk stand, so that some of its rows can be read without the rest. */
export class ChunkPages {
  readonly #source: ByteSource;
  readonly #path: LeafPath;
  readonly #chunk: PlacedChunk;
  #pages: Page[] = [];
  #dictionary?: Page;

  private constructor(source: ByteSource, path: LeafPath, chunk: PlacedChunk) {
    this.#source = source;
    this.#path = path;
    this.#chunk = chunk;
  }

  static async scan(source: ByteSource, path: LeafPath, chunk: PlacedChunk): Promise<ChunkPages> {
    const scanned = new ChunkPages(source, path, chunk);
    const key = `${source.path} ${source.version} ${chunk.offset}`;
    const known = largeChunks.get(key);
    if (known) {
      [scanned.#pages, scanned.#dictionary] = known;
      return scanned;
    }
    // Ends by the count of values, because old writers leave the dictionary's header out of the chunk's size.
    for (let offset = chunk.offset, values = 0; values < chunk.values; ) {
      const { struct, length } = await readHeader(source, offset, chunk.offset + chunk.size - offset);
      const page = scanned.#add(struct, offset, length);
      if (page.size > source.size - offset) throw new Error(`the page at byte ${offset} runs past the end of the file`);
      if (page.uncompressedSize > Math.min(MAX_PAGE_BYTES, 1024 + MAX_VALUE_BYTES * Math.max(1, page.values))) {
        const limits = `${formatBytes(MAX_VALUE_BYTES)} for a value and ${formatBytes(MAX_PAGE_BYTES)} for a page`;
        const cause = `${source.path} has a page of ${formatBytes(page.uncompressedSize)} in column "${path[0].name}"; the limits are ${limits}.`;
        throw failure(cause, 'Leave the column out with --columns, or write the file with smaller pages.');
      }
      if (page !== scanned.#dictionary) values += page.values;
      offset += page.size;
    }
    if (scanned.#pages.length === 0) throw new Error('it has no data pages');
    if (largeChunks.size >= REMEMBERED_CHUNKS) largeChunks.clear();
    if (chunk.uncompressedSize > LARGE_CHUNK_BYTES) largeChunks.set(key, [scanned.#pages, scanned.#dictionary]);
    return scanned;
  }

  #add(header: ThriftFields, offset: number, headerSize: number): Page {
    const { field_1: type, field_5: v1, field_7: dictionary, field_8: v2 } = header;
    const values: number = (v1 ?? v2 ?? dictionary)?.field_1 ?? 0;
    const size = headerSize + header.field_3;
    const hasRunLevels =
      !v1 ||
      ((repeatDepth(this.#path) === 0 || v1.field_4 === RLE) &&
        (definitionDepth(this.#path) === 0 || v1.field_3 === RLE));
    const page: Page = {
      offset,
      headerSize,
      size,
      uncompressedSize: header.field_2,
      checksum: header.field_4,
      values,
      encoding: v1?.field_2 ?? v2?.field_4 ?? PLAIN,
      hasRunLevels,
      v2: v2 && { repeatBytes: v2.field_6, definitionBytes: v2.field_5, isCompressed: v2.field_7 },
    };
    if (type === PageType.dictionary) this.#dictionary = page;
    if (type === PageType.data || type === PageType.dataV2) {
      page.rows = repeatDepth(this.#path) === 0 ? values : v2?.field_3;
      this.#pages.push(page);
    }
    return page;
  }

  /** A guess at the chunk's size in memory. A dictionary can make that far larger than its size on disk. */
  get decodedSize(): number {
    const { values, uncompressedSize } = this.#chunk;
    const entry = this.#dictionary ? this.#dictionary.uncompressedSize / Math.max(1, this.#dictionary.values) : 4;
    return Math.max(uncompressedSize, values * (widthOf(leafOf(this.#path)) ?? entry));
  }

  /** The dictionary of a chunk of text or bytes, unless it has none or a larger one. */
  async categories(maxBytes: number): Promise<string[] | undefined> {
    const page = this.#dictionary;
    if (!page?.values || page.uncompressedSize > maxBytes) return undefined;
    return readCategories(await this.#decompress(page), page.values);
  }

  async *storedBytes(pieceBytes: number): AsyncGenerator<Uint8Array> {
    const last = this.#pages[this.#pages.length - 1];
    const end = last.offset + last.size;
    for (let at = this.#chunk.offset; at < end; at += pieceBytes)
      yield this.#source.read(at, Math.min(pieceBytes, end - at));
  }

  /** All pages. */
  whole(): Promise<PageRun> {
    return this.#load(this.#pages);
  }

  /** The pages that hold rows `[from, to)`, and how many rows of them come before `from`. */
  async slice(from: number, to: number): Promise<{ run: PageRun; skip: number }> {
    const spans = await this.#spansOf(from, to);
    if (!spans) return { run: await this.whole(), skip: from };
    return { run: await this.#load(spans.map(({ page }) => page)), skip: spans[0].from };
  }

  /** The size of the pages that `slice` would give, once their compression is undone, and `extra` for each value. */
  async sliceSize(from: number, to: number, extra = 0): Promise<number> {
    const pages = (await this.#spansOf(from, to))?.map(({ page }) => page) ?? [];
    const dictionary = pages.some(({ encoding }) => isDictionaryCoded(encoding)) ? this.#dictionary : undefined;
    return pages.reduce(
      (sum, page) => sum + page.uncompressedSize + extra * page.values,
      dictionary?.uncompressedSize ?? 0,
    );
  }

  /** Pages of just rows `[from, to)`, unless the stored ones cannot be unpacked. `spillBytes` is as for `withSpill`. */
  async cut(from: number, to: number, spillBytes: number): Promise<{ run: PageRun; skip: number } | undefined> {
    const spans = (await this.#spansOf(from, to))?.filter(({ page }) => page.values > 0);
    if (!spans || spans.some(({ page }) => page.needsWasm)) return undefined;
    const path = this.#path;
    const cutAll = async (spill: Spill) => {
      const sources: IndexedPage[] = [];
      for (const { page } of spans) sources.push(await this.#unpack(spill, page));
      if (spans.some(({ page }) => page.needsWasm)) return undefined;
      const pages = spans.map((span, index) => cutPage(spill, path, sources[index], span.from, span.to));
      // An array's size in memory decides where row groups end, and so the bytes of buckets. With `cutFrom` and with
      // this row, which is not asked for, it is that of an array from the stored pages.
      if (sources.some(({ hasNullRow }) => hasNullRow)) pages.push(nullRowPage(path));
      const cutFrom = { codec: this.#chunk.codec, values: sum(sources, ({ levels }) => levels) };
      const values = sum(pages, ({ levels }) => levels);
      const data = joinBytes(pages.flatMap(({ pieces }) => pieces));
      return { run: { path, codec: CODECS.none, values, data, cutFrom }, skip: 0 };
    };
    return withSpill(spillBytes, cutAll).catch(() => undefined);
  }

  /** The most that the chunk can take in memory, as far as its headers say. */
  get maxSize(): number {
    return sum(this.#pages, (page) => this.#maxSizeOf(page));
  }

  /**
   * About what rows `[from, to)` take in memory. Unless `isPrecise`, no page is unpacked, and the answer may be far too
   * high. `spillBytes` is as for `withSpill`.
   */
  async sizeOf(from: number, to: number, isPrecise: boolean, spillBytes: number): Promise<number> {
    const isVariable = widthOf(leafOf(this.#path)) === undefined;
    const isList = repeatDepth(this.#path) > 0;
    let size = 0;
    for (const { page, ...span } of (await this.#spansOf(from, to)) ?? []) {
      const share = (span.to - span.from) / Math.max(1, (page.rows as number) + (page.continuesRow ? 1 : 0));
      const usesDictionary = isVariable && isDictionaryCoded(page.encoding);
      const expands = usesDictionary || (isVariable && page.encoding === DELTA_BYTE_ARRAY);
      if (usesDictionary) await this.#measureDictionary();
      const most = this.#maxSizeOf(page);
      const isEven = most <= LARGE_PAGE_BYTES || (!isList && (!isVariable || usesDictionary));
      if (isEven && !(isPrecise && expands)) size += share * most;
      else if (!isPrecise) size += most;
      else {
        if (!page.marks && !page.needsWasm) await this.#tryUnpack(page, spillBytes);
        const { marks } = page;
        size += marks
          ? MARK_BYTES * (countBelow(marks, span.to) - countBelow(marks, span.from))
          : share * page.uncompressedSize;
      }
    }
    return size;
  }

  #maxSizeOf({ values, encoding, uncompressedSize }: Page): number {
    const width = widthOf(leafOf(this.#path));
    if (width !== undefined) return values * width;
    const longest = this.#dictionary?.longestValue ?? this.#dictionary?.uncompressedSize ?? 0;
    if (isDictionaryCoded(encoding)) return values * (4 + longest);
    return encoding === DELTA_BYTE_ARRAY ? values * uncompressedSize : uncompressedSize;
  }

  async #measureDictionary(): Promise<void> {
    const page = this.#dictionary;
    if (!page?.values || page.longestValue !== undefined || page.uncompressedSize > LARGE_PAGE_BYTES) return;
    const view = viewOf(await this.#decompress(page));
    let longest = 0;
    for (let at = 0; at + 4 <= view.byteLength; at += 4 + view.getUint32(at, true))
      longest = Math.max(longest, view.getUint32(at, true));
    page.longestValue = longest;
  }

  /** Undefined if the rows of the pages cannot be counted. */
  async #spansOf(from: number, to: number): Promise<PageSpan[] | undefined> {
    const spans: PageSpan[] = [];
    let started = 0;
    for (const page of this.#pages) {
      if (page.rows === undefined && !(await this.#countRows(page))) return undefined;
      if (started > to || (started === to && !page.continuesRow)) break;
      // The decoder counts the tail of an earlier row as a row.
      const first = started - (page.continuesRow ? 1 : 0);
      started += page.rows as number;
      if (started > from) spans.push({ page, from: Math.max(0, from - first), to: Math.min(started, to) - first });
    }
    if (spans.length === 0) throw new Error(`it holds ${started} rows, fewer than the footer promises`);
    return spans;
  }

  #unpack(spill: Spill, page: Page): Promise<IndexedPage> {
    const [source, { codec }] = [this.#source, this.#chunk];
    const path = page === this.#dictionary ? [{ ...leafOf(this.#path), repetition: Repetition.required }] : this.#path;
    const start = async (): Promise<IndexedPage> => {
      const usedDictionary = isDictionaryCoded(page.encoding) ? this.#dictionary : undefined;
      const dictionary = usedDictionary && (await this.#unpack(spill, usedDictionary));
      return unpacking(() => indexPage(spill, { source, path, codec }, page, dictionary));
    };
    const key = `${source.path} ${source.version} ${page.offset}`;
    const unpacked = getOrInsert(spill.pages, key, start);
    // parquet-wasm has the last word on a page that is damaged, and needs no room on a disk.
    unpacked.then(
      ({ marks, values }) => Object.assign(page, { marks, needsWasm: values === undefined }),
      () => Object.assign(page, { needsWasm: true }),
    );
    return unpacked;
  }

  #tryUnpack(page: Page, spillBytes: number): Promise<IndexedPage | undefined> {
    return withSpill(spillBytes, (spill) => this.#unpack(spill, page)).catch(() => undefined);
  }

  async #read(pages: readonly Page[]): Promise<Uint8Array> {
    const [first] = pages;
    const last = pages[pages.length - 1];
    const bytes = await this.#source.read(first.offset, last.offset + last.size - first.offset);
    for (const { offset, headerSize, size, checksum } of pages) {
      const start = offset - first.offset;
      if (checksum !== undefined && (crc32(bytes.subarray(start + headerSize, start + size)) | 0) !== checksum)
        throw new Error(`the page at byte ${offset} does not match its checksum`);
    }
    return bytes;
  }

  async #load(pages: readonly Page[]): Promise<PageRun> {
    return {
      path: this.#path,
      codec: this.#chunk.codec,
      values: sum(pages, (page) => page.values),
      dictionary: pages.every((page) => page.encoding === PLAIN)
        ? undefined
        : this.#dictionary && (await this.#read([this.#dictionary])),
      data: await this.#read(pages),
    };
  }

  async #decompress(page: Page): Promise<Uint8Array> {
    const body = (await this.#read([page])).subarray(page.headerSize);
    return decompress(body, this.#chunk.codec, page.uncompressedSize);
  }

  /** A version 1 page of a list does not say how many rows it holds, and may cut one in two. */
  async #countRows(page: Page): Promise<boolean> {
    if (page.values > 0 && !page.hasRunLevels) return false;
    const isLarge = page.uncompressedSize > LARGE_PAGE_BYTES;
    const unpacked = isLarge && (await this.#tryUnpack(page, page.uncompressedSize));
    if (unpacked) {
      page.rows = unpacked.rows - (unpacked.continuesRow ? 1 : 0);
      page.continuesRow = unpacked.continuesRow;
      return true;
    }
    let runs: number[] = [];
    if (page.values > 0) {
      const body = await this.#decompress(page);
      const levels = body.subarray(4, 4 + viewOf(body).getUint32(0, true));
      runs = readRepeats(levels, bitWidth(repeatDepth(this.#path)), page.values);
    }
    page.rows = 0;
    for (let at = 0; at < runs.length; at += 2) if (runs[at] === 0) page.rows += runs[at + 1];
    page.continuesRow = runs[0] !== 0;
    return true;
  }
}
