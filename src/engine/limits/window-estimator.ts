import type { SendLog } from './send-log.js';

/** What is assumed where no burst shows the window's start. */
const USUAL_WINDOW_MS = 60_630;
/** Most windows are of a round length. Past the last of these, every quarter of a minute is tried. */
const ROUND_SECONDS = [1, 2, 5, 10, 20, 30];
/** A trial may be refused, so there are at least this many requests from one to the next of its kind. */
const REQUESTS_PER_TRIAL = 80;
/** And trials lose at most this share of the time. */
const MAX_LOSS_SHARE = 0.03;
/** A request on trial waits this long, so that it cannot overtake one that the window has room for. */
const OVERTAKE_MS = 100;
/** The search for the window's length ends when its bounds are this close. */
const PRECISION = 1.04;

/** A window's units are spread over this share of it, so that few are on their way if one is refused. */
const BURST_SHARE = 0.04;
const MIN_BURST_MS = 1000;

export interface Window {
  units: number;
  ms: number;
}

/**
 * Finds a limit of the form "so many units in so long", and keeps to it. Whether the service's window is fixed or
 * slides, it is safe to send a unit one window after the unit whose place it takes.
 *
 * What it has measured may be too little, so now and then it tries one request more, or a shorter window.
 */
export class WindowEstimator {
  window?: Window;
  readonly #log: SendLog;
  #tooShortMs = 0;
  /** At some services a refused request takes a place too. */
  #countsRefused = false;
  /** A shorter window is on trial for one window's units. The known one would have let the first go at `knownAt`. */
  #trial?: { kind: 'more' } | { kind: 'shorter'; ms: number; sent: number; knownAt: number };
  #requests = 0;
  /** The count of requests from which each kind may be tried, and the time. */
  #due = { more: { requests: 0, at: 0 }, shorter: { requests: 0, at: 0 } };
  #refusedTrials = 0;
  #lastSentAt = 0;
  #lengthenedAt = -Infinity;

  constructor(log: SendLog) {
    this.#log = log;
  }

  /** Units a second. */
  get burstRate(): number {
    return this.window ? (1000 * this.window.units) / Math.max(MIN_BURST_MS, BURST_SHARE * this.window.ms) : Infinity;
  }

