import { closeSync, existsSync, openSync, readdirSync, statSync } from 'node:fs';
import { codeOf, tryOr } from '../common/errors.js';
import type { Hit } from './answer-store.js';
import { answerAt, type Block, slotOf } from './block.js';
import { type Candidate, FolderIndex } from './folder-index.js';
import { INDEX_SUFFIX } from './index-file.js';
import { type Digest, prefixOf } from './keys.js';
import { readBlock, SEGMENT_SUFFIX, scanSegment, segmentPath, storedLength } from './segment.js';
import { BLOCK_BYTES, SEGMENT_MS, SegmentLog } from './segment-log.js';

/** The answers that one look-up gives. */
const LOOKUP_BYTES = 8 * 2 ** 20;
const OPEN_SEGMENTS = 32;
const CACHED_BLOCKS = 32;

export const segmentsIn = (names: Iterable<string>): string[] =>
  [...names].filter((name) => name.endsWith(SEGMENT_SUFFIX)).map((name) => name.slice(0, -SEGMENT_SUFFIX.length));

/** Thrown for files of a mirror that have to be downloaded first. */
export class MissingFiles extends Error {
  readonly names: string[];

  constructor(names: Iterable<string>) {
    super('Some files have not been downloaded.');
    this.names = [...names];
  }
}

/** One namespace's answers in a folder of this machine. Any number of processes may use it at once. */
export class SegmentFolder {
  readonly path: string;
  readonly index: FolderIndex;
  /** For answers that are copied here. Those of a run have a log on the thread that receives them. */
  readonly log: SegmentLog;
  /** Set when a block failed its checksum. */
  sawDamage = false;
  /** Set when any answer for a key will do, so that the index need not be asked for a newer one. */
  takesAnyAnswer = false;
  /** For a mirror, the names of the files that it mirrors. */
  #remote?: Set<string>;
  #local = new Set<string>();
  /** Segments that are indexed to their end, and will not grow. */
  readonly #complete = new Set<string>();
  readonly #descriptors = new Map<string, number>();
  readonly #blocks: Array<Omit<Candidate, 'answeredAt'> & { block?: Block }> = [];
  /** Where the last answer was found. Rows mostly keep their order, so the next is likely to follow it. */
  #last?: { segment: string; offset: number; block: Block; slot: number };
  #likelyBlockBytes = 4096;
  #refreshAt = 0;

