import { startTimer } from '../../common/timers.js';

/** A call that can be given up on. The fields that it is not given belong to `OpenCalls`. */
export interface OpenCall {
  giveUp(timedOut: boolean): void;
  sentAt: number;
  /** When its clock started. */
  since: number;
  older?: OpenCall;
  newer?: OpenCall;
  isListed: boolean;
}

/** Calls that leave within this time of each other may reach a server's queue in any order. */
const TOGETHER = { mostMs: 1000, shareOfTimeout: 0.1 };

/**
 * The calls in flight, oldest first, and their timeout. At a server that may queue them, a call's clock starts again
 * whenever an older call, or one sent with it, is answered: it may have been waiting behind that one, and would be
 * paid for twice.
 */
export class OpenCalls {
  size = 0;
  readonly #timeoutMs?: number;
  readonly #mayQueue: boolean;
  readonly #togetherMs: number;
  #oldest?: OpenCall;
  #newest?: OpenCall;
  #timer?: NodeJS.Timeout;

  constructor(timeoutMs: number | undefined, mayQueue: boolean) {
    this.#timeoutMs = timeoutMs;
    this.#mayQueue = mayQueue;
    this.#togetherMs = Math.min(TOGETHER.mostMs, TOGETHER.shareOfTimeout * (timeoutMs ?? 0));
  }

  add(call: OpenCall, now: number): void {
    call.sentAt = call.since = now;
    call.isListed = true;
    call.older = this.#newest;
    if (this.#newest) this.#newest.newer = call;
    this.#newest = call;
    this.#oldest ??= call;
    this.size++;
    if (!this.#timer) this.#watch();
  }

  remove(call: OpenCall, wasAnswered = false): void {
    if (!call.isListed) return;
    const { older, newer } = call;
    const hasQueueMoved = wasAnswered && this.#mayQueue;
    const since = hasQueueMoved ? performance.now() : call.since;
    // Only the oldest call's timeout is checked, so each hands the start of its clock to the next.
    if (newer) newer.since = Math.max(newer.since, since);
    const oldest = this.#oldest as OpenCall;
    if (hasQueueMoved && call.sentAt - oldest.sentAt < this.#togetherMs) oldest.since = since;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    call.older = call.newer = undefined;
    call.isListed = false;
    if (--this.size > 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  abandon(): void {
    while (this.#oldest) this.#giveUp(this.#oldest, false);
  }

  #giveUp(call: OpenCall, timedOut: boolean): void {
    this.remove(call);
    call.giveUp(timedOut);
  }

  #watch(): void {
    const timeoutMs = this.#timeoutMs;
    if (timeoutMs === undefined) return;
    const leftMs = ({ since }: OpenCall): number => since + timeoutMs - performance.now();
    while (this.#oldest && leftMs(this.#oldest) <= 0) this.#giveUp(this.#oldest, true);
    this.#timer = this.#oldest && startTimer(() => this.#watch(), Math.ceil(leftMs(this.#oldest)));
  }
}
