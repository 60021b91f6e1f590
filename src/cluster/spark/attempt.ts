import { randomUUID } from 'node:crypto';
import { BucketlineError, type Summary } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { printable } from '../../common/printable.js';
import { sleep } from '../../common/timers.js';
import type { DriverState, Heartbeat, Mailbox, TaskError } from './mailbox.js';
import { encodeValue } from './task-spec.js';

/** A driver that has said nothing for this long is dead. */
const SILENCE_MS = 120_000;
const MAX_MESSAGES = 100;

export type Outcome = { error: TaskError } | { result: unknown };

/** One attempt at a shard, as the rest of the cluster sees it: it reports, and obeys the driver. */
export class Attempt {
  readonly shard: number;
  readonly mailbox: Mailbox;
  readonly hooks: Hooks;
  /** Set once the shard knows how much of it is done. */
  summarize?: () => Summary;
  readonly #heartbeat: Heartbeat;
  readonly #stop = new AbortController();
  readonly #over = new AbortController();
  readonly #watching: Promise<void>;
  #hasProgress = false;

  constructor(mailbox: Mailbox, driverState: DriverState, shard: number, signal: AbortSignal) {
    this.mailbox = mailbox;
    this.shard = shard;
    const { round } = driverState;
    this.#heartbeat = { id: randomUUID(), round, shard, sequence: 0, state: 'waiting', turn: 0, messages: [] };
    this.hooks = {
      signal: AbortSignal.any([signal, this.#stop.signal]),
      onWarning: (text) => this.#log('onWarning', text),
      onNote: (text) => this.#log('onNote', text),
      onProgress: ({ phase, done, waitingFor, lastError }) => {
        this.#hasProgress ||= phase === 'enrich';
        Object.assign(this.#heartbeat, { waitingFor, lastError, done: phase === 'enrich' ? undefined : done });
      },
    };
    this.#watching = this.#watch(driverState);
  }

  /** The driver told it to stop, or is gone. */
  get isCancelled(): boolean {
    return this.#stop.signal.aborted;
  }

  async readOtherAttempts(): Promise<Heartbeat[]> {
    return (await this.mailbox.readHeartbeats(this.#heartbeat)).filter(({ id }) => id !== this.#heartbeat.id);
  }

  /** Resolves to false, and leaves, if another attempt has ended the shard. */
  async begin(): Promise<boolean> {
    const earlier = await this.readOtherAttempts();
    if (earlier.some(({ state }) => state === 'ended')) return this.leave().then(() => false);
    const turn = Math.max(0, ...earlier.map((heartbeat) => heartbeat.turn)) + 1;
    Object.assign(this.#heartbeat, { state: 'working', turn });
    return true;
  }

  leave(): Promise<void> {
    return this.#close({ state: 'left' });
  }

  end(outcome: Outcome): Promise<void> {
    this.#hasProgress ||= 'result' in outcome;
    return this.#close({
      state: 'ended',
      ...('result' in outcome ? { result: encodeValue(outcome.result) } : outcome),
    });
  }

  /** Only the first call counts. */
  async #close(last: Partial<Heartbeat>): Promise<void> {
    if (this.#over.signal.aborted) return;
    this.#over.abort();
    await this.#watching;
    Object.assign(this.#heartbeat, last);
    await this.#write();
  }

  #log(kind: Heartbeat['messages'][number]['kind'], text: string): void {
    const { messages } = this.#heartbeat;
    if (messages.length < MAX_MESSAGES) messages.push({ kind, text });
    else if (messages.length === MAX_MESSAGES)
      messages.push({ kind: 'onNote', text: "Further messages are only in the executors' logs." });
    process.stderr.write(`${printable(text)}\n`);
  }

  #write(): Promise<void> {
    const heartbeat = this.#heartbeat;
    heartbeat.sequence++;
    if (this.#hasProgress) heartbeat.summary = this.summarize?.();
    return this.mailbox.writeHeartbeat(heartbeat);
  }

  async #watch(first: DriverState): Promise<void> {
    for (let [known, heardAt] = [first, performance.now()]; !this.#over.signal.aborted; ) {
      // A store that fails for a moment is tried again at the next look.
      const [state] = await Promise.all([
        this.mailbox.readDriverState().catch(() => known),
        this.#write().catch(() => {}),
      ]);
      if (state && state.sequence !== known.sequence) heardAt = performance.now();
      known = state ?? known;
      if (!state || state.isStopped || performance.now() - heardAt > SILENCE_MS)
        this.#stop.abort(new BucketlineError('interrupted', 'The driver has stopped.', 'Run the same command again.'));
      await sleep(this.mailbox.intervalMs(known.activeTasks), this.#over.signal);
    }
  }
}
