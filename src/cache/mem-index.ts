import { free } from '../common/memory.js';

const FIRST_SLOTS = 2 ** 12;

/** Takes one entry of an index. `place` says where its block is, and is never negative. */
export type Visit = (prefix: number, place: number, answeredAt: number) => void;

/**
 * Index entries in memory. A Map would box every 48-bit prefix, and take ten times the memory. Prefixes are already
 * random, so their low bits choose the slot.
 */
export class MemIndex {
  size = 0;
  /** Three numbers for each slot. The place is stored plus one, so that 0 marks a free slot. */
  #slots = new Float64Array(3 * FIRST_SLOTS);

  add(prefix: number, place: number, answeredAt: number): void {
    const slots = this.#slots;
    let at = this.#firstSlot(prefix);
    while (slots[at + 1] !== 0) at = (at + 3) % slots.length;
    slots[at] = prefix;
    slots[at + 1] = place + 1;
    slots[at + 2] = answeredAt;
    if (6 * ++this.size > slots.length) this.#grow();
  }

  find(prefix: number, visit: Visit): void {
    const slots = this.#slots;
    for (let at = this.#firstSlot(prefix); slots[at + 1] !== 0; at = (at + 3) % slots.length)
      if (slots[at] === prefix) visit(prefix, slots[at + 1] - 1, slots[at + 2]);
  }

  /** In the order of the prefixes. */
  forEach(visit: Visit): void {
    const prefixes = new Float64Array(this.size);
    for (let [at, count] = [0, 0]; at < this.#slots.length; at += 3)
      if (this.#slots[at + 1] !== 0) prefixes[count++] = this.#slots[at];
    prefixes.sort();
    for (let at = 0; at < prefixes.length; at++) if (prefixes[at] !== prefixes[at - 1]) this.find(prefixes[at], visit);
    free(new Uint8Array(prefixes.buffer));
  }

  clear(): void {
    this.#slots.fill(0);
    this.size = 0;
  }

  /** Gives the memory of an empty index back. */
  shrink(): void {
    this.#replaceSlots(3 * FIRST_SLOTS, () => {});
  }

  #firstSlot(prefix: number): number {
    return 3 * (prefix & (this.#slots.length / 3 - 1));
  }

  #grow(): void {
    this.#replaceSlots(2 * this.#slots.length, (old) => {
      for (let at = 0; at < old.length; at += 3) if (old[at + 1] !== 0) this.add(old[at], old[at + 1] - 1, old[at + 2]);
    });
  }

  #replaceSlots(length: number, refill: (old: Float64Array) => void): void {
    const old = this.#slots;
    this.#slots = new Float64Array(length);
    this.size = 0;
    refill(old);
    free(new Uint8Array(old.buffer));
  }
}
