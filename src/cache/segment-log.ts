import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { thisProcess } from '../common/process-identity.js';
import { type Block, makeBlock } from './block.js';
import type { Digest } from './keys.js';
import { newFileName, SegmentWriter } from './segment.js';

/** Reading one answer reads its whole block. */
export const BLOCK_BYTES = 16 * 1024;
const BLOCK_ANSWERS = 256;
/** The blocks of one save are written together, up to about this much. */
const WRITE_BYTES = 512 * 1024;
const room = Buffer.allocUnsafeSlow(2 * WRITE_BYTES);
/** A segment is uploaded and downloaded whole. */
export const SEGMENT_BYTES = 16 * 2 ** 20;
/** No segment is appended to for longer, so one that has not changed for twice as long never will. */
export const SEGMENT_MS = 60_000;
/** Marks a segment of a mirror that has not been uploaded. It names the process that writes it. */
export const PENDING_SUFFIX = '.pending';

interface LogOptions {
  isMirror?: boolean;
  /** Is told of each segment that has grown, which an index then has to scan. */
  onGrown(segment: string): void;
  onSealed?(segment: string): void;
}

/** Appends answers to new segments of a local folder. A write to the page cache is quicker than a message to a thread. */
export class SegmentLog {
  /** Set while answers are saved whose originals are then removed. */
  syncsSegments = false;
  readonly #folder: string;
  readonly #options: LogOptions;
  #writer?: SegmentWriter;

  constructor(folder: string, options: LogOptions) {
    this.#folder = folder;
    this.#options = options;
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
      writer.append(blocks);
    } catch (error) {
      this.seal();
      throw error;
    }
    // A prune reads a segment to its end after removing it, so a block is safe if the file is still there now.
    const isSafe = existsSync(writer.path);
    if (isSafe) this.#options.onGrown(writer.name);
    if (!isSafe || writer.size >= SEGMENT_BYTES) this.seal();
    if (!isSafe) this.append(...blocks);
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
    this.#options.onSealed?.(writer.name);
  }

  #createSegment(): SegmentWriter {
    const name = newFileName();
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    if (this.#options.isMirror) writeFileSync(join(this.#folder, name + PENDING_SUFFIX), JSON.stringify(thisProcess()));
    return new SegmentWriter(this.#folder, name);
  }
}
