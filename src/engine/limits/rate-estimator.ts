/** A period of sending that a refusal ended, or will. */
interface Epoch {
  /** When the refusal before it came. The service's allowance was empty then. */
  emptyAt?: number;
  startedAt?: number;
  requests: number;
  accepted: number;
}

const newEpoch = (emptyAt?: number): Epoch => ({ emptyAt, requests: 0, accepted: 0 });

const FIRST_HOLD_SECONDS = 25;
const MAX_HOLD_SECONDS = 60;
const RECENT_SECONDS = 2;
/** How fast a guess rises, as a share of itself each second. */
const CLIMB = 0.04;
const BLIND_CLIMB = 0.4;
/** What is kept of a refused rate: after a long hold, and by the number of quick refusals in a row. */
const SMALL_CUT = 0.96;
const CUTS = [0.9, 0.9, 0.8, 0.8];

/**
 * Finds a rate that nobody announced, from refusals alone. Rates are units a second and times are seconds.
 *
 * A refusal costs a pause, so this measures rather than halves: between two refusals the allowance went from
 * empty to empty, so what was accepted in that time is what the service gives. It then holds just under the rate that
 * failed and, like TCP CUBIC, looks for more room slowly at first and faster the longer nothing is refused.
 */
export class RateEstimator {
  #epoch = newEpoch();
  /** An epoch whose refusals may still be arriving. It is judged when sending resumes. */
  #ended?: Epoch & { endedAt: number; rate: number };
  #lastProductive?: { accepted: number; since: number };
  #base = Number.POSITIVE_INFINITY;
  /** The base is a first guess, so the rate climbs at once. */
  #searching = false;
  #holdSeconds = FIRST_HOLD_SECONDS;
  /** Where a refusal costs only a short pause, it pays to look for room sooner. */
  #speedUp = 1;
  #climb = CLIMB;
  #quickRefusals = 0;
  #recent = { rate: 0, at: 0 };

  rate(now: number): number {
    const { startedAt = now, requests } = this.#epoch;
    // Under a slow quota, seconds pass without proving anything.
    const age = Math.min((now - startedAt) * this.#speedUp, requests / 2);
    if (this.#searching) return this.#base * Math.exp(this.#climb * age + 0.003 * age ** 2);
    const overdue = Math.max(0, age - 1.2 * this.#holdSeconds);
    return this.#base * (1 + 0.1 * (age / this.#holdSeconds) ** 3) * Math.exp(0.1 * overdue);
  }

  /** Counts a request as accepted, until `refused` says otherwise. */
  sent(units: number, now: number): object {
    this.#endEpoch(now);
    const epoch = this.#epoch;
    epoch.startedAt ??= now;
    epoch.requests++;
    epoch.accepted += units;
    this.#recent = { rate: this.#recentRate(now) + units / RECENT_SECONDS, at: now };
    return epoch;
  }

  /** `receipt` is what `sent` returned. `ceiling` is the rate that was stated or announced. */
  refused(receipt: object, units: number, now: number, ceiling: number): void {
    const epoch = receipt as Epoch;
    epoch.accepted -= units;
    // Requests that were already on their way when the first refusal came say nothing new.
    if (epoch !== this.#epoch) return;
    const isLong = now - (epoch.startedAt ?? now) > 2 * RECENT_SECONDS;
    // Something else, such as the number of connections, may have kept the real rate below the allowed one.
    const rate = Math.min(ceiling, this.rate(now), isLong ? 1.2 * this.#recentRate(now) : Number.POSITIVE_INFINITY);
    this.#ended = Object.assign(epoch, { endedAt: now, rate });
    this.#epoch = newEpoch(now);
  }

  #recentRate(now: number): number {
    return this.#recent.rate * Math.exp((this.#recent.at - now) / RECENT_SECONDS);
  }

  #endEpoch(now: number): void {
    if (!this.#ended) return;
    const { emptyAt, endedAt, startedAt = endedAt, requests, accepted, rate } = this.#ended;
    this.#ended = undefined;
    const pause = Math.max(0.001, now - endedAt);

    this.#speedUp = 1 / Math.min(1, Math.max(0.25, pause));

    if (accepted < 1e-6) {
      // The pause was too short, so the last allowance has had to last longer than was thought.
      const last = this.#lastProductive;
      if (last) this.#base = Math.min(this.#base, last.accepted / (now - last.since));
      this.#searching = true;
      return;
    }
    this.#lastProductive = { accepted, since: startedAt };

    // The first epoch also spent an allowance that had built up, which the pause is the time to regain.
    const lasted = endedAt - startedAt;
    const atLeast = accepted / (endedAt - (emptyAt ?? startedAt - pause));
    const atMost = accepted / pause;
    // A service that allows no burst refuses the second request, which says next to nothing about its rate.
    this.#climb = !Number.isFinite(rate) && requests <= 3 ? BLIND_CLIMB : CLIMB;
    if (!Number.isFinite(rate)) {
      // Under a fixed window the pause is mostly waste, and the truth is near what was accepted just before it.
      this.#base = Math.min(atMost, Math.max(atLeast, (0.85 * accepted) / Math.max(pause, lasted)));
      this.#searching = true;
      return;
    }

    const wasHeld = lasted * this.#speedUp > this.#holdSeconds / 2;
    this.#quickRefusals = lasted < 3 * Math.max(1, pause) ? this.#quickRefusals + 1 : 0;
    this.#holdSeconds = wasHeld ? Math.min(MAX_HOLD_SECONDS, 1.5 * this.#holdSeconds) : FIRST_HOLD_SECONDS;
    const cut = wasHeld && !this.#searching ? SMALL_CUT : CUTS[this.#quickRefusals];
    this.#base = Math.min(Math.max(atLeast, rate * (cut ?? 0)), 0.98 * rate, atMost);
    // When cuts have not helped, the rate falls to a lower bound, which is nothing to hold on to.
    this.#searching = cut === undefined;
  }
}
