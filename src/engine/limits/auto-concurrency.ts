import { existsSync, readFileSync } from 'node:fs';
import { performance as loop } from 'node:perf_hooks';

const MAX_OPEN = 1024;
/** Past this, more calls have to be shown to help: no slack is given for noise, nor while this process is busy. */
const MANY = 64;
/** Nor does it double faster than this, or hundreds of requests would be past a limit when the first refusal comes. */
const MIN_DOUBLING_MS = 1000;
const MIN_LIMIT = 2;
const MIN_ROUND = 8;
/** The answers of all calls in flight should fit in this. */
const BYTES_IN_FLIGHT = 24 * 2 ** 20;
/** Such answers take no memory to speak of, and the more arrive together, the less each costs to store. */
const SMALL_ANSWER_BYTES = 16_384;
const LATENCY_GUESS_MS = 1000;
/** Differences in latency below this are noise. */
const JITTER_MS = 25;
/** Latency as a multiple of the server's own. A server that batches its work gains from calls that slow it this much. */
const GROW_BELOW = 3;
const CUT_ABOVE = 4.5;
const LOAD_SAMPLE_MS = 100;
const BUSY = 0.85;

/** Half of the files that the process may open, less those that it needs for itself. */
function maxSockets(): number {
  const limits = existsSync('/proc/self/limits') ? readFileSync('/proc/self/limits', 'utf8') : '';
  return (Number(/open files\s+(\d+)/.exec(limits)?.[1] ?? 1024) - 96) / 2;
}

/**
 * Chooses how many calls may be in flight, from how long they take. It doubles each round trip while answers stay fast,
 * goes straight to what a known quota needs, and backs off when more calls only make a queue at the server.
 */
export class AutoConcurrency {
  latencyMs?: number;
  readonly #most = Math.min(MAX_OPEN, maxSockets());
  readonly #timeoutMs: number;
  #limit = 1;
  #pace = Infinity;
  #afterFirst = 0;
  /** Averaged as the latency is, so that the two give the throughput. */
  #open = 1;
  #bytesPerCall = 0;
  #round: number[] = [];
  #roundSize = MIN_ROUND;
  /** Calls that were sent before a cut say nothing about whether it helped. */
  #lastCutAt = -Infinity;
  #fastestMs = Infinity;
  /** The median latency of the server when it has no queue. */
  #baselineMs?: number;
  /** The median latency that last caused a cut. */
  #cutAtMs?: number;
  #isFast = true;
  #isRampingUp = true;
  #load = { since: loop.eventLoopUtilization(), at: -Infinity, isBusy: false };

  constructor(timeoutMs = Infinity) {
    this.#timeoutMs = timeoutMs;
  }

