import { addCounts, addValueCounts, sum } from '../../common/collections.js';
import type { Summary } from '../../common/errors.js';
import { type Counts, roundCost } from '../../job/stats.js';
import type { AttemptTracker } from './attempt-tracker.js';

/** What all attempts come to. `before` is how each shard stood when the run began. `claimedCost` includes dead ones'. */
export function totalsOf(before: readonly Summary[], attempts: AttemptTracker, claimedCost: number): Counts {
  const told = before.map((_, shard) => attempts.of(shard).flatMap(({ summary }) => summary ?? []));
  const latest = told.map((summaries, shard) => {
    const last = summaries.at(-1) ?? before[shard];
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
    before.some((each) => each.oldestAnswerSeconds !== null) || oldest > (performance.now() - attempts.started) / 1000;
  const costAtMost = Math.max(
    claimedCost,
    sum(told.flat(), (each) => each.costAtMost ?? each.cost ?? 0),
  );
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
    cost: before[0].cost === null ? null : roundCost(traffic('cost')),
    ...(costAtMost > 1.000001 * traffic('cost') && { costAtMost: roundCost(costAtMost) }),
    truncated: rowsIn('truncated'),
    nulls: addCounts(...latest.map(({ nulls }) => nulls)),
    valueCounts: addValueCounts(...latest.map(({ valueCounts }) => valueCounts)),
    repeated: sum(latest, ({ repeated = 0 }) => repeated) || undefined,
    retryable: sum(latest, ({ retryable = 0 }) => retryable) || undefined,
    oldestAnswerSeconds: isFromBefore && oldest >= 0 ? oldest : null,
  };
}
