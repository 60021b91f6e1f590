const FIRST_SLOTS = 2 ** 12;

/**
 * Key prefixes and the newest block of each. A Map would box every 48-bit prefix, and take ten times the memory.
 * Prefixes are already random, so their low bits choose the slot.
 */
export class MemIndex {
  size = 0;
  #prefixes = new Float64Array(FIRST_SLOTS);
  /** Block ids start at 1, so 0 marks a free slot. */
  #blocks = new Float64Array(FIRST_SLOTS);

  get(prefix: number): number | undefined {
    return this.#blocks[this.#slotOf(prefix)] || undefined;
  }

  set(prefix: number, block: number): void {
    const slot = this.#slotOf(prefix);
    if (this.#blocks[slot] === 0) this.size++;
    this.#prefixes[slot] = prefix;
    this.#blocks[slot] = block;
    if (2 * this.size > this.#blocks.length) this.#grow();
  }

  sortedPrefixes(): Float64Array {
    return this.#prefixes.filter((_, slot) => this.#blocks[slot] !== 0).sort();
  }

  clear(): void {
    this.#blocks.fill(0);
    this.size = 0;
  }

  #slotOf(prefix: number): number {
    const mask = this.#blocks.length - 1;
    let slot = prefix & mask;
    while (this.#blocks[slot] !== 0 && this.#prefixes[slot] !== prefix) slot = (slot + 1) & mask;
    return slot;
  }

  #grow(): void {
    const [prefixes, blocks] = [this.#prefixes, this.#blocks];
    this.#prefixes = new Float64Array(2 * blocks.length);
    this.#blocks = new Float64Array(2 * blocks.length);
    this.size = 0;
    for (let slot = 0; slot < blocks.length; slot++) if (blocks[slot] !== 0) this.set(prefixes[slot], blocks[slot]);
  }
}
