import { startTimer } from '../../common/timers.js';
import type { Quota, Usage } from '../plugin.js';
import type { Allowance, Rates, SharedLimiter } from './allowance.js';
import { AutoConcurrency } from './auto-concurrency.js';
import { NoiseFilter } from './noise-filter.js';
import { OpenRequestsEstimator } from './open-requests-estimator.js';
import { type LearnedPace, Pacer, type Reservation } from './pacer.js';
import type { TokenForecast } from './token-forecast.js';

type Unit = Quota['unit'];

export interface Permit {
  /** The plugin's guess at the input tokens. */
  estimate: number;
  sentAt: number;
  /** The requests that were open when it left, itself included. */
  open: number;
  /** It is on trial, past the limit on open requests that was found. */
  isTrial: boolean;
  /** One for each of `UNITS`, or for requests alone if the plugin counts no tokens. */
  reservations: Reservation[];
}

export interface Refusal {
  /** The service said that it was for a limit. Otherwise only evidence can show that. */
  isCertain: boolean;
  /** Its inputs have failed before, so they may be the cause. */
  isSuspect: boolean;
  unit?: Unit;
  retryAfterMs?: number;
}

/** What was found out about a service, for the whole of its quota. */
export type LearnedLimits = Partial<Record<Unit, LearnedPace>> & {
  open?: number;
  concurrency?: number;
  /** Its errors, such as a 503, have been shown to come from a limit. */
  refusesWithErrors?: boolean;
};

export interface LimiterSettings {
  rates: Rates;
  /** How much of each quota this process may use, which may change. */
  allowance: Pick<Allowance, 'share' | 'rates' | 'quota'>;
  concurrency: number | 'auto';
  timeoutMs?: number;
}

interface Waiter {
  estimate: number;
  grant(permit: Permit | undefined): void;
}

/** The service has refused everything since `blockedAt`. One request at a time, the `probe`, finds out when that ends. */
interface Blocked {
  pacer: Pacer;
  blockedAt: number;
  lastRefusedAt: number;
  probe?: Permit;
}

const UNITS = ['requests', 'tokens', 'input-tokens', 'output-tokens'] as const;
const FIRST_ANSWER_WAIT_MS = 1000;
/** Timers are no finer than this, so requests that are due closer together go in small groups. */
const TIMER_MS = 2;
const MIN_PAUSE_MS = 25;
/** Longer waits for a service that gives no reason are the circuit breaker's. */
const MAX_PAUSE_MS = { certain: 15_500, uncertain: 250 };

/**
 * Lets requests go in turn. It keeps to three kinds of limit at once: a steady rate, a window, and a number of open
 * requests. The first two may count requests or tokens. What is neither stated nor announced, it finds from refusals:
 *
 * 1. A refusal that comes when the most requests are open is put down to their number, until that fails to prevent them.
 * 2. After any other it sends one request at a time, ever further apart, until one is taken.
 * 3. If that was soon, the limit is a rate. If not, it is a window.
 *
 * Each estimator then tries for a little more now and then. A queue at the server refuses nothing, and is found by
 * `AutoConcurrency`.
 */
export class Limiter implements SharedLimiter {
  ownPauseEnd = 0;
  readonly #part: LimiterSettings['allowance'];
  readonly #pacers: Pacer[];
  readonly #forecast: TokenForecast;
  readonly #openLimit = new OpenRequestsEstimator();
  readonly #noise = { certain: new NoiseFilter(1.5), uncertain: new NoiseFilter(3.5) };
  readonly #fixedConcurrency: number;
  readonly #auto?: AutoConcurrency;
  readonly #open = new Set<Permit>();
  readonly #queue: Waiter[] = [];
  readonly #onRoom: () => void;
  #timer?: NodeJS.Timeout;
  #isShutDown = false;
  #blocked?: Blocked;
  #hasAccepted = false;
  #lastSentAt = -Infinity;
  /** The last refusal that said anything: when it came, how long it took to, and the requests that have left since. */
  #refusal = { at: -Infinity, tookMs: 0, sentSince: Infinity };
  #spacedAt = 0;
  #pausedUntil = 0;
  #tokensPerRequest = 0;
  #usage = { usedMs: 0, heldMs: 0 };
  #heldSince?: number;

