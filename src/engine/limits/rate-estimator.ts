import type { SendLog } from './send-log.js';

/** How long a rate is held before it has risen by a tenth, in units of age. */
const FIRST_HOLD = 25;
const MAX_HOLD = 60;
/** How fast a guess rises, as a share of itself for each unit of age. */
const CLIMB = 0.04;
const BLIND_CLIMB = 0.4;
/** What is kept of a rate that was refused: after a hold, and otherwise. */
const HELD_CUT = 0.95;
const CUT = 0.9;
/** A rate that is measured from fewer requests is only a guess. */
const MIN_SAMPLE = 10;
const RECENT_MS = 2000;

/** A time in which a service refused everything. */
export interface BlockedPeriod {
  blockedAt: number;
  /** When the last request that it refused left. */
  lastRefusedAt: number;
  /** When the request left that it then took. */
  openAt: number;
}

/** What happened from one blocked to the next. Times are seconds, and rates are units a second. */
interface Run {
  requests: number;
  accepted: number;
  lasted: number;
  /** The length of the blocked that ended it. */
  pause: number;
  /** The rate that was refused, and the rate that the service gave. */
  refused: number;
  given: number;
}

/**
 * Finds a steady rate that nobody announced, from refusals alone. Rates are units a second.
 *
 * A refusal costs a pause, so this measures rather than halves: the service's token bucket is empty at each
 * refusal, so the units that it accepted between two give its refill rate. It then holds just under the rate that
 * failed and, like TCP CUBIC, looks for more room slowly at first and faster the longer nothing is refused.
 */
export class RateEstimator {
  base = Infinity;
  readonly #log: SendLog;
  #last?: BlockedPeriod;
  #startedAt?: number;
  #requests = 0;
  /** About the seconds for which the base has worked. Under a slow quota it counts requests, since seconds prove nothing. */
  #age = 0;
  /** Set while the base is only a guess: the rate climbs at once, up to `target`. */
  #search?: { climb: number; target: number };
  #hold = FIRST_HOLD;
  /** Where a refusal costs only a short pause, it pays to look for room sooner. */
  #speedUp = 1;
  /** The cuts in a row that have not helped, the rate before the first, and the requests between them. */
  #streak = { count: 0, rate: 0, requests: 0 };

  constructor(log: SendLog) {
    this.#log = log;
  }

  get rate(): number {
    const age = this.#age;
    if (this.base === Infinity) return Infinity;
    if (this.#search) return this.base * Math.exp(this.#search.climb * age + 0.003 * age ** 2);
    const overdue = Math.max(0, age - 1.2 * this.#hold);
    return this.base * (1 + 0.1 * (age / this.#hold) ** 3) * Math.exp(0.1 * overdue);
  }

  /** Only a request that had to wait for this rate shows that it is safe. `heldMs` is its share of that wait, or 0. */
  sending(now: number, heldMs: number): void {
    this.#startedAt ??= now;
    this.#requests++;
    if (this.base === Infinity) return;
    this.#age += Math.min((heldMs / 1000) * this.#speedUp, this.#search ? 1 / 2 : 1 / 4);
    if (this.#search && this.rate > this.#search.target) this.#holdAt(this.#search.target);
  }

  /** Goes on from a rate that has not been tested lately. */
  searchFrom(rate: number, target = Infinity, climb = CLIMB): void {
    [this.base, this.#age, this.#search] = [rate, 0, { climb, target }];
  }

  /**
   * `ceiling` is the most that may have been sent. If refusals have not fallen with the rate, no limit is behind them:
   * the cuts are then taken back, and this returns the share of requests that is refused anyway.
   */
  measure(blocked: BlockedPeriod, ceiling: number): number | undefined {
    const run = this.#endRun(blocked, ceiling);
    const { requests, accepted, lasted, pause, refused, given } = run;
    this.#speedUp = 1 / Math.min(1, Math.max(0.25, pause));
    if (accepted < 1e-6) return undefined;
    if (refused === Infinity) {
      // Under a fixed window the pause is mostly waste, and the truth is near what was accepted just before it.
      const guess = Math.min(accepted / pause, Math.max(given, (0.85 * accepted) / Math.max(pause, lasted)));
      // A service that allows no burst refuses the second request, which says next to nothing about its rate.
      this.searchFrom(guess, Infinity, requests <= 3 ? BLIND_CLIMB : CLIMB);
      return undefined;
    }
    const streak = this.#streak;
    const isReal =
      given < 0.8 * refused || refused >= 0.95 * streak.rate || requests * streak.count > 5 * streak.requests;
    if (isReal) this.#streak = { count: 1, rate: given, requests: Math.min(requests, 4 * FIRST_HOLD) };
    else Object.assign(streak, { count: streak.count + 1, requests: streak.requests + requests });
    if (isReal || refused > 0.5 * streak.rate) return void this.#cut(run);
    this.searchFrom(streak.rate);
    this.#streak = { count: 0, rate: 0, requests: 0 };
    return streak.count / streak.requests;
  }

  #endRun(blocked: BlockedPeriod, ceiling: number): Run {
    const { blockedAt, openAt } = blocked;
    const [last, startedAt = blockedAt, requests] = [this.#last, this.#startedAt, this.#requests];
    [this.#last, this.#startedAt, this.#requests] = [blocked, openAt, 0];
    const [lasted, pause] = [(blockedAt - startedAt) / 1000, Math.max(1, openAt - blockedAt) / 1000];
    const accepted = this.#log.acceptedBetween(startedAt, openAt);
    // Something else, such as the number of connections, may have kept the real rate below the allowed one.
    const recentMs = Math.max(RECENT_MS, (10_000 * lasted) / requests);
    const recent = 1000 * lasted > 2 * recentMs ? this.#log.acceptedBetween(blockedAt - recentMs, openAt) : 0;
    const refused = Math.min(ceiling, this.rate, (1200 * recent) / recentMs || Infinity);
    // The first time, an allowance that had built up was spent too, which the pause is the time to regain.
    const given = accepted / (last ? (blockedAt - last.blockedAt) / 1000 : lasted + pause);
    return { requests, accepted, lasted, pause, refused, given };
  }

  #cut({ accepted, lasted, pause, refused, given }: Run): void {
    const wasHeld = !this.#search && this.#age > this.#hold / 2;
    this.#hold = wasHeld ? Math.min(MAX_HOLD, 1.5 * this.#hold) : FIRST_HOLD;
    const { count } = this.#streak;
    const cut = refused * (wasHeld ? HELD_CUT : CUT ** Math.max(1, count - 2));
    // What was given is the truth unless the allowance overflowed, as it does in a long pause or a slow start.
    const isFarAbove = given < (pause < 0.5 ? 0.4 : 0.25) * refused && lasted < 3 * Math.max(1, pause);
    const isAbove = given < 0.8 * refused && !this.#search && !wasHeld && pause < Math.min(0.5, lasted / 2);
    const floor = wasHeld ? (0.99 * accepted) / lasted : count > 2 ? 0 : 0.97 * given;
    const base = Math.min(0.98 * refused, accepted / pause, isFarAbove || isAbove ? given : Math.max(floor, cut));
    if (base < cut && accepted < MIN_SAMPLE) this.searchFrom(base, cut);
    else this.#holdAt(base);
  }

  #holdAt(rate: number): void {
    [this.base, this.#age, this.#search] = [rate, 0, undefined];
  }
}
