import type { Quota } from '../plugin.js';
import { RateEstimator } from './rate-estimator.js';

/** Timers fire late. This much lateness is made up for, so that it does not add up to a lower rate. */
const CATCH_UP_MS = 50;
/** While the first answer is awaited a steady quota goes unused. Up to this much of it is then taken. */
const HEAD_START_MS = 250;
/** An hour's or a day's quota is not spread out: that would make a small job wait for nothing. */
const MAX_PACED_WINDOW_MS = 120_000;

/** What one request took from a pacer. */
export interface Reservation {
  units: number;
  receipt: object;
  /** All units taken up to and including this request. */
  total: number;
}

/** Paces one kind of unit, requests or tokens: at the stated rate, else the announced one, and below what is refused. */
export class Pacer {
  readonly #stated: () => number | undefined;
  readonly #part: { readonly share: number };
  readonly #estimator = new RateEstimator();
  #announced?: number;
  #longestResetMs = 0;
  #firstSentAt?: number;
  #nextAt?: number;
  #total = 0;
  /** A fixed window's allowance: `#total` may not pass `total` before `until`. */
  #window?: { total: number; until: number };

  /** `stated` gives units a second. `part` says how much of any quota this process may use. */
  constructor(stated: () => number | undefined, part: { readonly share: number }) {
    this.#stated = stated;
    this.#part = part;
  }

  /** The stated or announced rate in units a second, or infinity. */
  get whole(): number {
    return this.#stated() ?? this.#announced ?? Number.POSITIVE_INFINITY;
  }

  /** This process's share of that rate. */
  get ceiling(): number {
    return this.whole * this.#part.share;
  }

  /** The share has grown by `factor`, so what is left of the wait shrinks by it. */
  rescale(factor: number, now: number): void {
    if (this.#nextAt !== undefined && this.#nextAt > now) this.#nextAt = now + (this.#nextAt - now) / factor;
  }

  get nextAt(): number {
    return this.#nextAt ?? 0;
  }

  roomAt(units: number): number {
    return this.#window && this.#total + units > this.#window.total ? this.#window.until : 0;
  }

  take(units: number, now: number): Reservation {
    const receipt = this.#estimator.sent(units, now / 1000);
    this.#firstSentAt ??= now;
    const slack = now - this.#firstSentAt < 2000 && this.#announced ? HEAD_START_MS : CATCH_UP_MS;
    this.#nextAt = Math.max(this.#nextAt ?? now, now - slack) + this.#timeFor(units, now);
    this.#total += units;
    return { units, receipt, total: this.#total };
  }

  /** Charges or refunds the difference between a guess and what was billed. */
  adjust(units: number, now: number): void {
    if (this.#nextAt !== undefined) this.#nextAt += this.#timeFor(units, now);
  }

  refused({ receipt, units }: Reservation, now: number): void {
    this.#estimator.refused(receipt, units, now / 1000, this.ceiling);
  }

  /** Starts the pace afresh after a pause, so that the pause is not made up for with a burst. */
  restart(): void {
    this.#nextAt = undefined;
  }

  /** Takes in what the answer to the request with `reservation` said. */
  learn({ limit, windowMs, remaining, resetMs, refill }: Quota, reservation: Reservation, now: number): void {
    if (refill === 'at-reset' && resetMs !== undefined) {
      // A window of unknown length is at least as long as any wait for its end.
      this.#longestResetMs = Math.max(this.#longestResetMs, 1000, resetMs);
      if (remaining !== undefined) this.#window = { total: reservation.total + remaining, until: now + resetMs };
    }
    const period = windowMs ?? this.#longestResetMs;
    if (!limit || !period) return;
    const wasUnknown = !Number.isFinite(this.ceiling);
    this.#announced = period <= MAX_PACED_WINDOW_MS ? (1000 * limit) / period : undefined;
    // What was sent before the quota was known counts against it too.
    if (wasUnknown && this.#firstSentAt !== undefined && Number.isFinite(this.ceiling)) {
      const owed = Math.min(now + 1000, this.#firstSentAt + (1000 * this.#total) / this.ceiling);
      this.#nextAt = Math.max(owed, refill === 'steady' ? 0 : now);
    }
  }

  #timeFor(units: number, now: number): number {
    return (1000 * units) / Math.min(this.ceiling, this.#estimator.rate(now / 1000));
  }
}
