import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { getOrInsert, sum } from '../common/collections.js';
import { codeOf, tryOr } from '../common/errors.js';
import { BloomFilter } from './bloom-filter.js';
import {
  DamagedIndexError,
  INDEX_SUFFIX,
  IndexFile,
  mergeEntries,
  PLACES_IN_SEGMENT,
  type SegmentRange,
  segmentAt,
  writeIndex,
} from './index-file.js';
import { KEY_BYTES, prefixAt } from './keys.js';
import { MemIndex, type Visit } from './mem-index.js';
import { type BlockHead, newFileName } from './segment.js';

/** The most entries that wait in memory for their index file. */
const MAX_MEMORY_ENTRIES = 500_000;
/** A look-up reads a page of each file, so more than these are merged. */
const MAX_SEARCHED_FILES = 4;
const MAX_OPEN_FILES = 32;

export interface Candidate {
  segment: string;
  offset: number;
  answeredAt: number;
}

/** Joins the ranges of each segment that touch. */
function joinRanges(ranges: readonly SegmentRange[]): Map<string, SegmentRange[]> {
  const bySegment = new Map<string, SegmentRange[]>();
  for (const [segment, from, to] of ranges.toSorted((a, b) => a[1] - b[1])) {
    const joined = getOrInsert(bySegment, segment, () => []);
    const last = joined.at(-1);
    if (last && from <= last[2]) last[2] = Math.max(last[2], to);
    else joined.push([segment, from, to]);
  }
  return bySegment;
}

/** Gives each name the next number, the first time that it is asked for. */
class Numbering {
  readonly names: string[] = [];
  readonly #numbers = new Map<string, number>();

  of(name: string): number {
    return getOrInsert(this.#numbers, name, () => this.names.push(name) - 1);
  }
}

/**
 * The index of one folder of segments, as a log-structured merge tree: new entries are in memory, and older ones in
 * files that are merged when there are many. No file is ever changed, so processes need no lock.
 */
export class FolderIndex {
  /** Set when a file was dropped, after which the segments that it covered must be scanned again. */
  hasLostEntries = false;
  readonly #folder: string;
  readonly #exists: (segment: string) => boolean;
  readonly #memory = new MemIndex();
  #memorySegments = new Numbering();
  readonly #memoryRanges = new Map<string, SegmentRange>();
  #files: IndexFile[] = [];
  /** The files whose keys are all in the Bloom filter, since this process wrote them. */
  readonly #filtered = new Set<IndexFile>();
  readonly #bloomFilter = new BloomFilter();
  /** Files that are damaged or merged, and could not be removed. */
  readonly #ignored = new Set<string>();
  #covered?: Map<string, SegmentRange[]>;
  #isReadOnly: boolean;
  #temporaryFolder?: string;

  /** `exists` says whether a segment's entries are still of use. */
  constructor(folder: string, isReadOnly: boolean, exists: (segment: string) => boolean) {
    this.#folder = folder;
    this.#isReadOnly = isReadOnly;
    this.#exists = exists;
  }

  get isEmpty(): boolean {
    return this.#memory.size === 0 && this.#files.every(({ contents }) => contents.entries === 0);
  }