  get limit(): number {
    return Math.floor(this.#limit);
  }

  /** The calls that the server works on at once: by Little's law, its throughput times its own latency. */
  get useful(): number | undefined {
    return this.#baselineMs && this.latencyMs ? this.#open * Math.min(1, this.#baselineMs / this.latencyMs) : undefined;
  }

  /** While the limit doubles, calls are spread over the round trip, so that few are past a quota when it is met. */
  get gapMs(): number {
    return this.#isRampingUp && this.#pace === Infinity ? (this.latencyMs ?? 0) / (2 * this.#limit) : 0;
  }

  /** `pace` is the requests a second that a known quota allows. */
  setPace(pace: number): void {
    this.#pace = pace;
    if (pace < Infinity && this.#isFast)
      this.raiseTo((1.5 * pace * (this.latencyMs ?? LATENCY_GUESS_MS)) / 1000 + MIN_LIMIT);
  }

  raiseTo(limit: number): void {
    if (limit > this.#limit) this.#set(limit);
  }

  /** Goes on from what an earlier run found useful. A wrong key is still found with one call. */
  startFrom(useful: number): void {
    this.#afterFirst = useful;
  }

  /** A call has ended, with `bytes` of answers. `open` were in flight when it left and `inFlight` are now, with itself. */
  observe(
    { sentAt, open }: { sentAt: number; open: number },
    bytes: number | 'timeout',
    inFlight: number,
    now: number,
  ): void {
    const latencyMs = bytes === 'timeout' ? Infinity : now - sentAt;
    if (bytes !== 'timeout') {
      const weight = this.latencyMs === undefined ? 1 : Math.min(0.2, 4 / this.#limit);
      this.latencyMs = (1 - weight) * (this.latencyMs ?? 0) + weight * latencyMs;
      this.#open += weight * (open - this.#open);
      this.#fastestMs = Math.min(this.#fastestMs, latencyMs);
      this.#bytesPerCall = Math.max(bytes, 0.9 * this.#bytesPerCall);
    }
    if (sentAt >= this.#lastCutAt && this.#round.push(latencyMs) >= this.#roundSize) this.#endRound(now);
    const mayGrow = this.#isFast && bytes !== 'timeout' && 2 * inFlight >= this.#limit;
    const isHeld = mayGrow && (bytes > SMALL_ANSWER_BYTES || this.#limit >= MANY) && this.#isBusy(now);
    const step = Math.min(this.#isRampingUp ? 1 : 0.25, this.#limit < MANY ? 1 : latencyMs / MIN_DOUBLING_MS);
    if (bytes !== 'timeout' && this.#afterFirst > 0)
      [this.#limit, this.#open, this.#afterFirst] = [Math.max(this.#limit, this.#afterFirst), this.#afterFirst, 0];
    this.#set(this.#limit + (mayGrow && !isHeld ? step : 0));
  }

  #set(limit: number): void {
    // By Little's law, this many calls take so long if the server can do no more than it does now.
    const affordableMs = Math.max(this.#timeoutMs / 3, 2 * (this.#baselineMs ?? this.#fastestMs));
    const { latencyMs = 0 } = this;
    const inTime = Math.max((this.#open * affordableMs) / latencyMs, latencyMs < affordableMs ? this.#limit : 0);
    const most = Math.min(this.#most, BYTES_IN_FLIGHT / this.#bytesPerCall);
    this.#limit = Math.max(MIN_LIMIT, Math.min(limit, most, inTime));
    if (most < limit) this.#isRampingUp = false;
  }

  #endRound(now: number): void {
    const median = this.#round.sort((a, b) => a - b)[this.#round.length >> 1];
    this.#round = [];
    const cutDidNotHelp = this.#cutAtMs !== undefined && median > 0.9 * this.#cutAtMs && median < 1.5 * this.#cutAtMs;
    // Then the server has become slower by itself, and fewer calls would only leave it idle.
    if (median < Infinity && (cutDidNotHelp || this.#limit <= MIN_LIMIT)) this.#baselineMs = median;
    this.#baselineMs = Math.min(this.#baselineMs ?? median, median);

    const isQueueing = median === Infinity || median > CUT_ABOVE * this.#baselineMs + 2 * JITTER_MS;
    this.#isFast = !isQueueing && median <= GROW_BELOW * this.#baselineMs + (this.#limit < MANY ? JITTER_MS : 0);
    this.#isRampingUp &&= this.#isFast;
    this.#cutAtMs = isQueueing ? median : undefined;
    if (isQueueing) {
      this.#set(this.#limit / 2);
      this.#lastCutAt = now;
    }
    this.#roundSize = Math.max(MIN_ROUND, this.#limit);
  }

  /** When this process is the slow part, more calls in flight would only take more memory. */
  #isBusy(now: number): boolean {
    if (now - this.#load.at < LOAD_SAMPLE_MS) return this.#load.isBusy;
    const since = loop.eventLoopUtilization();
    const { idle, active, utilization } = loop.eventLoopUtilization(since, this.#load.since);
    const isSample = idle + active > LOAD_SAMPLE_MS;
    this.#load = isSample ? { since, at: now, isBusy: utilization > BUSY } : { ...this.#load, at: now };
    return this.#load.isBusy;
  }
}