  /** `onRoom` is called when `concurrency` has grown by itself. */
  constructor(
    { rates, allowance, concurrency, timeoutMs }: LimiterSettings,
    forecast: TokenForecast,
    onRoom: () => void,
  ) {
    const stated = (unit: Unit) => (): number | undefined =>
      unit === 'requests' || unit === 'tokens' ? (allowance.rates?.[unit] ?? rates[unit]) : undefined;
    this.#part = allowance;
    this.#pacers = UNITS.map((unit) => new Pacer(stated(unit), allowance));
    this.#forecast = forecast;
    this.#onRoom = onRoom;
    this.#fixedConcurrency = concurrency === 'auto' ? 0 : concurrency;
    if (concurrency === 'auto') this.#auto = new AutoConcurrency(timeoutMs);
    this.#auto?.setPace(this.#pace);
    allowance.quota?.watch(this);
  }

  /** The calls that may be under way. */
  get concurrency(): number {
    return this.#auto?.limit ?? this.#fixedConcurrency;
  }

  /** The stated or announced quotas; infinite where there is none. `tokens` is the least that counts input. */
  get quotas(): Required<Rates> {
    const pacers = this.#pacers;
    return { requests: pacers[0].processRate, tokens: Math.min(pacers[1].processRate, pacers[2].processRate) };
  }

  get isHolding(): boolean {
    return this.#queue.length > 0;
  }

  get pauseLeftMs(): number {
    const until = this.#askedUntil(this.#forecast.unitsOf(this.#queue[0]?.estimate ?? 0));
    return until === 0 ? 0 : Math.max(0, until - performance.now());
  }

