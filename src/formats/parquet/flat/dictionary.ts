import { scratch } from './scratch.js';
import { type Dense, plainSize, viewOf } from './values.js';

const MAX_ENTRIES = 2 ** 16;
const MAX_BYTES = 2 ** 20;
const MIX = 0x9e3779b1 | 0;
/** Values that were made to collide would take quadratic time. */
const MAX_SEARCH = 200;

const [slotRoom, firstRoom, indexRoom] = [scratch(), scratch(), scratch()];

export interface Dictionary {
  entries: Dense;
  indexes: Int32Array;
}

/** The positions of the distinct values, in a table of open addresses. */
class Distinct {
  count = 0;
  readonly firsts: Int32Array;
  readonly #slots: Int32Array;
  readonly #shift: number;

  constructor(most: number) {
    this.#shift = Math.clz32(most) - 1;
    this.#slots = slotRoom(2 ** (32 - this.#shift)).fill(0);
    this.firsts = firstRoom(most + 1);
  }

  /** Numbers values `[from, to)`. Returns false once there are too many. */
  addWords(words: Int32Array, width: number, from: number, to: number, indexes: Int32Array): boolean {
    const [slots, firsts, shift, last] = [this.#slots, this.firsts, this.#shift, width - 1];
    for (let index = from; index < to; index++) {
      const low = words[index * width];
      const high = words[index * width + last];
      let slot = Math.imul(Math.imul(high ^ (high >>> 15), MIX) + low, MIX) >>> shift;
      for (let steps = 0; slots[slot] !== 0; slot = (slot + 1) & (slots.length - 1)) {
        const other = firsts[slots[slot] - 1] * width;
        if (words[other] === low && words[other + last] === high) break;
        if (++steps > MAX_SEARCH) return false;
      }
      if (slots[slot] === 0 && !this.#enter(slot, index)) return false;
      indexes[index] = slots[slot] - 1;
    }
    return true;
  }

  addBytes(
    { bytes, starts, ends }: Extract<Dense, { bytes: unknown }>,
    from: number,
    to: number,
    indexes: Int32Array,
  ): boolean {
    const [slots, firsts, shift, view] = [this.#slots, this.firsts, this.#shift, viewOf(bytes)];
    for (let index = from; index < to; index++) {
      const start = starts[index];
      const length = ends[index] - start;
      let hash = length;
      let at = 0;
      for (; at + 4 <= length; at += 4) hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(start + at, true), MIX);
      for (; at < length; at++) hash = Math.imul(hash ^ bytes[start + at], MIX);
      let slot = Math.imul(hash ^ (hash >>> 15), MIX) >>> shift;
      for (let steps = 0; slots[slot] !== 0; slot = (slot + 1) & (slots.length - 1)) {
        const first = firsts[slots[slot] - 1];
        const other = starts[first];
        if (ends[first] - other === length) {
          for (at = 0; at + 4 <= length && view.getInt32(start + at, true) === view.getInt32(other + at, true); )
            at += 4;
          while (at < length && bytes[start + at] === bytes[other + at]) at++;
          if (at === length) break;
        }
        if (++steps > MAX_SEARCH) return false;
      }
      if (slots[slot] === 0 && !this.#enter(slot, index)) return false;
      indexes[index] = slots[slot] - 1;
    }
    return true;
  }

  #enter(slot: number, index: number): boolean {
    this.firsts[this.count] = index;
    this.#slots[slot] = ++this.count;
    return this.count < this.firsts.length;
  }
}

function pick(dense: Dense, positions: Int32Array): Dense {
  const count = positions.length;
  if ('bytes' in dense)
    return {
      count,
      bytes: dense.bytes,
      starts: positions.map((at) => dense.starts[at]),
      ends: positions.map((at) => dense.ends[at]),
    };
  const { width } = dense;
  const words = new Int32Array(count * width);
  for (let index = 0; index < count; index++) {
    words[index * width] = dense.words[positions[index] * width];
    words[index * width + width - 1] = dense.words[positions[index] * width + width - 1];
  }
  return { count, width, words };
}

/** Undefined unless each value comes twice or more on average. Good until the next call. */
export function dictionaryOf(dense: Dense): Dictionary | undefined {
  const { count } = dense;
  const most = Math.min(MAX_ENTRIES, count >> 1);
  if (most === 0) return undefined;
  const [distinct, indexes] = [new Distinct(most), indexRoom(count)];
  const add = (from: number, to: number): boolean =>
    'words' in dense
      ? distinct.addWords(dense.words, dense.width, from, to, indexes)
      : distinct.addBytes(dense, from, to, indexes);
  // Among this many values of few enough kinds, eight would be repeats, and none only once in 3,000 times.
  const trial = Math.min(count, Math.ceil(4 * Math.sqrt(most)));
  if (!add(0, trial) || distinct.count === trial) return undefined;
  // And among this many, more than a tenth.
  const second = Math.max(trial, Math.min(count, Math.max(512, most >> 2)));
  if (!add(trial, second) || distinct.count > 0.95 * second || !add(second, count)) return undefined;
  const entries = pick(dense, distinct.firsts.subarray(0, distinct.count));
  return plainSize(entries) <= MAX_BYTES ? { entries, indexes } : undefined;
}
