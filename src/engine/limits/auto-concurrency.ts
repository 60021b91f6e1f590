const MAX_WITHOUT_QUOTA = 64;
const MAX_WITH_QUOTA = 512;
const MIN_LIMIT = 2;
const MIN_ROUND = 8;
/** The answers of all calls in flight should fit in this. */
const BYTES_IN_FLIGHT = 24 * 2 ** 20;
const LATENCY_GUESS_MS = 1000;
/** Differences in latency below this are noise. */
const JITTER_MS = 25;

/**
 * Chooses how many calls may be in flight. It doubles each round trip while answers stay fast, goes straight to what a
 * known quota needs, and backs off when more calls only make a queue at the server.
 */
export class AutoConcurrency {
  readonly #maxSockets: number;
  #limit = 1;
  #pace = Number.POSITIVE_INFINITY;
  #latencyMs?: number;
  #bytesPerCall = 0;
  #round: number[] = [];
  #roundSize = MIN_ROUND;
  /** Calls that were sent before a cut say nothing about whether it helped. */
  #lastCutAt = Number.NEGATIVE_INFINITY;
  /** The median latency of the server when it has no queue. */
  #baselineMs?: number;
  /** The median latency that last caused a cut. */
  #cutAtMs?: number;
  #isFast = true;
  #isRampingUp = true;

  constructor(maxSockets: number) {
    this.#maxSockets = maxSockets;
  }

  get limit(): number {
    return Math.floor(this.#limit);
  }

  /** While the limit doubles, calls are spread over the round trip, so that few are past a quota when it is met. */
  get gapMs(): number {
    const isBlind = this.#isRampingUp && !Number.isFinite(this.#pace);
    return isBlind ? (this.#latencyMs ?? 0) / (2 * this.#limit) : 0;
  }

  /** `pace` is the requests a second that a known quota allows. */
  setPace(pace: number): void {
    this.#pace = pace;
    if (!Number.isFinite(pace) || !this.#isFast) return;
    const needed = (1.5 * pace * (this.#latencyMs ?? LATENCY_GUESS_MS)) / 1000 + MIN_LIMIT;
    this.#set(Math.max(this.#limit, needed));
  }

  /** The first answer is slow to come, and it would be a waste to go on waiting for it alone. */
  stopWaiting(): void {
    this.#set(Math.max(this.#limit, 4));
  }

  /** A call ended, with `bytes` of answers or by timing out, while `inFlight` were open. */
  observe(latencyMs: number, inFlight: number, bytes: number | 'timeout'): void {
    if (bytes !== 'timeout') {
      this.#latencyMs = 0.8 * (this.#latencyMs ?? latencyMs) + 0.2 * latencyMs;
      this.#bytesPerCall = Math.max(bytes, 0.9 * this.#bytesPerCall);
    }
    const sample = bytes === 'timeout' ? Number.POSITIVE_INFINITY : latencyMs;
    if (performance.now() - latencyMs >= this.#lastCutAt && this.#round.push(sample) >= this.#roundSize)
      this.#endRound();
    const isNeeded = 2 * inFlight >= this.#limit;
    const step = this.#isRampingUp ? 1 : 0.25;
    this.#set(this.#limit + (this.#isFast && isNeeded && bytes !== 'timeout' ? step : 0));
  }

  #set(limit: number): void {
    const most = Number.isFinite(this.#pace) ? MAX_WITH_QUOTA : MAX_WITHOUT_QUOTA;
    const fitting = BYTES_IN_FLIGHT / this.#bytesPerCall;
    this.#limit = Math.max(MIN_LIMIT, Math.min(limit, most, fitting, this.#maxSockets));
    if (this.#limit < limit) this.#isRampingUp = false;
  }

  #endRound(): void {
    const median = this.#round.sort((a, b) => a - b)[this.#round.length >> 1];
    this.#round = [];
    const cutDidNotHelp = this.#cutAtMs !== undefined && median > 0.9 * this.#cutAtMs && median < 1.5 * this.#cutAtMs;
    // Then the server has become slower by itself, and fewer calls would only leave it idle.
    if (Number.isFinite(median) && (cutDidNotHelp || this.#limit <= MIN_LIMIT)) this.#baselineMs = median;
    this.#baselineMs = Math.min(this.#baselineMs ?? median, median);

    const isQueueing = !Number.isFinite(median) || median > 3 * this.#baselineMs + 2 * JITTER_MS;
    this.#isFast = !isQueueing && median <= 2 * this.#baselineMs + JITTER_MS;
    this.#isRampingUp &&= this.#isFast;
    this.#cutAtMs = isQueueing ? median : undefined;
    if (isQueueing) {
      this.#set(this.#limit / 2);
      this.#lastCutAt = performance.now();
    }
    this.#roundSize = Math.max(MIN_ROUND, this.#limit);
  }
}