  get learned(): LearnedLimits {
    const { share } = this.#part;
    const whole = (count = Infinity): number | undefined => (count < Infinity ? count / share : undefined);
    const paces = UNITS.map((unit, index) => [unit, this.#pacers[index].learned]);
    return {
      ...Object.fromEntries(paces),
      open: whole(this.#openLimit.limit),
      concurrency: whole(this.#auto?.useful),
      refusesWithErrors: this.#noise.uncertain.isProven || undefined,
    };
  }

  set learned({ open = Infinity, concurrency = 0, refusesWithErrors, ...paces }: LearnedLimits) {
    const isLimited = open < Infinity || Object.values(paces).some((pace) => pace?.rate ?? pace?.window);
    if (refusesWithErrors && isLimited) this.#noise.uncertain.prove();
    for (const [index, unit] of UNITS.entries()) this.#pacers[index].startFrom(paces[unit] ?? {});
    this.#openLimit.limit = Math.max(1, Math.floor(open * this.#part.share));
    this.#auto?.startFrom(concurrency * this.#part.share);
  }

  /** Gives a permit if it is this request's turn now, and otherwise waits for that. Gives nothing once the limiter is closed. */
  acquire(estimate: number, goesFirst = false): Permit | Promise<Permit | undefined> | undefined {
    if (this.#isShutDown) return undefined;
    const [now, units] = [performance.now(), this.#forecast.unitsOf(estimate)];
    if (this.#queue.length === 0 && this.#readyAt(units, now) <= now) return this.#take(estimate, units, now);
    return new Promise((grant) => {
      this.#queue[goesFirst ? 'unshift' : 'push']({ estimate, grant });
      this.#release();
    });
  }

  /** Takes in what the service said about its quotas. */
  announce({ reservations }: Permit, quotas: readonly Quota[]): void {
    for (const quota of quotas) {
      const index = UNITS.indexOf(quota.unit);
      if (reservations[index]) this.#pacers[index].announce(quota, reservations[index], performance.now());
    }
    if (quotas.length > 0) this.#release();
  }

  /** The request was let in, whatever came of it. `bytes` is the size of its answers, if it got any. */
  accepted(permit: Permit, usage?: Usage, bytes?: number | 'timeout'): void {
    const now = performance.now();
    if (permit === this.#blocked?.probe) this.#reopen(this.#blocked, permit);
    const billed = usage && permit.estimate > 0 ? this.#forecast.observe(permit.estimate, usage) : undefined;
    for (let index = 0; index < permit.reservations.length; index++) {
      const reservation = permit.reservations[index];
      this.#pacers[index].accepted(reservation, billed?.[index] ?? reservation.units);
    }
    this.#openLimit.accepted(permit.open, permit.isTrial);
    if (bytes !== undefined) {
      this.#hasAccepted = true;
      this.#noise.certain.accepted();
      this.#noise.uncertain.accepted();
      this.#auto?.observe(permit, bytes, this.#open.size, now);
      this.#auto?.setPace(this.#pace);
    }
    this.#end(permit);
  }

  /** Returns whether the refusal is taken to come from a limit. */
  refused(permit: Permit, refusal: Refusal): boolean {
    for (const [index, reservation] of permit.reservations.entries()) this.#pacers[index].refused(reservation);
    if (refusal.retryAfterMs) this.pause(refusal.retryAfterMs);
    const isLimit = this.#handleRefusal(permit, refusal, performance.now());
    if (permit.isTrial) this.#openLimit.endTrial();
    this.#end(permit);
    return isLimit;
  }

  pause(ms: number): void {
    this.ownPauseEnd = Math.max(this.ownPauseEnd, performance.now() + ms);
    this.joinPause(ms);
  }

  joinPause(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + ms);
    for (const pacer of this.#pacers) pacer.restart();
  }

  rescale(factor: number): void {
    for (const pacer of this.#pacers) pacer.rescale(factor, performance.now());
    this.#release();
  }

  takeUsage(): { usedMs: number; heldMs: number } {
    this.#countHeld(this.#heldSince !== undefined);
    const usage = this.#usage;
    this.#usage = { usedMs: 0, heldMs: 0 };
    return usage;
  }

  close(): void {
    this.#isShutDown = true;
    clearTimeout(this.#timer);
    for (const waiter of this.#queue.splice(0)) waiter.grant(undefined);
  }

  /** The requests a second that the stated or announced quotas allow. */
  get #pace(): number {
    const pacers = this.#pacers;
    if (!this.#tokensPerRequest) return pacers[0].processRate;
    return Math.min(
      ...this.#forecast.unitsOf(this.#tokensPerRequest).map((units, at) => pacers[at].processRate / units),
    );
  }

  /** An answer can take long, so a request counts as taken when its refusal would have come by now. */
  get #assumeAcceptedAfterMs(): number {
    return 2 * this.#refusal.tookMs + 10;
  }

  #handleRefusal(
    permit: Permit,
    { isCertain, isSuspect, unit = 'requests', retryAfterMs = 0 }: Refusal,
    now: number,
  ): boolean {
    const noise = this.#noise[isCertain ? 'certain' : 'uncertain'];
    // Requests that were on their way when a refusal came say nothing new.
    if (permit.sentAt <= this.#refusal.at && permit !== this.#blocked?.probe) return isCertain || !isSuspect;
    if (isSuspect && (!isCertain || retryAfterMs > 0)) {
      // As a probe it has shown nothing, and there may be no other inputs left to try.
      if (permit === this.#blocked?.probe) this.#blocked = undefined;
      if (!permit.reservations[0].isTrial) return isCertain;
    }
    if (!this.#blocked) {
      const index = permit.reservations[UNITS.indexOf(unit)] ? UNITS.indexOf(unit) : 0;
      const isAnyTrial = permit.isTrial || permit.reservations[index].isTrial;
      const isProof = retryAfterMs > 0 || (isCertain && this.#pacers[index].isLimited);
      if (!isAnyTrial && (isSuspect || !(isCertain || this.#hasAccepted) || !noise.refused(isProof))) return isCertain;
      if (!isAnyTrial) this.#refusal = { at: now, tookMs: now - permit.sentAt, sentSince: 0 };
      const pacer = this.#pacers[index];
      if (!permit.isTrial && pacer.explains(permit.reservations[index], now, now + retryAfterMs)) return true;
      if (index === 0 && this.#isTooManyOpen(permit, retryAfterMs)) return true;
      this.#blocked = { pacer, blockedAt: now, lastRefusedAt: now };
    }
    this.#refusal = { at: now, tookMs: now - permit.sentAt, sentSince: 0 };
    const blocked = Object.assign(this.#blocked, { lastRefusedAt: permit.sentAt });
    const isFirst = blocked.probe === undefined;
    blocked.probe = undefined;
    // A service that keeps refusing after the wait that it named gets a longer one.
    if (retryAfterMs && (isFirst || now - blocked.blockedAt < 2.5 * retryAfterMs)) return true;
    this.pause(this.#untilProbeMs(blocked, permit, MAX_PAUSE_MS[isCertain ? 'certain' : 'uncertain'], now));
    return true;
  }

  #isTooManyOpen(permit: Permit, pauseMs: number): boolean {
    // Those that have ended since were no longer at the service when this one arrived.
    let open = 0;
    for (const other of this.#open) {
      if (other === permit) break;
      open++;
    }
    const isPaced = this.#pacers.some((pacer) => pacer.isLimited);
    const isCause = this.#openLimit.explains(open, { isTrial: permit.isTrial, isPaced, pauseMs });
    // Under a rate the two cannot be told apart, so both are lowered, and the wrong one rises again.
    return isCause && (permit.isTrial || !isPaced);
  }

  #untilProbeMs({ pacer, blockedAt }: Blocked, permit: Permit, maxMs: number, now: number): number {
    const { units } = permit.reservations[this.#pacers.indexOf(pacer)];
    const leastMs = Math.max(MIN_PAUSE_MS, (1000 * units) / pacer.rate);
    const { at, isKnown } = pacer.likelyOpenAt(blockedAt, now);
    const blockedMs = now - blockedAt;
    // A rate would have let a request in by now.
    if (isKnown && blockedMs > 2 * leastMs) return at - now;
    return Math.min(maxMs, Math.max(leastMs, at - now < 5 * blockedMs ? at - now : 2 * blockedMs));
  }

  #reopen({ pacer, blockedAt, lastRefusedAt }: Blocked, probe: Permit): void {
    this.#blocked = undefined;
    const noiseShare = pacer.measure(
      { blockedAt, lastRefusedAt, openAt: probe.sentAt },
      probe.reservations[this.#pacers.indexOf(pacer)] ?? probe.reservations[0],
    );
    if (noiseShare) for (const noise of Object.values(this.#noise)) noise.expect(noiseShare);
  }

  #end(permit: Permit): void {
    this.#open.delete(permit);
    if (this.#queue.length > 0) this.#release();
  }

  #countHeld(isHeld: boolean): void {
    const now = performance.now();
    this.#usage.heldMs += now - (this.#heldSince ?? now);
    this.#heldSince = isHeld ? now : undefined;
  }

  #askedUntil(units: readonly number[]): number {
    let until = this.#pausedUntil;
    for (let index = 0; index < units.length; index++)
      until = Math.max(until, this.#pacers[index].roomAt(units[index]));
    return until;
  }

  #readyAt(units: readonly number[], now: number): number {
    const blocked = this.#blocked;
    if (blocked && !blocked.probe) return this.#open.size < this.#openLimit.limit ? this.#askedUntil(units) : Infinity;
    if (blocked?.probe) {
      const takenAt =
        blocked.probe.sentAt +
        this.#assumeAcceptedAfterMs +
        Math.min(250, (blocked.probe.sentAt - blocked.blockedAt) / 50);
      if (takenAt > now) return takenAt;
      this.#reopen(blocked, blocked.probe);
    }
    const usualGapMs = (this.#auto?.latencyMs ?? 0) / this.#openLimit.limit;
    let at = Math.max(this.#askedUntil(units), this.#spacedAt);
    at = Math.max(at, this.#openLimit.readyAt(this.#open.size, this.#lastSentAt, usualGapMs));
    for (let index = 0; index < units.length; index++)
      at = Math.max(at, this.#pacers[index].readyAt(units[index], now));
    return at;
  }

  #take(estimate: number, units: readonly number[], now: number): Permit {
    if (this.#lastSentAt === -Infinity && this.#auto)
      startTimer(() => this.#stopWaiting(), FIRST_ANSWER_WAIT_MS).unref();
    if (this.#heldSince !== undefined) this.#countHeld(false);
    this.#lastSentAt = now;
    // After a refusal the pace starts low and doubles, so that few requests are on their way if another comes.
    const gapMs = Math.max(this.#auto?.gapMs ?? 0, this.#assumeAcceptedAfterMs / ++this.#refusal.sentSince);
    this.#spacedAt = Math.max(this.#spacedAt, gapMs < TIMER_MS ? now - TIMER_MS : now) + gapMs;
    if (estimate > 0) this.#tokensPerRequest += (estimate - this.#tokensPerRequest) / (this.#tokensPerRequest ? 10 : 1);
    const reservations: Reservation[] = [];
    let usedMs = 0;
    for (let index = 0; index < units.length; index++) {
      reservations.push(this.#pacers[index].take(units[index], now));
      usedMs = Math.max(usedMs, (1000 * units[index]) / this.#pacers[index].totalRate);
    }
    this.#usage.usedMs += usedMs;
    const isTrial = this.#openLimit.sending(this.#open.size);
    const permit = { estimate, sentAt: now, open: this.#open.size + 1, isTrial, reservations };
    this.#open.add(permit);
    if (this.#blocked) this.#blocked.probe = permit;
    return permit;
  }

  /** The first answer is slow to come, and it would be a waste to go on waiting for it alone. */
  #stopWaiting(): void {
    if (this.#hasAccepted) return;
    this.#auto?.raiseTo(4);
    this.#onRoom();
  }

  #release(): void {
    clearTimeout(this.#timer);
    while (this.#queue.length > 0) {
      const { estimate, grant } = this.#queue[0];
      const [now, units] = [performance.now(), this.#forecast.unitsOf(estimate)];
      const readyAt = this.#readyAt(units, now);
      if (readyAt > now) {
        this.#heldSince ??= now;
        if (readyAt < Infinity) this.#timer = startTimer(() => this.#release(), Math.ceil(readyAt - now));
        return;
      }
      this.#queue.shift();
      grant(this.#take(estimate, units, now));
    }
  }
}