  constructor(path: string, isReadOnly: boolean) {
    this.path = path;
    this.index = new FolderIndex(path, isReadOnly, (segment) => this.#exists(segment));
    this.log = new SegmentLog(path, { onGrown: (segment) => this.takeIn(segment) });
  }

  get segments(): string[] {
    return [...this.#local].sort();
  }

  get hasAnswers(): boolean {
    return !this.index.isEmpty || segmentsIn(this.#remote ?? []).length > 0;
  }

  mirror(remoteNames: readonly string[]): void {
    this.#remote = new Set(remoteNames);
    this.#refreshAt = 0;
  }

  /** Takes in what other processes have added, merged or removed. */
  refresh(): void {
    const names = existsSync(this.path) ? readdirSync(this.path) : [];
    this.#local = new Set(segmentsIn(names));
    this.index.adopt(names);
    if (this.index.hasLostEntries) this.#complete.clear();
    this.index.hasLostEntries = false;
    for (const segment of this.#local) if (!this.#complete.has(segment)) this.#scan(segment);
  }

  /** Throws `MissingFiles` unless every segment is indexed. */
  requireIndex(): void {
    if (!this.index.hasLostEntries && performance.now() < this.#refreshAt) return;
    this.#refreshAt = 0;
    const started = performance.now();
    this.refresh();
    const unknown = segmentsIn(this.#remote ?? []).filter(
      (segment) => !this.#local.has(segment) && this.index.coveredEnd(segment) === 0,
    );
    // An index that has been downloaded and is of no use is not asked for again.
    const missing = unknown.map(
      (name) => name + (this.#remote?.delete(name + INDEX_SUFFIX) ? INDEX_SUFFIX : SEGMENT_SUFFIX),
    );
    if (missing.length > 0) throw new MissingFiles(missing);
    // A folder of many files is listed seldom.
    this.#refreshAt = performance.now() + Math.min(1000, 50 * (performance.now() - started));
  }

  /** As `AnswerStore.lookUp`, for the digests that a function gives. It may throw `MissingFiles`. */
  lookUp(count: number, digestAt: (index: number) => Digest, notBefore: number): Array<Hit | undefined> {
    this.requireIndex();
    const hits: Array<Hit | undefined> = [];
    const missing = new Set<string>();
    for (let bytes = 0; hits.length < count && bytes < LOOKUP_BYTES; ) {
      const [digest, before] = [digestAt(hits.length), this.#last?.block];
      const found = (this.takesAnyAnswer && this.#findNext(digest, notBefore)) || this.find(digest, notBefore, missing);
      hits.push(found);
      // An answer keeps its block in memory.
      if (this.#last && this.#last.block !== before) bytes += this.#last.block.body.length;
    }
    if (this.index.hasLostEntries) return this.lookUp(count, digestAt, notBefore);
    if (missing.size === 0) return hits;
    this.#refreshAt = 0;
    throw new MissingFiles(missing);
  }

  /** The newest intact answer. If that may be in a segment that is not downloaded, its file is added to `missing`. */
  find(digest: Digest, notBefore: number, missing?: Set<string>): (Candidate & Hit) | undefined {
    for (const { segment, offset, answeredAt } of this.index.find(prefixOf(digest))) {
      if (answeredAt < notBefore) break;
      const block = this.blockAt(segment, offset);
      const slot = block ? slotOf(block, digest, block === this.#last?.block ? this.#last.slot + 1 : 0) : -1;
      if (block && slot >= 0) {
        this.#last = { segment, offset, block, slot };
        return { segment, offset, answeredAt, answer: answerAt(block, slot) };
      }
      if (!this.#local.has(segment) && this.#exists(segment)) return void missing?.add(segment + SEGMENT_SUFFIX);
    }
    return undefined;
  }

  blockAt(segment: string, offset: number): Block | undefined {
    const cached = this.#blocks.findLast((each) => each.offset === offset && each.segment === segment);
    if (cached) return cached.block;
    const descriptor = this.descriptorOf(segment);
    if (descriptor === undefined) return undefined;
    const block = readBlock(descriptor, offset, this.#likelyBlockBytes);
    if (block) this.#likelyBlockBytes = Math.min(2 * BLOCK_BYTES, storedLength(block) + 256);
    this.sawDamage ||= !block;
    // Only the last may be one large answer.
    if ((this.#blocks.at(-1)?.block?.body.length ?? 0) > 2 * BLOCK_BYTES) this.#blocks.pop();
    if (this.#blocks.push({ segment, offset, block }) > CACHED_BLOCKS) this.#blocks.shift();
    return block;
  }

  /** Undefined if the segment is not here. It stays open until some others have been asked for. */
  descriptorOf(segment: string): number | undefined {
    if (this.#descriptors.has(segment) || !this.#local.has(segment)) return this.#descriptors.get(segment);
    for (const [oldest, descriptor] of this.#descriptors) {
      if (this.#descriptors.size < OPEN_SEGMENTS) break;
      closeSync(descriptor);
      this.#descriptors.delete(oldest);
    }
    try {
      return this.#descriptors.set(segment, openSync(segmentPath(this.path, segment), 'r')).get(segment);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      // A prune has moved its answers to another segment.
      this.#local.delete(segment);
      this.index.hasLostEntries = true;
      return undefined;
    }
  }

  /** Indexes what has been appended to a segment, without waiting for the next listing. */
  takeIn(segment: string): void {
    this.#local.add(segment);
    this.#scan(segment);
  }

  close(): void {
    this.log.seal();
    this.index.close();
    for (const descriptor of this.#descriptors.values()) closeSync(descriptor);
  }

  #findNext(digest: Digest, notBefore: number): Hit | undefined {
    const last = this.#last;
    if (!last || last.block.answeredAt < notBefore) return undefined;
    const slot = slotOf(last.block, digest, last.slot + 1);
    if (slot < 0) return undefined;
    last.slot = slot;
    return { answer: answerAt(last.block, slot), answeredAt: last.block.answeredAt };
  }

  #exists(segment: string): boolean {
    return this.#local.has(segment) || !!this.#remote?.has(segment + SEGMENT_SUFFIX);
  }

  #scan(segment: string): void {
    const stats = tryOr(() => statSync(segmentPath(this.path, segment)));
    const from = this.index.coveredEnd(segment);
    const descriptor = stats && stats.size > from ? this.descriptorOf(segment) : undefined;
    if (descriptor !== undefined) {
      const { end, isDamaged } = scanSegment(descriptor, from, (head) => this.index.add(segment, head));
      this.sawDamage ||= isDamaged;
      if (end > from) this.index.cover(segment, from, end);
    }
    if (stats && Date.now() - stats.mtimeMs > 2 * SEGMENT_MS) this.#complete.add(segment);
  }
}
