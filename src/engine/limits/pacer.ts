import type { Quota } from '../plugin.js';
import { type BlockedPeriod, RateEstimator } from './rate-estimator.js';
import { type LogEntry, SendLog } from './send-log.js';
import { type Window, WindowEstimator } from './window-estimator.js';

/** Timers fire late. This much lateness is made up for, so that it does not add up to a lower rate. */
const CATCH_UP_MS = 50;
/** A service that has refused may allow no burst, so then no more is made up for than timers need. */
const TIMER_MS = 4;
/** While the first answer is awaited a steady quota goes unused. Up to this much of it is then taken. */
const HEAD_START_MS = 250;
/** An hour's or a day's quota is not spread out: that would make a small job wait for nothing. */
const MAX_PACED_WINDOW_MS = 120_000;
/** A service that takes requests again sooner than this is served well by an even pace. */
const MIN_WINDOW_MS = 2000;

/** What one request took from a pacer. */
export interface Reservation {
  units: number;
  entry: LogEntry;
  /** All units taken up to and including this request. */
  total: number;
  /** It is on trial, past the end of the window that was found. */
  isTrial: boolean;
}

/** What a pacer has found out, for the whole of a quota. */
export interface LearnedPace {
  /** Units a second. */
  rate?: number;
  window?: Window;
}

/** Paces one kind of unit, such as requests: at the stated rate, else the announced one, and below what is refused. */
export class Pacer {
  readonly #stated: () => number | undefined;
  readonly #part: { readonly share: number };
  readonly #log = new SendLog();
  readonly #rate = new RateEstimator(this.#log);
  readonly #window = new WindowEstimator(this.#log);
  #announced?: number;
  #longestResetMs = 0;
  #firstSentAt?: number;
  #nextAt?: number;
  #total = 0;
  /** An announced window's allowance: `#total` may not pass `total` before `until`. */
  #remainingQuota?: { total: number; until: number };

  /** `stated` gives units a second. `part` says how much of any quota this process may use. */
  constructor(stated: () => number | undefined, part: { readonly share: number }) {
    this.#stated = stated;
    this.#part = part;
  }

  /** The stated or announced rate in units a second, or infinity. */
  get totalRate(): number {
    return this.#stated() ?? this.#announced ?? Infinity;
  }

  /** This process's share of that rate. */
  get processRate(): number {
    return this.totalRate * this.#part.share;
  }

