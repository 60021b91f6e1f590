import { crc32 } from 'node:zlib';
import { joinBytes } from '../common/memory.js';
import { KEY_BYTES } from './keys.js';

/** Answers that arrived together: their keys, then in `body` the end of each answer and the answers. */
export interface Block {
  answeredAt: number;
  keys: Buffer;
  body: Buffer;
  checksum: number;
}

const checksumOf = ({ answeredAt, keys, body }: Omit<Block, 'checksum'>): number =>
  crc32(body, crc32(keys, crc32(String(answeredAt))));

export const isIntact = (block: Block): boolean => checksumOf(block) === block.checksum;

const room = Buffer.allocUnsafeSlow(256 * 1024);

const roomFor = (length: number): Buffer =>
  length > room.length ? Buffer.allocUnsafe(length) : room.subarray(0, length);

/** Good until the next call. */
export function makeBlock(digests: readonly Buffer[], answers: readonly Uint8Array[], answeredAt: number): Block {
  const ends = Buffer.alloc(4 * answers.length);
  let end = 0;
  for (const [slot, answer] of answers.entries()) {
    end += answer.length;
    ends.writeUInt32LE(end, 4 * slot);
  }
  const content = { answeredAt, keys: Buffer.concat(digests), body: joinBytes([ends, ...answers], roomFor) };
  return { ...content, checksum: checksumOf(content) };
}

export function answerIn({ keys, body }: Block, digest: Buffer): Buffer | undefined {
  const at = keys.lastIndexOf(digest);
  if (at < 0 || at % KEY_BYTES !== 0) return undefined;
  const slot = at / KEY_BYTES;
  const start = (4 * keys.length) / KEY_BYTES;
  return body.subarray(start + (slot > 0 ? body.readUInt32LE(4 * slot - 4) : 0), start + body.readUInt32LE(4 * slot));
}

export const digestsIn = ({ keys }: Pick<Block, 'keys'>): Buffer[] =>
  Array.from({ length: keys.length / KEY_BYTES }, (_, slot) => keys.subarray(slot * KEY_BYTES, (slot + 1) * KEY_BYTES));
