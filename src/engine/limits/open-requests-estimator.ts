/** A trial may be refused, so there are at least this many requests from one to the next. */
const REQUESTS_PER_TRIAL = 60;
/** And trials lose at most this share of the time. */
const MAX_LOSS_SHARE = 0.02;
/** Refusals in quick succession that the limit was lowered for, after which it cannot be their cause. */
const MAX_MISSES = 3;

/** Finds a limit on the requests that may be open at once, and keeps to it. Now and then it tries one more. */
export class OpenRequestsEstimator {
  limit = Infinity;
  #requests = 0;
  #lastRefusal = -Infinity;
  #misses = 0;
  #meanOpen = 0;
  #peakOpen = 0;
  /** The count of requests from which one more may be tried, and the time. */
  #due = { requests: 0, at: 0 };
  #refusedTrials = 0;
  #isOnTrial = false;
  /** How much the limit rises if the trial works. */
  #step = 1;
  /** The service has had this many open. A refusal may overtake one, and so count one too many. */
  #proven = Infinity;

  /** Infinity if an open request has to end first. `usualGapMs` is the time between requests at the limit. */
  readyAt(open: number, lastSentAt: number, usualGapMs: number): number {
    if (open < this.limit) return 0;
    if (this.#isOnTrial || this.#requests < this.#due.requests) return Infinity;
    // At nearly the usual pace, so that a limit on the rate would not refuse it too.
    return Math.max(this.#due.at, lastSentAt + 0.9 * usualGapMs);
  }

  /** Returns whether this request is one more than the limit. */
  sending(open: number): boolean {
    this.#requests++;
    this.#meanOpen += (open - this.#meanOpen) / Math.min(this.#requests, 50);
    this.#isOnTrial ||= open >= this.limit;
    return open >= this.limit;
  }

  /** The request on trial failed, for whatever reason. */
  endTrial(): void {
    this.#isOnTrial = false;
  }

  /** `open` counts the request itself. */
  accepted(open: number, isTrial: boolean): void {
    this.#peakOpen = Math.max(open, 0.998 * this.#peakOpen);
    if (!isTrial) return;
    this.#proven = this.limit + 1;
    this.limit += this.#step;
    this.#step *= 2;
    this.#isOnTrial = false;
    this.#refusedTrials = 0;
  }

  /**
   * Returns whether a refusal is put down to the `open` requests that the service had at the time. `isPaced` says that
   * requests are spaced by a rate, which keeps the number that are open about the same whatever the service counts.
   */
  explains(
    open: number,
    { isTrial, isPaced, pauseMs }: { isTrial: boolean; isPaced: boolean; pauseMs: number },
  ): boolean {
    this.#step = 1;
    this.#isOnTrial = false;
    this.#due = {
      requests:
        this.#requests +
        (isTrial ? Math.max(REQUESTS_PER_TRIAL, open) * Math.min(16, ++this.#refusedTrials) : open + 4),
      at: performance.now() + pauseMs / MAX_LOSS_SHARE,
    };
    if (isTrial) return true;
    const isSoon = this.#requests - this.#lastRefusal < Math.max(REQUESTS_PER_TRIAL, 2 * open);
    this.#lastRefusal = this.#requests;
    this.#misses = isSoon && this.limit < Infinity ? this.#misses + 1 : 0;
    const isAtPeak = open >= 0.85 * this.#peakOpen && open >= 1.15 * this.#meanOpen + 0.3;
    const isNearLimit =
      this.limit < Infinity ? open >= 0.8 * Math.min(this.#proven, this.limit) : isPaced ? isAtPeak : pauseMs === 0;
    const isCause = open > 0 && isNearLimit && this.#misses < MAX_MISSES;
    this.limit = isCause ? Math.min(this.limit, open) : Infinity;
    this.#proven = this.limit - 1;
    return isCause;
  }
}
