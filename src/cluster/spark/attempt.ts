import { randomUUID } from 'node:crypto';
import { BucketlineError, type Summary, throwIfStopped } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { printable } from '../../common/printable.js';
import { sleep } from '../../common/timers.js';
import type { Pool, Spending } from '../../engine/limits/pool.js';
import type { Board, Control, Report, Trouble } from './board.js';
import type { Order } from './order.js';

/** A driver that has said nothing for this long is dead. */
const SILENCE_MS = 120_000;
/** A budget is claimed in so many pieces, and an attempt that dies forfeits what is left of one. */
const PIECES = 32;
const MOST_MESSAGES = 100;
const UNITS = ['cost', 'requests'] as const;

/** One attempt at a shard, as the rest of the cluster sees it: it reports, claims what it spends, and obeys the driver. */
export class Attempt implements Pool {
  readonly hooks: Hooks;
  /** Set once the shard knows how much of it is done. */
  summarize?: () => Summary;
  readonly #board: Board;
  readonly #order: Order;
  readonly #report: Report;
  readonly #stop = new AbortController();
  readonly #over = new AbortController();
  readonly #watching: Promise<void>;
  #control: Control;
  #allowance: Partial<Spending> = {};
  #total: Spending = { cost: 0, requests: 0 };
  #recorded: Spending = { cost: 0, requests: 0 };
  #writing?: Promise<void>;
  #isShort = false;
  #hasProgress = false;

  constructor(board: Board, control: Control, order: Order, shard: number, signal: AbortSignal) {
    this.#board = board;
    this.#control = control;
    this.#order = order;
    const { round } = order;
    const claimed = this.#recorded;
    this.#report = { id: randomUUID(), round, shard, beat: 0, state: 'waiting', turn: 0, claimed, messages: [] };
    this.hooks = {
      signal: AbortSignal.any([signal, this.#stop.signal]),
      onWarning: (text) => this.#say('onWarning', text),
      onNote: (text) => this.#say('onNote', text),
      onProgress: ({ phase, waitingFor }) => {
        this.#hasProgress ||= phase === 'enrich';
        this.#report.waitingFor = waitingFor;
      },
    };
    this.#watching = this.#watch();
  }

  get share(): number {
    return 1 / this.#control.atOnce;
  }

  /** The driver told it to stop, or is gone. */
  get isDismissed(): boolean {
    return this.#stop.signal.aborted;
  }

  note(total: Spending): void {
    this.#total = total;
  }

  async cover(): Promise<void> {
    const needed = this.#total;
    while (UNITS.some((unit) => this.#allowance[unit] !== undefined && needed[unit] > this.#recorded[unit])) {
      const claim = (unit: keyof Spending): number => {
        const most = this.#allowance[unit] ?? 0;
        const piece = unit === 'requests' ? Math.floor(most / PIECES) : most / PIECES;
        return Math.max(this.#report.claimed[unit], needed[unit], Math.min(most, needed[unit] + piece));
      };
      this.#report.claimed = { cost: claim('cost'), requests: claim('requests') };
      await this.#write();
    }
  }

  runShort(): void {
    this.#isShort = true;
  }

  /** The other attempts at this shard in this round. */
  async rivals(): Promise<Report[]> {
    return (await this.#board.readReports(this.#report)).filter(({ id }) => id !== this.#report.id);
  }

  /** Call with the shard's lease. Resolves, when it may send, to what the earlier attempts left of the allowance. */
  async begin(earlier: readonly Report[]): Promise<Partial<Spending>> {
    for (const unit of UNITS) {
      const whole = this.#order.allowance[unit];
      const spent = earlier.reduce((sum, { claimed }) => sum + claimed[unit], 0);
      this.#allowance[unit] = whole && Math.max(0, whole - spent);
    }
    const turn = Math.max(0, ...earlier.map((report) => report.turn)) + 1;
    Object.assign(this.#report, { state: 'working', turn });
    await this.#write();
    while (!this.#control.admitted.includes(this.#report.id)) {
      throwIfStopped(this.hooks.signal);
      await sleep(50);
    }
    return this.#allowance;
  }

  /** Only the first call counts. */
  async end(state: 'ended' | 'left', trouble?: Trouble): Promise<void> {
    if (this.#over.signal.aborted) return;
    this.#over.abort();
    await this.#watching;
    await this.#writing?.catch(() => {});
    this.#hasProgress ||= state === 'ended' && !trouble;
    const isShort = this.#isShort && trouble?.code === 'try-later';
    Object.assign(this.#report, { state, claimed: this.#total, trouble: trouble && { ...trouble, isShort } });
    await this.#write();
  }

  #say(kind: Report['messages'][number]['kind'], text: string): void {
    const { messages } = this.#report;
    if (messages.length < MOST_MESSAGES) messages.push({ kind, text });
    else if (messages.length === MOST_MESSAGES)
      messages.push({ kind: 'onNote', text: "Further messages are only in the executors' logs." });
    process.stderr.write(`${printable(text)}\n`);
  }

  /** Joins the write that is under way, if one is. */
  #write(): Promise<void> {
    const write = async (): Promise<void> => {
      const report = this.#report;
      const { claimed } = report;
      report.beat++;
      if (this.#hasProgress) report.summary = this.summarize?.();
      await this.#board.writeReport(report);
      this.#recorded = claimed;
    };
    this.#writing ??= write().finally(() => {
      this.#writing = undefined;
    });
    return this.#writing;
  }

  async #watch(): Promise<void> {
    for (let heardAt = performance.now(); !this.#over.signal.aborted; ) {
      // A store that fails for a moment is tried again at the next look.
      const [control] = await Promise.all([
        this.#board.readControl().catch(() => this.#control),
        this.#write().catch(() => {}),
      ]);
      if (control && control.beat !== this.#control.beat) heardAt = performance.now();
      this.#control = control ?? this.#control;
      if (!control || control.isStopped || performance.now() - heardAt > SILENCE_MS)
        this.#stop.abort(new BucketlineError('interrupted', 'The driver has stopped.', 'Run the same command again.'));
      await sleep(this.#board.intervalMs(this.#control.atOnce), this.#over.signal);
    }
  }
}
