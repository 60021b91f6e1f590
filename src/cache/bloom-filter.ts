const BITS = 2 ** 27;

/**
 * A Bloom filter of key prefixes, which spares a new key its search of the index. It has a fixed size: with ten million
 * keys it lets one search in fifty through, and with many more it only stops helping.
 */
export class BloomFilter {
  readonly #bytes = new Uint8Array(BITS / 8);

  add(prefix: number): void {
    const [low, high] = [prefix % BITS, Math.floor(prefix / 2 ** 21)];
    this.#bytes[low >> 3] |= 1 << (low & 7);
    this.#bytes[high >> 3] |= 1 << (high & 7);
  }

  mayContain(prefix: number): boolean {
    const [low, high] = [prefix % BITS, Math.floor(prefix / 2 ** 21)];
    return ((this.#bytes[low >> 3] >> (low & 7)) & (this.#bytes[high >> 3] >> (high & 7)) & 1) === 1;
  }
}
