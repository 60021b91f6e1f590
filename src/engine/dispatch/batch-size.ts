import type { BatchLimits } from '../settings.js';

/** Once may be chance. */
const CONFIRMATIONS = 2;

/** Finds the size of batch that a service refuses: one that fails though both of its halves then work. */
export class BatchSizeEstimator {
  limits: BatchLimits = { inputs: Infinity, tokens: Infinity };
  readonly #worked: BatchLimits = { inputs: 0, tokens: 0 };
  #suspicions = 0;
  /** A batch that has failed. It is kept until one of its size works. */
  #failed?: BatchLimits;

  fits({ inputs, tokens }: BatchLimits): boolean {
    return inputs === 1 || (inputs <= this.limits.inputs && tokens <= this.limits.tokens);
  }

  /** Whether it could be split, and nothing of about its size has worked. */
  isUntested({ inputs, tokens }: BatchLimits): boolean {
    return inputs > 1 && (inputs > this.#worked.inputs || tokens > 1.5 * this.#worked.tokens);
  }

  /** Whether it is untested, and another such has failed. One of these at a time is enough to find out. */
  isDoubtful(batch: BatchLimits): boolean {
    return !!this.#failed && this.isUntested(this.#failed) && this.isUntested(batch);
  }

  failed({ inputs, tokens }: BatchLimits): void {
    if (!this.#failed || !this.isUntested(this.#failed)) this.#failed = { inputs, tokens };
  }

  worked({ inputs, tokens }: BatchLimits): void {
    this.#worked.inputs = Math.max(this.#worked.inputs, inputs);
    this.#worked.tokens = Math.max(this.#worked.tokens, tokens);
  }

  /** Returns whether the limits are lower for it. */
  workedInHalves(failed: BatchLimits): boolean {
    const unit = (['inputs', 'tokens'] as const).find((each) => failed[each] > this.#worked[each]);
    if (!unit || !this.fits(failed) || ++this.#suspicions < CONFIRMATIONS) return false;
    this.limits = { ...this.limits, [unit]: this.#worked[unit] };
    this.#failed = undefined;
    return true;
  }
}
