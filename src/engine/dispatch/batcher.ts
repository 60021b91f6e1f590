import type { BatchLimits } from '../settings.js';

/** Collects items into batches that keep within limits, which may change as quotas become known. */
export class Batcher<Item extends { tokens: number }> {
  readonly #limits: () => BatchLimits;
  readonly #emit: (batch: Item[]) => void;
  #items: Item[] = [];
  #tokens = 0;

  constructor(limits: () => BatchLimits, emit: (batch: Item[]) => void) {
    this.#limits = limits;
    this.#emit = emit;
  }

  add(item: Item): void {
    const { inputs, tokens } = this.#limits();
    if (this.#tokens + item.tokens > tokens) this.flush();
    this.#items.push(item);
    this.#tokens += item.tokens;
    if (this.#items.length >= inputs) this.flush();
  }

  flush(): void {
    if (this.#items.length === 0) return;
    const batch = this.#items;
    this.#items = [];
    this.#tokens = 0;
    this.#emit(batch);
  }
}
