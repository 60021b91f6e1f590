const MIN_STRETCH = 30;
/** How unlikely the stretch has to be, given the nulls before it. */
const MAX_CHANCE = 1e-9;

/** Notices a field that had values and is then null in answer after answer, as when a service refuses inside a 200. */
export class NullWatch {
  readonly #onStretch: (answers: number) => void;
  #answers = 0;
  #nulls = 0;
  #stretch = 0;
  #hasWarned = false;

  /** `onStretch` is called once at most. */
  constructor(onStretch: (answers: number) => void) {
    this.#onStretch = onStretch;
  }

  add(isNull: boolean): void {
    if (!isNull) {
      this.#answers += this.#stretch + 1;
      this.#nulls += this.#stretch;
      this.#stretch = 0;
      return;
    }
    const usualShare = (this.#nulls + 1) / (this.#answers + 2);
    if (++this.#stretch < MIN_STRETCH || this.#answers === 0 || usualShare ** this.#stretch > MAX_CHANCE) return;
    if (!this.#hasWarned) this.#onStretch(this.#stretch);
    this.#hasWarned = true;
  }
}
