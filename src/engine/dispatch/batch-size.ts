import type { BatchLimits } from '../settings.js';

/** Once may be chance. */
const CONFIRMATIONS = 2;

/** Finds the size of batch that a service refuses: one that fails though both of its halves then work. */
export class BatchSizeEstimator {
  limits: BatchLimits = { inputs: Infinity, tokens: Infinity };
  readonly #worked: BatchLimits = { inputs: 0, tokens: 0 };
  #suspicions = 0;

  fits({ inputs, tokens }: BatchLimits): boolean {
    return inputs === 1 || (inputs <= this.limits.inputs && tokens <= this.limits.tokens);
  }

  /** Whether it could be split, and nothing of about its size has worked. */
  isUntested({ inputs, tokens }: BatchLimits): boolean {
    return inputs > 1 && (inputs > this.#worked.inputs || tokens > 1.5 * this.#worked.tokens);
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
    return true;
  }
}
