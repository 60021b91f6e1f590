import { startTimer } from '../../common/timers.js';
import type { Quota } from '../plugin.js';
import type { Allowance, Rates, SharedLimiter } from './allowance.js';
import { Pacer, type Reservation } from './pacer.js';

export interface Permit {
  estimate: number;
  sentAt: number;
  requests: Reservation;
  tokens: Reservation;
}

interface Waiter {
  estimate: number;
  gapMs: number;
  grant(permit: Permit | undefined): void;
}

const FIRST_PAUSE_MS = 250;
const MAX_OWN_PAUSE_MS = 15_000;
/** The weight that older requests keep in a running average. */
const DECAY = 0.9;

/** Lets requests go in turn, evenly paced under both a request quota and a token quota. */
export class Limiter implements SharedLimiter {
  ownPauseEnd = 0;
  readonly #pacers: Record<Quota['unit'], Pacer>;
  readonly #queue: Waiter[] = [];
  #timer?: NodeJS.Timeout;
  #closed = false;
  #lastSentAt = Number.NEGATIVE_INFINITY;
  #pausedAt = Number.NEGATIVE_INFINITY;
  #pausedUntil = 0;
  #pausesInARow = 0;
  #estimated = 0;
  #billed = 0;
  #tokensPerRequest?: number;
  #usage = { usedMs: 0, heldMs: 0 };
  #heldSince?: number;

  /** `part` says how much of each quota this process may use, which may change. */
  constructor(stated: Rates, part: Pick<Allowance, 'share' | 'rates' | 'watch'> = { share: 1 }) {
    const pacerOf = (unit: keyof Rates): Pacer => new Pacer(() => part.rates?.[unit] ?? stated[unit], part);
    this.#pacers = { requests: pacerOf('requests'), tokens: pacerOf('tokens') };
    part.watch?.(this);
  }

  /** The stated or announced quotas; infinite where there is none. */
  get quotas(): Required<Rates> {
    return { requests: this.#pacers.requests.ceiling, tokens: this.#pacers.tokens.ceiling };
  }

  /** The requests a second that those quotas allow. */
  get pace(): number {
    const { requests, tokens } = this.quotas;
    return this.#tokensPerRequest ? Math.min(requests, tokens / this.#tokensPerRequest) : requests;
  }

  get isHolding(): boolean {
    return this.#queue.length > 0;
  }

  get pauseLeftMs(): number {
    return Math.max(0, this.#askedUntil(this.#queue[0]?.estimate ?? 0) - performance.now());
  }

  /** Waits for this request's turn, at least `gapMs` after the last. Gives nothing once the limiter is closed. */
  acquire(estimate: number, gapMs = 0, goesFirst = false): Promise<Permit | undefined> {
    if (this.#closed) return Promise.resolve(undefined);
    return new Promise((grant) => {
      if (this.#queue[goesFirst ? 'unshift' : 'push']({ estimate, gapMs, grant }) === 1) this.#release();
    });
  }

  learn(permit: Permit, quotas: readonly Quota[]): void {
    for (const quota of quotas) this.#pacers[quota.unit].learn(quota, permit[quota.unit], performance.now());
    if (quotas.length > 0) this.#release();
  }

  /** The request was let in, and billed for `tokens` if the service said. */
  accepted(permit: Permit, tokens?: number): void {
    if (permit.sentAt > this.#pausedAt) this.#pausesInARow = 0;
    if (!tokens || !permit.estimate) return;
    this.#estimated = DECAY * this.#estimated + permit.estimate;
    this.#billed = DECAY * this.#billed + tokens;
    this.#pacers.tokens.adjust(tokens - permit.tokens.units, performance.now());
  }

  /** The request was refused for a quota. Everything waits, since the next would be refused too. */
  throttled(permit: Permit, unit: Quota['unit'] = 'requests', retryAfterMs?: number): void {
    const now = performance.now();
    const pacer = unit === 'tokens' && permit.estimate > 0 ? 'tokens' : 'requests';
    this.#pacers[pacer].refused(permit[pacer], now);
    if (permit.sentAt > this.#pausedAt) {
      this.#pausedAt = now;
      this.#pausesInARow++;
    }
    const ownPauseMs = Math.min(MAX_OWN_PAUSE_MS, FIRST_PAUSE_MS * 2 ** Math.max(0, this.#pausesInARow - 1));
    // A service that keeps refusing after the wait that it named gets a longer one.
    const isTrusted = retryAfterMs !== undefined && retryAfterMs > 0 && this.#pausesInARow <= 2;
    this.pause(isTrusted ? retryAfterMs : Math.max(retryAfterMs ?? 0, ownPauseMs));
  }

  pause(ms: number): void {
    this.ownPauseEnd = Math.max(this.ownPauseEnd, performance.now() + ms);
    this.joinPause(ms);
  }

  joinPause(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + ms);
    this.#pacers.requests.restart();
    this.#pacers.tokens.restart();
  }

  rescale(factor: number): void {
    for (const pacer of Object.values(this.#pacers)) pacer.rescale(factor, performance.now());
    this.#release();
  }

  takeUsage(): { usedMs: number; heldMs: number } {
    this.#countHeld(this.#heldSince !== undefined);
    const usage = this.#usage;
    this.#usage = { usedMs: 0, heldMs: 0 };
    return usage;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const waiter of this.#queue.splice(0)) waiter.grant(undefined);
  }

  #countHeld(isHeld: boolean): void {
    const now = performance.now();
    this.#usage.heldMs += now - (this.#heldSince ?? now);
    this.#heldSince = isHeld ? now : undefined;
  }

  #corrected(estimate: number): number {
    return this.#estimated > 0 ? (estimate * this.#billed) / this.#estimated : estimate;
  }

  #askedUntil(estimate: number): number {
    const { requests, tokens } = this.#pacers;
    return Math.max(this.#pausedUntil, requests.roomAt(1), tokens.roomAt(this.#corrected(estimate)));
  }

  #release(): void {
    clearTimeout(this.#timer);
    const { requests, tokens } = this.#pacers;
    while (this.#queue.length > 0) {
      const { estimate, gapMs, grant } = this.#queue[0];
      const now = performance.now();
      const spacedAt = gapMs >= 1 ? this.#lastSentAt + gapMs : 0;
      const readyAt = Math.max(this.#askedUntil(estimate), requests.nextAt, tokens.nextAt, spacedAt);
      if (readyAt > now) {
        this.#heldSince ??= now;
        this.#timer = startTimer(() => this.#release(), Math.ceil(readyAt - now));
        return;
      }
      this.#queue.shift();
      this.#lastSentAt = now;
      const units = this.#corrected(estimate);
      this.#tokensPerRequest = DECAY * (this.#tokensPerRequest ?? units) + (1 - DECAY) * units;
      this.#usage.usedMs += 1000 * Math.max(1 / requests.whole, units / tokens.whole);
      if (this.#heldSince !== undefined) this.#countHeld(false);
      grant({ estimate, sentAt: now, requests: requests.take(1, now), tokens: tokens.take(units, now) });
    }
  }
}
