import type { BatchLimits } from '../settings.js';

/** Collects items into batches that keep within limits, which may change as quotas become known. */
export class Batcher<Item extends { tokens: number }> {
  readonly #limits: () => BatchLimits;
  readonly #emit: (batch: Item[]) => void;
  #items: Item[] = [];
  #tokens = 0;
  /** For the batch that is being filled. */
  #current?: BatchLimits;

  constructor(limits: () => BatchLimits, emit: (batch: Item[]) => void) {
    this.#limits = limits;
    this.#emit = emit;
  }

  add(item: Item): void {
    if (this.#current && this.#tokens + item.tokens > this.#current.tokens) this.flush();
    this.#current ??= this.#limits();
    this.#items.push(item);
    this.#tokens += item.tokens;
    if (this.#items.length >= this.#current.inputs) this.flush();
  }

  flush(): void {
    if (this.#items.length === 0) return;
    const batch = this.#items;
    this.#items = [];
    this.#tokens = 0;
    this.#current = undefined;
    this.#emit(batch);
  }
}
