import { sum } from '../../common/collections.js';
import { messageOf } from '../../common/errors.js';
import { hasEnded, type ProcessIdentity, thisProcess } from '../../common/process-identity.js';
import { sleep } from '../../common/timers.js';
import { isLocal } from '../../storage/paths.js';
import type { LiveQuota, Rates, SharedLimiter } from './allowance.js';
import { type Claim, fairShare } from './fair-share.js';
import { crowding, PeerFiles } from './peer-files.js';

const INTERVAL_MS = { local: 100, remote: 250 };
/** A process that is alone looks less often: it uses the whole quota while a newcomer waits. */
const INTERVALS_ALONE = 3;
/** While it waits for a part that others give up, which nobody uses until it has seen that. */
const WAITING_INTERVAL_MS = 50;
/** A process that has not written for this long, or for four of its intervals, is dead. */
const EXPIRY_MS = 5000;
const MAX_INTERVAL_MS = 16_000;
const KEPT_MS = 300_000;
/** Usage is averaged over about this long. */
const USAGE_MS = 1500;
/** A process that is not held back asks for this much more than it uses, so that it can speed up. */
const HEADROOM = 1.1;
/** No share is 0, so that every wait has an end. */
const MIN_SHARE = 1e-4;
/** After the last row is read, a queue that stays empty for this long is taken to have ended. */
const DRAINED_MS = 25;
/** Among many, a smaller change is not written, since each of them would have to read it. */
const TOLERANCE = 0.03;
/** With equal shares the tasks of a job would all end at once, and leave the quota unused while the next ones start. */
const OLDEST_TASK_WEIGHT = 8;

interface Member {
  process: ProcessIdentity;
  /** The same for all tasks of one job on a cluster. */
  group?: string;
  /** The share of the quota that it could use. */
  demand: number;
  /** The share that it is using, at most. */
  share: number;
  rates: Rates;
  intervalMs: number;
  /** Both in ms since 1970. */
  joinedAt: number;
  pausedUntil: number;
}

export interface QuotaSettings {
  folder: string;
  rates: Rates;
  group?: string;
}

function claimsOf(members: readonly Member[]): Claim[] {
  const newestFirst = members.toSorted((a, b) => b.joinedAt - a.joinedAt);
  const oldest = new Map(newestFirst.map((member) => [member.group, member]));
  return members.map((member) => {
    const isFirst = member.group !== undefined && oldest.get(member.group)?.joinedAt === member.joinedAt;
    return { demand: member.demand, weight: isFirst ? OLDEST_TASK_WEIGHT : 1 };
  });
}

/**
 * One process's live share of a quota. Each process says what it uses and could use, and all work out the same shares
 * from that. One takes more only when the others have said that they use less, so the shares never add up to more than 1.
 */
export class SharedQuota implements LiveQuota {
  rates: Rates;
  readonly #files: PeerFiles<Member>;
  readonly #shortestMs: number;
  readonly #own: Member;
  readonly #warn?: (message: string) => void;
  #wake = new AbortController();
  #limiter?: SharedLimiter;
  #following?: Promise<void>;
  #usage = { at: performance.now(), used: 0, held: 1 };
  #pausedUntil = 0;
  #peers = 0;
  #hasBacklog = false;
  #hasInputEnded = false;
  #drainTimer?: NodeJS.Timeout;
  /** It has sent all that it has, and tells the others that it has no share. */
  #isDrained = false;
  #isClosed = false;

