import { sum } from '../common/collections.js';
import { allocate } from '../common/memory.js';

/** Many answers in one buffer, which moves between threads without a copy. A length of -1 is a missing answer. */
export interface Packed {
  bytes: Uint8Array;
  lengths: Int32Array;
}

export function pack(answers: ReadonlyArray<Uint8Array | undefined>): Packed {
  // Whole, with any room to spare, since only a whole buffer moves.
  const bytes = new Uint8Array(allocate(sum(answers, (answer) => answer?.length ?? 0)).buffer);
  let offset = 0;
  const lengths = new Int32Array(answers.length).fill(-1);
  for (let index = 0; index < answers.length; index++) {
    const answer = answers[index];
    if (!answer) continue;
    bytes.set(answer, offset);
    lengths[index] = answer.length;
    offset += answer.length;
  }
  return { bytes, lengths };
}

export function unpack({ bytes, lengths }: Packed): Array<Uint8Array | undefined> {
  let offset = 0;
  return Array.from(lengths, (length) => {
    if (length < 0) return undefined;
    offset += length;
    return bytes.subarray(offset - length, offset);
  });
}
