import { sum } from '../../common/collections.js';
import { messageOf } from '../../common/errors.js';
import { hasEnded, type ProcessIdentity, thisProcess } from '../../common/process-identity.js';
import { sleep } from '../../common/timers.js';
import { isLocal } from '../../storage/paths.js';
import type { Rates, SharedLimiter } from './allowance.js';
import { PeerFiles } from './peer-files.js';

const INTERVAL_MS = { local: 100, remote: 250 };
/** A process that is alone looks less often: it uses the whole quota while a newcomer waits. */
const INTERVALS_ALONE = 3;
/** While it waits for a part that others give up, which nobody uses until it has seen that. */
const WAITING_INTERVAL_MS = 50;
/** A process that has not written for this long is dead. */
const EXPIRY_MS = 5000;
/** Usage is averaged over about this long. */
const USAGE_MS = 1500;
/** A process that is not held back asks for this much more than it uses, so that it can speed up. */
const HEADROOM = 1.1;
/** No share is 0, so that every wait has an end. */
const MIN_SHARE = 1e-4;

interface Member {
  process: ProcessIdentity;
  /** The share of the quota that it could use. */
  demand: number;
  /** The share that it is using, at most. */
  share: number;
  rates: Rates;
  /** In ms since 1970. */
  pausedUntil: number;
  /** Makes each write differ, since a store may tell versions by their content. */
  sequence: number;
}

/** Max-min fairness: each gets what it asks for, up to an equal share of what the more modest ones leave. */
export function fairShare(own: number, others: readonly number[]): number {
  const demands = [own, ...others].sort((a, b) => a - b);
  let left = 1;
  for (const [index, demand] of demands.entries()) {
    const equal = left / (demands.length - index);
    if (demand >= equal) return Math.min(own, equal);
    left -= demand;
  }
  return own + left / demands.length;
}

/**
 * One process's live share of a quota. Each process says what it uses and could use, and all work out the same shares
 * from that. One takes more only when the others have said that they use less, so the shares never add up to more than 1.
 */
export class SharedQuota {
  rates: Rates;
  readonly #files: PeerFiles<Member>;
  readonly #intervalMs: number;
  readonly #own: Member;
  readonly #blocked = new AbortController();
  readonly #warn?: (message: string) => void;
  #limiter?: SharedLimiter;
  #following?: Promise<void>;
  #usage = { at: performance.now(), used: 0, held: 1 };
  #pausedUntil = 0;
  #isAlone = true;

  constructor(folder: string, rates: Rates, warn?: (message: string) => void) {
    this.#files = new PeerFiles(folder);
    this.#intervalMs = INTERVAL_MS[isLocal(folder) ? 'local' : 'remote'];
    this.#own = { process: thisProcess(), demand: 1, share: MIN_SHARE, rates, pausedUntil: 0, sequence: 0 };
    this.#warn = warn;
    this.rates = rates;
  }

  get share(): number {
    // Before it has joined, as in a dry run, it counts on the whole quota.
    return this.#following ? this.#own.share : 1;
  }

  watch(limiter: SharedLimiter): void {
    this.#limiter = limiter;
    this.#usage.at = performance.now();
    if (this.#pausedUntil > Date.now()) limiter.joinPause(this.#pausedUntil - Date.now());
  }

  /** Resolves when the others have made room, or have had time to. */
  async open(): Promise<void> {
    const deadline = performance.now() + 10 * this.#intervalMs;
    while (!(await this.#exchange()) && performance.now() < deadline) await sleep(WAITING_INTERVAL_MS);
    this.#following = this.#follow();
  }

  async close(): Promise<void> {
    this.#blocked.abort();
    await this.#following;
    await this.#files.remove();
  }

  async #follow(): Promise<void> {
    const { signal } = this.#blocked;
    for (let hasWarned = false; !signal.aborted; ) {
      const hasFairShare = await this.#exchange().catch((error: unknown) => {
        if (!hasWarned) this.#warn?.(`${messageOf(error)} Meanwhile this run keeps its share of --quota.`);
        hasWarned = true;
        return true;
      });
      const intervalMs = this.#intervalMs * (this.#isAlone ? INTERVALS_ALONE : 1);
      await sleep(hasFairShare ? intervalMs : WAITING_INTERVAL_MS, signal);
    }
  }

  #measure(): void {
    const [now, usage] = [performance.now(), this.#usage];
    const elapsed = now - usage.at;
    if (!this.#limiter || elapsed < 1) return;
    const { usedMs, heldMs } = this.#limiter.takeUsage();
    const weight = 1 - Math.exp(-elapsed / USAGE_MS);
    usage.at = now;
    usage.used += weight * (usedMs / elapsed - usage.used);
    usage.held += weight * (heldMs / elapsed - usage.held);
    this.#own.demand = Math.max(usage.held, heldMs / elapsed) > 0.6 ? 1 : Math.min(1, usage.used * HEADROOM + 0.005);
    const pauseLeft = this.#limiter.ownPauseEnd - now;
    if (pauseLeft > 0) this.#own.pausedUntil = Math.round(Date.now() + pauseLeft);
  }

  /** Resolves to whether it has about its fair share. */
  async #exchange(): Promise<boolean> {
    const own = this.#own;
    this.#measure();
    own.sequence++;
    await this.#files.write(own);
    const peers = await this.#files.read(EXPIRY_MS, { keptMs: 10 * EXPIRY_MS, hasJustWritten: true });
    const others = peers.map(({ state }) => state).filter((other) => !hasEnded(other.process, own.process));
    this.#isAlone = others.length === 0;

    const least = (unit: keyof Rates): number | undefined =>
      [own, ...others].flatMap(({ rates }) => rates[unit] ?? []).sort((a, b) => a - b)[0];
    this.rates = { requests: least('requests'), tokens: least('tokens') };
    const pausedUntil = Math.max(0, ...others.map((other) => other.pausedUntil));
    if (pausedUntil > Math.max(Date.now(), this.#pausedUntil)) this.#limiter?.joinPause(pausedUntil - Date.now());
    this.#pausedUntil = Math.max(this.#pausedUntil, pausedUntil);

    const fair = fairShare(
      own.demand,
      others.map(({ demand }) => demand),
    );
    const before = own.share;
    own.share = Math.max(MIN_SHARE, Math.min(fair, 1 - sum(others, ({ share }) => share)));
    if (own.share !== before) this.#limiter?.rescale(own.share / before);
    // The others may be waiting for what it has given up.
    if (Math.abs(own.share - before) > 0.05) await this.#files.write(own);
    return own.share > 0.9 * fair;
  }
}
