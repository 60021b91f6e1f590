import { randomUUID } from 'node:crypto';
import { BucketlineError, type Summary, throwIfStopped } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { printable } from '../../common/printable.js';
import { sleep } from '../../common/timers.js';
import { type Allowance, remaining, type Spending, type SpendingLimits } from '../../engine/limits/allowance.js';
import { type DriverState, type Heartbeat, type Mailbox, type TaskError, totalClaimed } from './mailbox.js';
import type { TaskSpec } from './task-spec.js';

/** A driver that has said nothing for this long is dead. */
const SILENCE_MS = 120_000;
/** A budget is claimed in so many pieces, and an attempt that dies forfeits what is left of one. */
const PIECES = 32;
const MAX_MESSAGES = 100;
const UNITS = ['cost', 'requests'] as const;

/** One attempt at a shard, as the rest of the cluster sees it: it reports, claims what it spends, and obeys the driver. */
export class Attempt implements Allowance {
  /** Known once `begin` has resolved. */
  limits: SpendingLimits = {};
  readonly hooks: Hooks;
  /** Set once the shard knows how much of it is done. */
  summarize?: () => Summary;
  readonly #mailbox: Mailbox;
  readonly #spec: TaskSpec;
  readonly #heartbeat: Heartbeat;
  readonly #stop = new AbortController();
  readonly #over = new AbortController();
  readonly #watching: Promise<void>;
  #driverState: DriverState;
  #total: Spending = { cost: 0, requests: 0 };
  #recorded: Spending = { cost: 0, requests: 0 };
  #writing?: Promise<void>;
  #isExhausted = false;
  #hasProgress = false;

  constructor(mailbox: Mailbox, driverState: DriverState, spec: TaskSpec, shard: number, signal: AbortSignal) {
    this.#mailbox = mailbox;
    this.#driverState = driverState;
    this.#spec = spec;
    const { round } = spec;
    const claimed = this.#recorded;
    this.#heartbeat = { id: randomUUID(), round, shard, sequence: 0, state: 'waiting', turn: 0, claimed, messages: [] };
    this.hooks = {
      signal: AbortSignal.any([signal, this.#stop.signal]),
      onWarning: (text) => this.#log('onWarning', text),
      onNote: (text) => this.#log('onNote', text),
      onProgress: ({ phase, waitingFor, lastError }) => {
        this.#hasProgress ||= phase === 'enrich';
        Object.assign(this.#heartbeat, { waitingFor, lastError });
      },
    };
    this.#watching = this.#watch();
  }

  get share(): number {
    return 1 / this.#driverState.activeTasks;
  }

  get isShared(): boolean {
    return this.#spec.shards > 1;
  }

  /** The driver told it to stop, or is gone. */
  get isCancelled(): boolean {
    return this.#stop.signal.aborted;
  }

  record(total: Spending): void {
    this.#total = total;
  }

  async flush(): Promise<void> {
    const needed = this.#total;
    while (UNITS.some((unit) => this.limits[unit] !== undefined && needed[unit] > this.#recorded[unit])) {
      const claim = (unit: keyof Spending): number => {
        const most = this.limits[unit] ?? 0;
        const piece = unit === 'requests' ? Math.floor(most / PIECES) : most / PIECES;
        return Math.max(this.#heartbeat.claimed[unit], needed[unit], Math.min(most, needed[unit] + piece));
      };
      this.#heartbeat.claimed = { cost: claim('cost'), requests: claim('requests') };
      await this.#write();
    }
  }

  markExhausted(): void {
    this.#isExhausted = true;
  }

  async readOtherAttempts(): Promise<Heartbeat[]> {
    return (await this.#mailbox.readHeartbeats(this.#heartbeat)).filter(({ id }) => id !== this.#heartbeat.id);
  }

  /** Call with the shard's lease. Resolves when it may send. Its limits are then what the earlier attempts left. */
  async begin(earlier: readonly Heartbeat[]): Promise<void> {
    this.limits = remaining(this.#spec.limits, totalClaimed(earlier));
    const turn = Math.max(0, ...earlier.map((heartbeat) => heartbeat.turn)) + 1;
    Object.assign(this.#heartbeat, { state: 'working', turn });
    await this.#write();
    while (!this.#driverState.admitted.includes(this.#heartbeat.id)) {
      throwIfStopped(this.hooks.signal);
      await sleep(50);
    }
  }

  /** Only the first call counts. */
  async end(state: 'ended' | 'left', taskError?: TaskError): Promise<void> {
    if (this.#over.signal.aborted) return;
    this.#over.abort();
    await this.#watching;
    await this.#writing?.catch(() => {});
    this.#hasProgress ||= state === 'ended' && !taskError;
    const isOverBudget = this.#isExhausted && taskError?.code === 'try-later';
    Object.assign(this.#heartbeat, {
      state,
      claimed: this.#total,
      error: taskError && { ...taskError, isOverBudget },
    } satisfies Partial<Heartbeat>);
    await this.#write();
  }

  #log(kind: Heartbeat['messages'][number]['kind'], text: string): void {
    const { messages } = this.#heartbeat;
    if (messages.length < MAX_MESSAGES) messages.push({ kind, text });
    else if (messages.length === MAX_MESSAGES)
      messages.push({ kind: 'onNote', text: "Further messages are only in the executors' logs." });
    process.stderr.write(`${printable(text)}\n`);
  }

  /** Joins the write that is under way, if one is. */
  #write(): Promise<void> {
    const write = async (): Promise<void> => {
      const heartbeat = this.#heartbeat;
      const { claimed } = heartbeat;
      heartbeat.sequence++;
      if (this.#hasProgress) heartbeat.summary = this.summarize?.();
      await this.#mailbox.writeHeartbeat(heartbeat);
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
      const [state] = await Promise.all([
        this.#mailbox.readDriverState().catch(() => this.#driverState),
        this.#write().catch(() => {}),
      ]);
      if (state && state.sequence !== this.#driverState.sequence) heardAt = performance.now();
      this.#driverState = state ?? this.#driverState;
      if (!state || state.isStopped || performance.now() - heardAt > SILENCE_MS)
        this.#stop.abort(new BucketlineError('interrupted', 'The driver has stopped.', 'Run the same command again.'));
      await sleep(this.#mailbox.intervalMs(this.#driverState.activeTasks), this.#over.signal);
    }
  }
}