  readyAt(units: number, now: number): number {
    const at = this.#placeAt(units, now);
    const { window } = this;
    if (at <= now || !window || this.#trial) return at;
    const isDue = (kind: 'more' | 'shorter'): boolean =>
      this.#requests >= this.#due[kind].requests && now >= this.#due[kind].at;
    const isBurstOver = at - now > window.ms / 4;
    if (isBurstOver && isDue('more')) return this.#lastSentAt + OVERTAKE_MS;
    if (isDue('shorter') && window.ms > PRECISION * this.#tooShortMs)
      this.#trial = { kind: 'shorter', ms: (this.#tooShortMs + window.ms) / 2, sent: 0, knownAt: at };
    return this.#placeAt(units, now);
  }

  /** Call before the request is in the log. Returns whether it is one more than the window has room for. */
  sending(units: number, now: number): boolean {
    const { window } = this;
    if (!window) return false;
    this.#requests++;
    this.#lastSentAt = now;
    const trial = this.#trial;
    const isTrial = !trial && this.#placeAt(units, now) > now;
    if (isTrial) this.#trial = { kind: 'more' };
    if (trial?.kind !== 'shorter') return isTrial;
    // Something else has held it back, so nothing would be shown.
    if (trial.sent === 0 && now > trial.knownAt - (window.ms - trial.ms) / 2) this.#trial = undefined;
    trial.sent += units;
    if (this.#trial && trial.sent > window.units) [window.ms, this.#trial] = [trial.ms, undefined];
    return false;
  }

  /** The window is larger than was thought, or gone. The next refusal measures it again. */
  tookOneMore(): void {
    if (this.window) this.window.units = Infinity;
    this.#trial = undefined;
    this.#refusedTrials = 0;
  }

  /** Returns whether a refusal is accounted for, so that waiting for `readyAt` will do. `retryAt` is from the service. */
  explains(units: number, now: number, retryAt: number): boolean {
    const [window, trial] = [this.window, this.#trial];
    if (!window) return false;
    if (!trial) {
      // At the end of a burst, since at its start a window that is too short would look the same.
      const isLate = this.#log.acceptedBetween(now - window.ms / 2, now) > window.units / 2;
      const wasFull = this.#log.findFilling(window.units, now - window.ms, true) !== undefined;
      if (this.#countsRefused || !isLate || !wasFull) return false;
      this.#countsRefused = true;
      this.#tooShortMs *= 0.75;
      return true;
    }
    this.#trial = undefined;
    if (trial.kind === 'shorter') this.#tooShortMs = trial.ms;
    const windows = trial.kind === 'more' ? Math.min(8, ++this.#refusedTrials) : 0;
    this.#due[trial.kind] = {
      requests: this.#requests + Math.max(REQUESTS_PER_TRIAL, (windows * window.units) / units),
      at: now + Math.max(0, retryAt - this.#placeAt(units, now)) / MAX_LOSS_SHARE,
    };
    return true;
  }

  /** The next time at which a service that has refused everything since `blockedAt` is likely to take requests again. */
  likelyOpenAt(blockedAt: number, now: number): { at: number; isKnown: boolean } {
    const start = this.#burstStart(blockedAt, now);
    if (this.window?.units === Infinity && start + this.window.ms > now)
      return { at: start + this.window.ms, isKnown: true };
    // A little late, since a request does not arrive as it leaves.
    const after = (seconds: number): number => start + 1010 * seconds + 30;
    const round = ROUND_SECONDS.find((each) => after(each) > now) ?? 15 * Math.ceil((now + 1 - after(0)) / 15_150);
    return { at: after(round), isKnown: false };
  }

  /** Makes the window as much longer as a short blocked was, if that would have prevented it. Returns whether it did. */
  lengthen(blockedAt: number, openAt: number): boolean {
    const { window } = this;
    const isAgain = this.#requests - this.#lengthenedAt < REQUESTS_PER_TRIAL / 4;
    if (!window || isAgain || this.#log.acceptedBetween(blockedAt - window.ms / 4, blockedAt) > window.units / 10)
      return false;
    const ms = window.ms + openAt - blockedAt;
    if (this.#log.acceptedBetween(blockedAt - ms, blockedAt) < window.units) return false;
    [this.#tooShortMs, window.ms, this.#lengthenedAt] = [window.ms, ms, this.#requests];
    return true;
  }

  /** The service refused everything from `blockedAt` to `lastRefusedAt`, and took a request at `openAt`. */
  measure(blockedAt: number, lastRefusedAt: number, openAt: number, probeUnits: number): void {
    const start = this.#burstStart(blockedAt, openAt);
    const over = (ms: number): Window => ({ units: this.#log.acceptedBetween(openAt - ms, openAt), ms });
    const [burst, known] = [over(openAt - start), over(Math.max(openAt - start, this.window?.ms ?? 0))];
    if (burst.units < 1e-6) return;
    // The last burst may have been only the rest of a window.
    const isRest = known.units / known.ms > burst.units / burst.ms;
    this.window = isRest ? known : burst;
    if (!isRest) this.#tooShortMs = lastRefusedAt - start;
    this.#trial = undefined;
    this.#due.more = { requests: 0, at: 0 };
    this.#due.shorter.requests = this.#requests + this.window.units / probeUnits - 1;
  }

  #burstStart(blockedAt: number, now: number): number {
    const blockedMs = now - blockedAt;
    const idleMs = Math.max(1000, blockedMs / 2, (this.window?.ms ?? 0) / 4);
    const earliest = Math.min(now - USUAL_WINDOW_MS, blockedAt - USUAL_WINDOW_MS / 4);
    return this.#log.findBurstStart(idleMs, earliest - USUAL_WINDOW_MS / 3, blockedAt) ?? earliest;
  }

  #placeAt(units: number, now: number): number {
    const { window } = this;
    if (!window || window.units === Infinity) return 0;
    const { ms } = this.#trial?.kind === 'shorter' ? this.#trial : window;
    // A request that is larger than the window goes when that is empty.
    const filling = this.#log.findFilling(Math.max(0, window.units - units), now - ms, this.#countsRefused);
    return filling === undefined ? 0 : filling + ms;
  }
}
