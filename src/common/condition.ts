/** Lets tasks wait until a condition holds. Whoever changes what a condition reads calls `notify`. */
export class Condition {
  #waiters: Array<() => void> = [];

  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await new Promise<void>((resolve) => this.#waiters.push(resolve));
  }

  notify(): void {
    if (this.#waiters.length > 0) for (const wake of this.#waiters.splice(0)) wake();
  }
}