  /** The rate that it keeps to just now. */
  get rate(): number {
    return Math.min(this.processRate, this.#rate.rate, this.#window.burstRate);
  }

  /** Whether it keeps to any rate or window. */
  get isLimited(): boolean {
    return this.rate < Infinity || !!this.#window.window;
  }

  /** A guess that the rate has since climbed far past is of no use. */
  get learned(): LearnedPace {
    const [{ base }, { window }, { share }] = [this.#rate, this.#window, this.#part];
    return {
      rate: base < this.processRate && this.#rate.rate < 1.5 * base ? base / share : undefined,
      window: window && window.units < Infinity ? { units: window.units / share, ms: window.ms } : undefined,
    };
  }

  startFrom({ rate = Infinity, window }: LearnedPace): void {
    const { share } = this.#part;
    this.#rate.searchFrom(rate * share);
    this.#window.window = window && { units: window.units * share, ms: window.ms };
  }

  /** The share has grown by `factor`, so what is left of the wait shrinks by it. */
  rescale(factor: number, now: number): void {
    if (this.#nextAt !== undefined && this.#nextAt > now) this.#nextAt = now + (this.#nextAt - now) / factor;
  }

  readyAt(units: number, now: number): number {
    return Math.max(this.#nextAt ?? 0, this.#window.readyAt(units, now));
  }

  /** When the service has said that it will have room. */
  roomAt(units: number): number {
    return this.#remainingQuota && this.#total + units > this.#remainingQuota.total ? this.#remainingQuota.until : 0;
  }

  take(units: number, now: number): Reservation {
    const isTrial = this.#window.sending(units, now);
    this.#firstSentAt ??= now;
    const ms = this.#timeFor(units);
    this.#rate.sending(now, now - (this.#nextAt ?? now) < TIMER_MS + ms / 10 ? ms : 0);
    const isCareful = (this.#rate.base < this.processRate || !!this.#window.window) && ms > 2 * TIMER_MS;
    const slack = isCareful ? 0 : now - this.#firstSentAt < 2000 && this.#announced ? HEAD_START_MS : CATCH_UP_MS;
    this.#nextAt = Math.max(this.#nextAt ?? now, now - slack) + ms;
    this.#total += units;
    return { units, entry: this.#log.add(units, now), total: this.#total, isTrial };
  }

  /** The service let the request in, and it came to `units`. */
  accepted(reservation: Reservation, units: number): void {
    if (reservation.isTrial) {
      if (this.#window.burstRate < this.#rate.rate) this.#rate.searchFrom(this.#window.burstRate);
      this.#window.tookOneMore();
    }
    const more = units - reservation.units;
    if (more === 0) return;
    reservation.entry.accepted += more;
    if (this.#nextAt !== undefined) this.#nextAt += this.#timeFor(more);
  }

  refused({ entry, units }: Reservation): void {
    entry.accepted -= units;
    entry.refused += units;
  }

  /** Whether a refusal is accounted for by the window that was found. */
  explains({ units }: Reservation, now: number, retryAt: number): boolean {
    return this.#window.explains(units, now, retryAt);
  }

  likelyOpenAt(blockedAt: number, now: number): ReturnType<WindowEstimator['likelyOpenAt']> {
    return this.#window.likelyOpenAt(blockedAt, now);
  }

  /** How long the service stayed closed tells a window from a steady rate. Returns what `RateEstimator.measure` does. */
  measure(blocked: BlockedPeriod, { units }: Reservation): number | undefined {
    const { blockedAt, lastRefusedAt, openAt } = blocked;
    let noiseShare: number | undefined;
    if (openAt - blockedAt >= MIN_WINDOW_MS) this.#window.measure(blockedAt, lastRefusedAt, openAt, units);
    else if (!this.#window.lengthen(blockedAt, openAt))
      noiseShare = this.#rate.measure(blocked, Math.min(this.processRate, this.#window.burstRate));
    this.#nextAt = openAt + this.#timeFor(units);
    return noiseShare;
  }

  /** Starts the pace afresh after a pause, so that the pause is not made up for with a burst. */
  restart(): void {
    this.#nextAt = undefined;
  }

  /** Takes in what the answer to the request with `reservation` said. */
  announce({ limit, windowMs, remaining, resetMs, refill }: Quota, reservation: Reservation, now: number): void {
    if (refill === 'at-reset' && resetMs !== undefined) {
      // A window of unknown length is at least as long as any wait for its end.
      this.#longestResetMs = Math.max(this.#longestResetMs, 1000, resetMs);
      if (remaining !== undefined)
        this.#remainingQuota = { total: reservation.total + remaining, until: now + resetMs };
    }
    const period = windowMs ?? this.#longestResetMs;
    if (!limit || !period) return;
    const wasUnknown = this.processRate === Infinity;
    this.#announced = period <= MAX_PACED_WINDOW_MS ? (1000 * limit) / period : undefined;
    // What was sent before the quota was known counts against it too.
    if (wasUnknown && this.#firstSentAt !== undefined && this.processRate < Infinity) {
      const owed = Math.min(now + 1000, this.#firstSentAt + (1000 * this.#total) / this.processRate);
      this.#nextAt = Math.max(owed, refill === 'steady' ? 0 : now);
    }
  }

  #timeFor(units: number): number {
    return (1000 * units) / this.rate;
  }
}
