import { closeSync, existsSync, mkdirSync, openSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, tryOr } from '../common/errors.js';
import { thisProcess } from '../common/process-identity.js';
import type { Hit } from './answer-store.js';
import { answerAt, type Block, makeBlock, slotOf } from './block.js';
import { type Candidate, FolderIndex } from './folder-index.js';
import { INDEX_SUFFIX } from './index-file.js';
import { type Digest, prefixOf } from './keys.js';
import {
  newFileName,
  readBlock,
  SEGMENT_SUFFIX,
  SegmentWriter,
  scanSegment,
  segmentPath,
  storedLength,
} from './segment.js';

/** Reading one answer reads its whole block. */
const BLOCK_BYTES = 16 * 1024;
const BLOCK_ANSWERS = 256;
/** The blocks of one save are written together, up to about this much. */
const WRITE_BYTES = 512 * 1024;
const room = Buffer.allocUnsafeSlow(2 * WRITE_BYTES);
/** A segment is uploaded and downloaded whole. */
export const SEGMENT_BYTES = 16 * 2 ** 20;
/** No segment is appended to for longer, so one that has not changed for twice as long never will. */
export const SEGMENT_MS = 60_000;
/** The answers that one look-up gives. */
const LOOKUP_BYTES = 8 * 2 ** 20;
const OPEN_SEGMENTS = 32;
const CACHED_BLOCKS = 32;
/** Marks a segment of a mirror that has not been uploaded. It names the process that writes it. */
export const PENDING_SUFFIX = '.pending';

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
  /** Set when a block failed its checksum. */
  sawDamage = false;
  /** Set when any answer for a key will do, so that the index need not be asked for a newer one. */
  takesAnyAnswer = false;
  /** Set while answers are copied whose originals are then removed. */
  syncsSegments = false;
  /** The segments that this process has finished, until the caller takes them. */
  readonly sealed: string[] = [];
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
  #writer?: SegmentWriter;
  #refreshAt = 0;

  constructor(path: string, isReadOnly: boolean) {
    this.path = path;
    this.index = new FolderIndex(path, isReadOnly, (segment) => this.#exists(segment));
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

  save(digests: readonly Digest[], answers: readonly Uint8Array[], answeredAt: number): void {
    const blocks: Block[] = [];
    let used = 0;
    const roomFor = (length: number): Buffer => {
      used += length;
      return used > room.length ? Buffer.allocUnsafe(length) : room.subarray(used - length, used);
    };
    for (let from = 0, to = 0; from < digests.length; from = to) {
      for (let bytes = 0; to < digests.length && to - from < BLOCK_ANSWERS && bytes < BLOCK_BYTES; )
        bytes += answers[to++].length;
      blocks.push(makeBlock(digests.slice(from, to), answers.slice(from, to), answeredAt, roomFor));
      if (used < WRITE_BYTES && to < digests.length) continue;
      this.append(...blocks.splice(0));
      used = 0;
    }
  }

  append(...blocks: Block[]): void {
    if (this.#writer && performance.now() - this.#writer.openedAt > SEGMENT_MS) this.seal();
    this.#writer ??= this.#createSegment();
    const writer = this.#writer;
    try {
      const offsets = writer.append(blocks);
      // A prune reads a segment to its end after removing it, so a block is safe if the file is still there now.
      if (!existsSync(writer.path)) {
        this.seal();
        this.append(...blocks);
        return;
      }
      for (const [index, { keys, answeredAt }] of blocks.entries())
        this.index.add(writer.name, { keys, answeredAt, offset: offsets[index] });
      this.index.cover(writer.name, offsets[0], writer.size);
    } catch (error) {
      this.seal();
      throw error;
    }
    if (writer.size >= SEGMENT_BYTES) this.seal();
  }

  /** Makes the segment that is being written outlast a power cut. */
  sync(): void {
    this.#writer?.sync();
  }

  /** Ends the segment that is being written. */
  seal(): void {
    const writer = this.#writer;
    this.#writer = undefined;
    if (!writer) return;
    if (this.syncsSegments) writer.sync();
    writer.close();
    this.sealed.push(writer.name);
  }

  close(): void {
    this.seal();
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

  #createSegment(): SegmentWriter {
    const name = newFileName();
    mkdirSync(this.path, { recursive: true, mode: 0o700 });
    if (this.#remote) writeFileSync(join(this.path, name + PENDING_SUFFIX), JSON.stringify(thisProcess()));
    const writer = new SegmentWriter(this.path, name);
    this.#local.add(name);
    this.#complete.add(name);
    return writer;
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
