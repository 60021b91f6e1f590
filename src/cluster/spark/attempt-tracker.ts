import { addCounts, addValueCounts, sum } from '../../common/collections.js';
import type { Summary } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { Spending } from '../../engine/limits/allowance.js';
import { type Counts, roundCost } from '../../job/stats.js';
import { type DriverState, type Heartbeat, totalClaimed } from './mailbox.js';

/** An attempt that has not reported for this long, or for several of its intervals, is taken for dead. */
const SILENCE_MS = 15_000;
/** Between one task and the next a core stands empty. Its part of the quota is kept for this long. */
const GAP_MS = 15_000;

const byAge = (a: Heartbeat, b: Heartbeat): number => a.round - b.round || a.turn - b.turn;

/** What the driver knows of all attempts: who is at work, who may send, and what it all comes to. */
export class AttemptTracker {
  readonly #before: readonly Summary[];
  readonly #hooks: Hooks;
  readonly #started = performance.now();
  /** By shard, oldest first. */
  #heartbeats: Heartbeat[][] = [];
  readonly #lastSeen = new Map<string, { sequence: number; at: number; messages: number }>();
  readonly #admitAt = new Map<string, number>();
  readonly #printed = new Set<string>();
  #taskCounts: Array<{ size: number; at: number }> = [];
  #activeTasks = 1;
  #slowedAt = 0;

  /** `before` is how each shard stood when the run began. */
  constructor(before: readonly Summary[], hooks: Hooks) {
    this.#before = before;
    this.#hooks = hooks;
  }

  update(heartbeats: readonly Heartbeat[]): void {
    this.#heartbeats = this.#before.map(() => []);
    for (const heartbeat of heartbeats.toSorted(byAge)) {
      this.#heartbeats[heartbeat.shard].push(heartbeat);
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

  /** The attempts that hold a shard's lease and are alive. */
  working(intervalMs: number): Heartbeat[] {
    const since = performance.now() - Math.max(SILENCE_MS, 4 * intervalMs);
    return this.#heartbeats
      .flatMap((heartbeats) => heartbeats.at(-1) ?? [])
      .filter(({ id, state }) => state === 'working' && (this.#lastSeen.get(id)?.at ?? 0) > since);
  }

  /** The attempt that finished a shard in a round, if one has. */
  outcome(shard: number, round: number): Heartbeat | undefined {
    return this.#heartbeats[shard]?.find((heartbeat) => heartbeat.round === round && heartbeat.state === 'ended');
  }

  /** Divides the quotas. A newcomer is admitted only when the others have had the time to slow down for it. */
  admit(unfinished: number, intervalMs: number): Pick<DriverState, 'activeTasks' | 'admitted'> {
    const now = performance.now();
    const working = this.working(intervalMs).map(({ id }) => id);
    this.#taskCounts = [...this.#taskCounts.filter(({ at }) => now - at < GAP_MS), { size: working.length, at: now }];
    const usual = Math.min(unfinished, Math.max(...this.#taskCounts.map(({ size }) => size)));
    const activeTasks = Math.max(1, working.length, usual);
    if (activeTasks > this.#activeTasks && working.some((id) => this.#admitAt.has(id)))
      this.#slowedAt = now + 2 * intervalMs;
    this.#activeTasks = activeTasks;
    for (const id of working) if (!this.#admitAt.has(id)) this.#admitAt.set(id, this.#slowedAt);
    return { activeTasks, admitted: working.filter((id) => (this.#admitAt.get(id) as number) <= now) };
  }

  /** At least what all attempts have spent. */
  get claimed(): Spending {
    return totalClaimed(this.#heartbeats.flat());
  }

  get totals(): Counts {
    const told = this.#before.map((_, shard) =>
      (this.#heartbeats[shard] ?? []).flatMap(({ summary }) => summary ?? []),
    );
    const latest = told.map((summaries, shard) => {
      const last = summaries.at(-1) ?? this.#before[shard];
      // What an earlier attempt enriched, the last one found done.
      const answered = last.enriched + last.cached;
      const everEnriched = sum(summaries, (each) => each.enriched);
      const enriched = Math.min(answered, everEnriched);
      return { ...last, enriched, cached: answered - enriched };
    });
    const rowsIn = (key: keyof Summary): number => sum(latest, (each) => each[key] as number);
    const traffic = (key: keyof Summary): number => sum(told.flat(), (each) => Number(each[key]));
    const oldest = latest.reduce((most, each) => Math.max(most, each.oldestAnswerSeconds ?? -1), -1);
    const isFromBefore =
      this.#before.some((each) => each.oldestAnswerSeconds !== null) ||
      oldest > (performance.now() - this.#started) / 1000;
    return {
      rows: rowsIn('rows'),
      enriched: rowsIn('enriched'),
      cached: rowsIn('cached'),
      skipped: rowsIn('skipped'),
      failed: rowsIn('failed'),
      pending: rowsIn('pending'),
      requests: traffic('requests'),
      retries: traffic('retries'),
      throttled: traffic('throttled'),
      tokens: traffic('tokens'),
      cost: this.#before[0].cost === null ? null : roundCost(traffic('cost')),
      ...(this.claimed.cost > 1.000001 * traffic('cost') && { costAtMost: roundCost(this.claimed.cost) }),
      truncated: rowsIn('truncated'),
      nulls: addCounts(...latest.map(({ nulls }) => nulls)),
      valueCounts: addValueCounts(...latest.map(({ valueCounts }) => valueCounts)),
      repeated: sum(latest, ({ repeated = 0 }) => repeated) || undefined,
      retryable: sum(latest, ({ retryable = 0 }) => retryable) || undefined,
      oldestAnswerSeconds: isFromBefore && oldest >= 0 ? oldest : null,
    };
  }
}
