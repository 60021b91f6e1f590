import { crc32 } from 'node:zlib';
import { sum } from '../common/collections.js';
import { type Digest, KEY_BYTES } from './keys.js';

/** Answers that arrived together: their keys, then in `body` the end of each answer and the answers. */
export interface Block {
  answeredAt: number;
  keys: Buffer;
  body: Buffer;
  checksum: number;
  /** The keys as text, once they have been searched. */
  digests?: string;
}

const checksumOf = ({ answeredAt, keys, body }: Omit<Block, 'checksum'>): number =>
  crc32(body, crc32(keys, crc32(String(answeredAt))));

export const isIntact = (block: Block): boolean => checksumOf(block) === block.checksum;

/** `room` gives the memory for its body. */
export function makeBlock(
  digests: readonly Digest[],
  answers: readonly Uint8Array[],
  answeredAt: number,
  room: (length: number) => Buffer = Buffer.allocUnsafe,
): Block {
  const body = room(4 * answers.length + sum(answers, (answer) => answer.length));
  let end = 0;
  for (let slot = 0; slot < answers.length; slot++) {
    body.set(answers[slot], 4 * answers.length + end);
    end += answers[slot].length;
    body.writeUInt32LE(end, 4 * slot);
  }
  const block = { answeredAt, keys: Buffer.from(digests.join(''), 'latin1'), body, checksum: 0 };
  block.checksum = checksumOf(block);
  return block;
}

/** The position of an answer in its block, or -1. It is found soonest at `likely`. */
export function slotOf(block: Block, digest: Digest, likely = 0): number {
  block.digests ??= block.keys.toString('latin1');
  const at = block.digests.startsWith(digest, likely * KEY_BYTES) ? likely * KEY_BYTES : block.digests.indexOf(digest);
  return at >= 0 && at % KEY_BYTES === 0 ? at / KEY_BYTES : -1;
}

export function answerAt({ keys, body }: Block, slot: number): Uint8Array {
  const [from, to] = [slot > 0 ? body.readUInt32LE(4 * slot - 4) : 0, body.readUInt32LE(4 * slot)];
  return new Uint8Array(body.buffer, body.byteOffset + (4 * keys.length) / KEY_BYTES + from, to - from);
}

export function answerIn(block: Block, digest: Digest): Uint8Array | undefined {
  const slot = slotOf(block, digest);
  return slot < 0 ? undefined : answerAt(block, slot);
}

export const digestsIn = ({ keys }: Pick<Block, 'keys'>): Digest[] =>
  Array.from({ length: keys.length / KEY_BYTES }, (_, slot) =>
    keys.toString('latin1', slot * KEY_BYTES, (slot + 1) * KEY_BYTES),
  );