  constructor({ folder, rates, group }: QuotaSettings, warn?: (message: string) => void) {
    this.#files = new PeerFiles(folder);
    this.#shortestMs = INTERVAL_MS[isLocal(folder) ? 'local' : 'remote'];
    const times = { intervalMs: this.#shortestMs, joinedAt: 0, pausedUntil: 0 };
    this.#own = { process: thisProcess(), group, demand: 1, share: MIN_SHARE, rates, ...times };
    this.#warn = warn;
    this.rates = rates;
  }

  get share(): number {
    // Before it has joined, as in a dry run, it counts on the whole quota.
    return this.#own.joinedAt > 0 ? this.#own.share : 1;
  }

  watch(limiter: SharedLimiter): void {
    this.#limiter = limiter;
  }

  /** Resolves when the others have made room, or have had time to. */
  async join(signal: AbortSignal): Promise<void> {
    const started = performance.now();
    const mayWait = (): boolean => !signal.aborted && performance.now() - started < 10 * this.#own.intervalMs;
    this.#own.joinedAt = Date.now();
    while (!(await this.#exchange()) && mayWait()) await sleep(this.#waitingMs, signal);
    this.#usage.at = performance.now();
    this.#following = this.#follow();
  }

  setBacklog(hasBacklog: boolean): void {
    if (hasBacklog === this.#hasBacklog && !this.#hasInputEnded) return;
    this.#hasBacklog = hasBacklog;
    clearTimeout(this.#drainTimer);
    if (hasBacklog) this.#setDrained(false);
    else if (this.#hasInputEnded) this.#drainTimer = setTimeout(() => this.#setDrained(true), DRAINED_MS).unref();
  }

  endInput(): void {
    this.#hasInputEnded = true;
    this.setBacklog(this.#hasBacklog);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#wake.abort();
    await this.#following;
    if (this.#own.joinedAt > 0) await this.#files.remove();
  }

  get #waitingMs(): number {
    return Math.max(WAITING_INTERVAL_MS, this.#own.intervalMs / 5);
  }

  #setDrained(isDrained: boolean): void {
    if (isDrained === this.#isDrained) return;
    this.#isDrained = isDrained;
    this.#wake.abort();
  }

  async #follow(): Promise<void> {
    for (let hasWarned = false; !this.#isClosed; ) {
      this.#wake = new AbortController();
      this.#measure();
      const hasFairShare = await this.#exchange().catch((error: unknown) => {
        if (!hasWarned) this.#warn?.(`${messageOf(error)} Meanwhile this run keeps its share of the quota.`);
        hasWarned = true;
        return true;
      });
      const intervalMs = this.#own.intervalMs * (this.#peers === 0 ? INTERVALS_ALONE : 1);
      await sleep(hasFairShare ? intervalMs : this.#waitingMs, this.#wake.signal);
    }
  }

  #differs(value: number, written: number): boolean {
    return Math.abs(value - written) > (crowding(this.#peers) > 1 ? TOLERANCE * written : 0);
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
    const modest = Math.min(1, usage.used * HEADROOM + 0.005 / crowding(this.#peers));
    const demand = Math.max(usage.held, heldMs / elapsed) > 0.6 ? 1 : modest;
    if (this.#differs(demand, this.#own.demand)) this.#own.demand = demand;
    const pauseLeft = this.#limiter.ownPauseEnd - now;
    if (pauseLeft > 0) this.#own.pausedUntil = Math.round(Date.now() + pauseLeft);
  }

  /** Writes its own state, and reads that of the others that are alive. */
  async #meet(state: Member): Promise<Member[]> {
    await this.#files.write(state);
    const peers = await this.#files.read(4 * MAX_INTERVAL_MS, { keptMs: KEPT_MS, hasJustWritten: true });
    return peers
      .filter((peer) => peer.ageMs < Math.max(EXPIRY_MS, 4 * peer.state.intervalMs))
      .map((peer) => peer.state)
      .filter((other) => !hasEnded(other.process, state.process));
  }

  #adoptLimits(others: readonly Member[]): void {
    const least = (unit: keyof Rates): number | undefined =>
      [this.#own, ...others].flatMap(({ rates }) => rates[unit] ?? []).sort((a, b) => a - b)[0];
    this.rates = { requests: least('requests'), tokens: least('tokens') };
    const pausedUntil = Math.max(0, ...others.map((other) => other.pausedUntil));
    if (pausedUntil > Math.max(Date.now(), this.#pausedUntil)) this.#limiter?.joinPause(pausedUntil - Date.now());
    this.#pausedUntil = Math.max(this.#pausedUntil, pausedUntil);
  }

  /** Resolves to whether it has about its fair share. */
  async #exchange(): Promise<boolean> {
    const [own, isDrained] = [this.#own, this.#isDrained];
    const all = await this.#meet(isDrained ? { ...own, demand: 0, share: 0 } : own);
    this.#adoptLimits(all);
    const others = all.filter(({ demand }) => demand > 0);
    this.#peers = others.length;
    own.intervalMs = Math.min(MAX_INTERVAL_MS, this.#shortestMs * crowding(others.length));
    if (isDrained) return true;

    const [claim, ...claims] = claimsOf([own, ...others]);
    const [fair, before] = [fairShare(claim, claims), own.share];
    const share = Math.max(MIN_SHARE, Math.min(fair, 1 - sum(others, (other) => other.share)));
    if (share < before || this.#differs(share, before)) {
      own.share = share;
      this.#limiter?.rescale(share / before);
    }
    // The others may be waiting for what it has given up, or about to take what it has taken.
    if (Math.abs(own.share - before) > 0.05 / crowding(others.length)) await this.#files.write(own);
    return own.share > 0.9 * fair;
  }
}
