/** A service that is past its limit refuses nearly everything. Until that has been seen, fewer errors say nothing. */
const UNPROVEN_SHARE = 0.2;
/** Below this share, every refusal counts. */
const NEGLIGIBLE_SHARE = 0.004;
const MIN_NOISE = 5;
/** The requests over which a share is averaged. */
const MEMORY = 300;

/**
 * Tells the refusals of a limit from those that come at random, whatever the rate. It is a CUSUM test: refusals beyond
 * twice their usual share add up, and count once they pass a threshold.
 */
export class NoiseFilter {
  #share = 0;
  #excess = 0;
  /** Refusals that were taken for noise, since the excess was last 0. They are noise only if it returns to that. */
  #undecided = 0;
  /** Once a limit is proven, the share may not grow by itself: the limit's own refusals would pass for noise. */
  #mostShare = Infinity;
  #accepted = 0;
  readonly #threshold: number;

  constructor(threshold: number) {
    this.#threshold = threshold;
  }

  accepted(): void {
    this.#accepted++;
    if (this.#share === 0 && this.#excess === 0) return;
    const memory = Math.min(MEMORY, this.#accepted + 30);
    this.#excess = Math.max(0, this.#excess - this.#allowance);
    this.#share *= 1 - 1 / memory;
    if (this.#excess > 0) return;
    this.#share = Math.min(this.#mostShare, this.#share + this.#undecided / memory);
    this.#undecided = 0;
  }

  /** Returns whether this refusal shows a limit. `isProof` says that there is known to be one. */
  refused(isProof: boolean): boolean {
    if (isProof) this.prove();
    if (this.isProven && this.#share < NEGLIGIBLE_SHARE) return true;
    this.#undecided++;
    this.#excess += 1 - this.#allowance;
    if (this.#excess < this.#threshold + Math.min(2, 20 * this.#share)) return false;
    [this.#excess, this.#undecided] = [0, 0];
    this.prove();
    return true;
  }

  /** Refusals have been found to come at this share of requests, whatever the rate. */
  expect(share: number): void {
    this.#share = Math.max(this.#share, share);
    this.#mostShare = this.#share;
  }

  get isProven(): boolean {
    return this.#mostShare < Infinity;
  }

  prove(): void {
    if (this.isProven) return;
    // The first few refusals may have been the limit's own.
    if (this.#share * Math.min(MEMORY, this.#accepted) < MIN_NOISE) this.#share = 0;
    this.#mostShare = this.#share;
  }

  get #allowance(): number {
    return 2 * (this.isProven ? Math.min(this.#share, UNPROVEN_SHARE) : UNPROVEN_SHARE);
  }
}