  /** How far from its start a segment is indexed. */
  coveredEnd(segment: string): number {
    this.#covered ??= joinRanges(this.#files.flatMap(({ contents }) => contents.ranges));
    const ranges = [...(this.#covered.get(segment) ?? []), this.#memoryRanges.get(segment) ?? [segment, 0, 0]];
    const [[, from, to]] = joinRanges(ranges as SegmentRange[]).get(segment) as SegmentRange[];
    return from === 0 ? to : 0;
  }

  /** Makes the open files those in a listing of the folder. */
  adopt(names: readonly string[]): void {
    const listed = new Set(names.filter((name) => name.endsWith(INDEX_SUFFIX)).map((name) => join(this.#folder, name)));
    for (const file of this.#files) {
      if (listed.delete(file.path) || dirname(file.path) === this.#temporaryFolder) continue;
      this.#drop(file);
      this.hasLostEntries = true;
    }
    for (const path of listed) {
      if (this.#ignored.has(path)) continue;
      this.#survivingDamage(() => this.#open(path));
      if (this.#files.length >= MAX_OPEN_FILES) this.#mergeSmallest(this.#files);
    }
    while (this.#searched.length > MAX_SEARCHED_FILES) this.#mergeSmallest(this.#searched);
  }

  /** The caller then reports the bytes that it has gone through to `cover`. */
  add(segment: string, { offset, keys, answeredAt }: BlockHead): void {
    const place = this.#memorySegments.of(segment) * PLACES_IN_SEGMENT + offset;
    for (let slot = 0; slot < keys.length / KEY_BYTES; slot++)
      this.#memory.add(prefixAt(keys, slot), place, answeredAt);
  }

  cover(segment: string, from: number, to: number): void {
    const known = this.#memoryRanges.get(segment);
    // What lies between the two is in the file of another process.
    if (known && (known[2] < from || known[1] > to)) this.flush();
    const range = getOrInsert(this.#memoryRanges, segment, (): SegmentRange => [segment, from, to]);
    [range[1], range[2]] = [Math.min(range[1], from), Math.max(range[2], to)];
    if (this.#memory.size >= MAX_MEMORY_ENTRIES) this.flush();
  }

  /** The blocks that may hold a key, newest first. */
  find(prefix: number): Candidate[] {
    const found: Candidate[] = [];
    let names = this.#memorySegments.names;
    const visit: Visit = (_, place, answeredAt) =>
      found.push({ segment: names[segmentAt(place)], offset: place % PLACES_IN_SEGMENT, answeredAt });
    this.#memory.find(prefix, visit);
    const mayBeFiltered = this.#filtered.size > 0 && this.#bloomFilter.mayContain(prefix);
    for (const file of this.#files) {
      if (!mayBeFiltered && this.#filtered.has(file)) continue;
      names = file.contents.segments;
      this.#survivingDamage(() => file.find(prefix, visit));
    }
    if (found.length < 2) return found;
    return found.sort(
      (a, b) => b.answeredAt - a.answeredAt || b.segment.localeCompare(a.segment) || b.offset - a.offset,
    );
  }

  /** Visits every entry of the segments that exist, in the order of the prefixes. */
  forEach(visit: Visit): void {
    this.flush();
    const numbering = new Numbering();
    this.#survivingDamage(() =>
      mergeEntries(this.#files, (name) => (this.#exists(name) ? numbering.of(name) : -1), visit),
    );
  }

  /** Writes the entries that are in memory to a file. */
  flush(): void {
    if (this.#memoryRanges.size === 0) return;
    const covered = { segments: this.#memorySegments.names, ranges: [...this.#memoryRanges.values()] };
    const file = this.#write(covered, (add) =>
      this.#memory.forEach((prefix, place, answeredAt) => {
        this.#bloomFilter.add(prefix);
        add(prefix, place, answeredAt);
      }),
    );
    this.#filtered.add(file);
    this.#memory.clear();
    this.#memoryRanges.clear();
    this.#memorySegments = new Numbering();
    if (this.#files.length >= MAX_OPEN_FILES) this.#mergeSmallest(this.#files);
  }

  /** Leaves one file, or none if no segment exists. */
  mergeAll(): void {
    this.flush();
    this.#memory.shrink();
    if (this.#files.length > 0) this.#merge([...this.#files]);
  }

  close(): void {
    // What this adds, the next process can do as well.
    if (!this.#isReadOnly) tryOr(() => this.flush());
    for (const file of this.#files) file.close();
    if (this.#temporaryFolder) rmSync(this.#temporaryFolder, { recursive: true, force: true });
  }

  get #searched(): IndexFile[] {
    return this.#files.filter((file) => !this.#filtered.has(file));
  }

  #open(path: string): IndexFile | undefined {
    try {
      const file = new IndexFile(path);
      this.#files = [...this.#files, file];
      this.#covered = undefined;
      return file;
    } catch (error) {
      // Another process has merged it.
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  #drop(file: IndexFile): void {
    file.close();
    this.#files = this.#files.filter((each) => each !== file);
    this.#filtered.delete(file);
    this.#covered = undefined;
  }

  #remove(path: string): void {
    const file = this.#files.find((each) => each.path === path);
    if (file) this.#drop(file);
    const isWritable = !this.#isReadOnly || dirname(path) === this.#temporaryFolder;
    if (!isWritable || !tryOr(() => rmSync(path, { force: true }) ?? true)) this.#ignored.add(path);
  }

  #survivingDamage(step: () => unknown): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof DamagedIndexError)) throw error;
      this.#remove(error.path);
      this.hasLostEntries = true;
    }
  }

  /** Into a temporary folder, if the folder of the segments cannot be written. */
  #write(covered: Parameters<typeof writeIndex>[1], produce: Parameters<typeof writeIndex>[2]): IndexFile {
    if (this.#isReadOnly) this.#temporaryFolder ??= mkdtempSync(join(tmpdir(), 'bucketline-index-'));
    const path = join(this.#temporaryFolder ?? this.#folder, newFileName() + INDEX_SUFFIX);
    try {
      writeIndex(path, covered, produce);
    } catch (error) {
      if (this.#isReadOnly || !codeOf(error)) throw error;
      this.#isReadOnly = true;
      return this.#write(covered, produce);
    }
    return this.#open(path) ?? this.#write(covered, produce);
  }

  /** Takes files for as long as each is not far larger than those before it together. */
  #mergeSmallest(among: readonly IndexFile[]): void {
    const sizeOf = ({ contents }: IndexFile): number => contents.entries;
    const sorted = among.toSorted((a, b) => sizeOf(a) - sizeOf(b));
    const end = sorted.findIndex((file, index) => index >= 2 && sizeOf(file) > 2 * sum(sorted.slice(0, index), sizeOf));
    this.#merge(end < 0 ? sorted : sorted.slice(0, end));
  }

  #merge(files: readonly IndexFile[]): void {
    const live = files.flatMap(({ contents }) => contents.ranges).filter(([segment]) => this.#exists(segment));
    const numbering = new Numbering();
    const numberOf = (segment: string): number => (this.#exists(segment) ? numbering.of(segment) : -1);
    const covered = { segments: numbering.names, ranges: [...joinRanges(live).values()].flat() };
    this.#survivingDamage(() => {
      const merged = live.length > 0 && this.#write(covered, (add) => mergeEntries(files, numberOf, add));
      if (merged && files.every((file) => this.#filtered.has(file))) this.#filtered.add(merged);
      for (const { path } of files) this.#remove(path);
    });
  }
}
