import { getOrInsert } from '../../common/collections.js';
import type { Hooks } from '../../common/hooks.js';
import type { Heartbeat } from './mailbox.js';

/** An attempt that has not reported for this long, or for several of its intervals, is taken for dead. */
const SILENCE_MS = 15_000;

const byAge = (a: Heartbeat, b: Heartbeat): number => a.round - b.round || a.turn - b.turn;

/** What the driver knows of all attempts. It passes their messages on. */
export class AttemptTracker {
  readonly started = performance.now();
  readonly #hooks: Hooks;
  #byShard = new Map<number, Heartbeat[]>();
  readonly #lastSeen = new Map<string, { sequence: number; at: number; messages: number }>();
  readonly #printed = new Set<string>();

  constructor(hooks: Hooks) {
    this.#hooks = hooks;
  }

  update(heartbeats: readonly Heartbeat[]): void {
    this.#byShard = new Map();
    for (const heartbeat of heartbeats.toSorted(byAge)) {
      getOrInsert(this.#byShard, heartbeat.shard, () => []).push(heartbeat);
      const { id, sequence, messages } = heartbeat;
      const last = this.#lastSeen.get(id);
      if (last?.sequence === sequence) continue;
      this.#lastSeen.set(id, { sequence, at: performance.now(), messages: messages.length });
      for (const { kind, text } of messages.slice(last?.messages)) {
        // Every shard has the same things to warn of.
        if (!this.#printed.has(text)) this.#hooks[kind]?.(text);
        this.#printed.add(text);
      }
    }
  }

  /** Oldest first. */
  of(shard: number): Heartbeat[] {
    return this.#byShard.get(shard) ?? [];
  }

  /** The attempts that have a shard to themselves and are alive. */
  working(intervalMs: number): Heartbeat[] {
    const since = performance.now() - Math.max(SILENCE_MS, 4 * intervalMs);
    return [...this.#byShard.values()]
      .flatMap((heartbeats) => heartbeats.at(-1) ?? [])
      .filter(({ id, state }) => state === 'working' && (this.#lastSeen.get(id)?.at ?? 0) > since);
  }

  /** The attempt that finished a shard in a round, if one has. */
  outcome(shard: number, round: number): Heartbeat | undefined {
    return this.of(shard).find((heartbeat) => heartbeat.round === round && heartbeat.state === 'ended');
  }

  /** Set once an attempt at the shard has ended well. */
  result(shard: number): string | undefined {
    return this.of(shard).findLast(({ result }) => result !== undefined)?.result;
  }
}
