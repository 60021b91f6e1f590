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
  const answers = new Array<Uint8Array | undefined>(lengths.length).fill(undefined);
  for (let index = 0; index < lengths.length; index++) {
    if (lengths[index] < 0) continue;
    answers[index] = new Uint8Array(bytes.buffer, bytes.byteOffset + offset, lengths[index]);
    offset += lengths[index];
  }
  return answers;
}

/** One long text moves between threads far faster than many short ones. */
export interface PackedKeys {
  text: string;
  lengths: Int32Array;
}

export const packKeys = (keys: readonly string[]): PackedKeys => ({
  text: keys.join(''),
  lengths: new Int32Array(keys.map((key) => key.length)),
});

export function unpackKeys({ text, lengths }: PackedKeys): string[] {
  const keys: string[] = [];
  for (let [index, at] = [0, 0]; index < lengths.length; at += lengths[index++])
    keys.push(text.slice(at, at + lengths[index]));
  return keys;
}
