// An index file has the entries of some ranges of segments, sorted by prefix. It is written once, and can be rebuilt
// from those segments. docs/format.md has the layout.
import { closeSync, fstatSync, openSync, readSync, renameSync, rmSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { partitionPoint } from '../common/collections.js';
import type { Visit } from './mem-index.js';
import { readAt, writeAll } from './segment.js';

export const INDEX_SUFFIX = '.idx';
export const TEMPORARY_SUFFIX = '.tmp';
const PAGE_ENTRIES = 64;
const PAGE_NUMBERS = 3 * PAGE_ENTRIES;
const FOOTER_BYTES = 8;
/** As many pages are read or written at once, and an index of no more is held in memory. */
const BUFFER_PAGES = 512;

/** A place is a segment's number times this, plus the offset of a block in it. */
export const PLACES_IN_SEGMENT = 2 ** 32;

export type SegmentRange = [segment: string, from: number, to: number];

interface Contents {
  entries: number;
  /** The names of the segments, by the numbers that places have for them. */
  segments: string[];
  ranges: SegmentRange[];
}

export class DamagedIndexError extends Error {
  readonly path: string;

  constructor(path: string) {
    super(`${path} is damaged`);
    this.path = path;
  }
}

const bytesOf = (numbers: Float64Array): Buffer => Buffer.from(numbers.buffer, numbers.byteOffset, numbers.byteLength);

/** `produce` gives the entries in order. The file appears whole or not at all. */
export function writeIndex(path: string, covered: Omit<Contents, 'entries'>, produce: (add: Visit) => void): void {
  const temporary = path + TEMPORARY_SUFFIX;
  const descriptor = openSync(temporary, 'w', 0o600);
  try {
    const buffer = new Float64Array(BUFFER_PAGES * PAGE_NUMBERS);
    const pages: number[] = [];
    let [filled, entries] = [0, 0];
    const flush = (): void => {
      for (let at = 0; at < filled; at += PAGE_NUMBERS)
        pages.push(buffer[at], crc32(bytesOf(buffer.subarray(at, Math.min(filled, at + PAGE_NUMBERS)))));
      writeAll(descriptor, bytesOf(buffer.subarray(0, filled)));
      filled = 0;
    };
    produce((prefix, place, answeredAt) => {
      buffer[filled++] = prefix;
      buffer[filled++] = place;
      buffer[filled++] = answeredAt;
      entries++;
      if (filled === buffer.length) flush();
    });
    flush();
    const json = Buffer.from(JSON.stringify({ entries, ...covered }));
    const trailer = Buffer.concat([bytesOf(Float64Array.from(pages)), json]);
    writeAll(descriptor, trailer);
    writeAll(descriptor, new Uint8Array(Uint32Array.of(trailer.length, crc32(trailer)).buffer));
    renameSync(temporary, path);
  } finally {
    closeSync(descriptor);
    rmSync(temporary, { force: true });
  }
}

/** Each method throws a `DamagedIndexError` rather than miss an entry. */
export class IndexFile {
  readonly path: string;
  readonly contents: Contents;
  readonly #descriptor: number;
  /** The first prefix and the checksum of each page. */
  readonly #pages: Float64Array;
  readonly #page = new Float64Array(PAGE_NUMBERS);
  readonly #whole?: Float64Array;

  constructor(path: string) {
    this.path = path;
    this.#descriptor = openSync(path, 'r');
    try {
      const end = fstatSync(this.#descriptor).size - FOOTER_BYTES;
      const footer = readAt(this.#descriptor, Math.max(0, end), FOOTER_BYTES);
      const start = end < 0 ? -1 : end - footer.readUInt32LE(0);
      const trailer = start >= 0 && readAt(this.#descriptor, start, end - start);
      if (!trailer || trailer.length === 0 || crc32(trailer) !== footer.readUInt32LE(4))
        throw new DamagedIndexError(path);
      const count = Math.ceil(start / (8 * PAGE_NUMBERS));
      this.#pages = new Float64Array(new Uint8Array(trailer.subarray(0, 16 * count)).buffer);
      this.contents = JSON.parse(trailer.toString('utf8', 16 * count));
      if (count <= BUFFER_PAGES) this.#whole = this.#read(0, new Float64Array(start / 8));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  find(prefix: number, visit: Visit): void {
    const pages = this.#pages;
    const first = Math.max(0, partitionPoint(pages.length / 2, (page) => pages[2 * page] < prefix) - 1);
    for (let page = first; pages[2 * page] <= prefix; page++) {
      const numbers = this.#whole ?? this.#read(page, this.#page);
      const from = this.#whole ? page * PAGE_NUMBERS : 0;
      const to = Math.min(numbers.length, from + PAGE_NUMBERS);
      for (let at = from; at < to && numbers[at] <= prefix; at += 3)
        if (numbers[at] === prefix) visit(prefix, numbers[at + 1], numbers[at + 2]);
    }
  }

  /** All entries in order, three numbers each. A run is good until the next. */
  *runs(): Generator<Float64Array> {
    if (this.#whole) return yield this.#whole;
    const buffer = new Float64Array((BUFFER_PAGES / 4) * PAGE_NUMBERS);
    for (let page = 0; 2 * page < this.#pages.length; page += BUFFER_PAGES / 4) yield this.#read(page, buffer);
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  /** As many pages from `first` on as the buffer holds. */
  #read(first: number, buffer: Float64Array): Float64Array {
    const left = 3 * this.contents.entries - first * PAGE_NUMBERS;
    const numbers = left < buffer.length ? buffer.subarray(0, left) : buffer;
    readSync(this.#descriptor, numbers, 0, numbers.byteLength, 8 * first * PAGE_NUMBERS);
    for (let at = 0; at < numbers.length; at += PAGE_NUMBERS) {
      const page = numbers.length <= PAGE_NUMBERS ? numbers : numbers.subarray(at, at + PAGE_NUMBERS);
      if (crc32(page) !== this.#pages[2 * (first + at / PAGE_NUMBERS) + 1]) throw new DamagedIndexError(this.path);
    }
    return numbers;
  }
}

/**
 * Visits the entries of several files in order, each entry once. `numberOf` gives each segment its number in the places
 * that are visited, or -1 to leave its entries out.
 */
export function mergeEntries(files: readonly IndexFile[], numberOf: (segment: string) => number, visit: Visit): void {
  const cursors = files.map((file) => ({
    runs: file.runs(),
    numbers: file.contents.segments.map(numberOf),
    run: new Float64Array() as Float64Array,
    at: 0,
  }));
  const heads = new Float64Array(files.length);
  const advance = (index: number): void => {
    const cursor = cursors[index];
    cursor.at += 3;
    if (cursor.at >= cursor.run.length) {
      cursor.run = cursor.runs.next().value ?? new Float64Array();
      cursor.at = 0;
    }
    heads[index] = cursor.run[cursor.at] ?? Infinity;
  };
  for (const index of cursors.keys()) advance(index);

  let [lastPrefix, firstPlace] = [-1, -1];
  const otherPlaces = new Set<number>();
  for (;;) {
    let least = 0;
    for (let index = 1; index < heads.length; index++) if (heads[index] < heads[least]) least = index;
    const prefix = heads[least];
    if (!(prefix < Infinity)) return;
    const { run, at, numbers } = cursors[least];
    const place = renumber(run[at + 1], numbers);
    if (place >= 0 && prefix !== lastPrefix) {
      lastPrefix = prefix;
      firstPlace = place;
      if (otherPlaces.size > 0) otherPlaces.clear();
      visit(prefix, place, run[at + 2]);
    } else if (place >= 0 && place !== firstPlace && !otherPlaces.has(place)) {
      otherPlaces.add(place);
      visit(prefix, place, run[at + 2]);
    }
    advance(least);
  }
}

export const segmentAt = (place: number): number => Math.floor(place / PLACES_IN_SEGMENT);

/** The place with its segment's number replaced by `numbers[number]`. It is negative if that is. */
const renumber = (place: number, numbers: readonly number[]): number =>
  place + (numbers[segmentAt(place)] - segmentAt(place)) * PLACES_IN_SEGMENT;
