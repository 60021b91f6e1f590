import { BucketlineError, type ErrorCode, type Summary } from '../common/errors.js';
import { secondsSince } from '../common/timers.js';
import { roundCost } from '../job/stats.js';

/** What became of one step. It has the counts of `run` if its plugin ran, and otherwise at most `rows` and `seconds`. */
export interface StepSummary extends Partial<Summary> {
  name: string;
  /**
   * - `done`, or on a dry run `would-run`
   * - `up-to-date`: it was skipped.
   * - `failed`: also when it has more failed rows than its `max-failed`.
   * - `stopped`: by a budget, a signal or another run.
   * - `blocked`: it did not begin, since a step that it needs did not finish or the run was stopped.
   */
  status: 'done' | 'would-run' | 'up-to-date' | 'failed' | 'stopped' | 'blocked';
  /** For people: why it ran, would run or is blocked. */
  reason?: string;
  needs: string[];
  output: string;
  error?: { code: ErrorCode; message: string; remedy: string };
}

/** The counts are the sums over the steps whose plugin ran. */
export interface PipelineSummary extends Summary {
  steps: StepSummary[];
}

const SUMMED = [
  'rows',
  'enriched',
  'cached',
  'skipped',
  'failed',
  'pending',
  'requests',
  'retries',
  'throttled',
  'tokens',
  'truncated',
] as const;

export function summarize(steps: StepSummary[], started: number, isDryRun: boolean): PipelineSummary {
  const counted = steps.filter(({ requests }) => requests !== undefined);
  const sum = (key: (typeof SUMMED)[number] | 'cost' | 'estimatedSeconds' | 'submitted'): number =>
    counted.reduce((total, step) => total + (step[key] ?? 0), 0);
  const counts = Object.fromEntries(SUMMED.map((key) => [key, sum(key)])) as Record<(typeof SUMMED)[number], number>;
  // A step that counts no tokens has no price, which is no reason to hide what the others cost.
  const hasNoPrice =
    steps.some(({ cost, tokens }) => cost === null && tokens !== 0) ||
    (counts.requests > 0 && counted.every(({ cost }) => cost === null));
  const atMost = counted.reduce((total, step) => total + (step.costAtMost ?? step.cost ?? 0), 0);
  const ages = counted.flatMap(({ oldestAnswerSeconds }) => oldestAnswerSeconds ?? []);
  const hasNoTime = steps.some(({ estimatedSeconds, requests }) => estimatedSeconds === null && requests !== 0);
  return {
    ...counts,
    ...(sum('submitted') > 0 && { submitted: sum('submitted') }),
    cost: hasNoPrice ? null : roundCost(sum('cost')),
    ...(atMost > sum('cost') && { costAtMost: roundCost(atMost) }),
    seconds: secondsSince(started),
    oldestAnswerSeconds: ages.length > 0 ? Math.max(...ages) : null,
    ...(isDryRun && { dryRun: true, estimatedSeconds: hasNoTime ? null : sum('estimatedSeconds') }),
    steps,
  };
}

/** What needs a person comes before what only needs another run, which a crontab line may be told to ignore. */
const BY_SEVERITY: ErrorCode[] = ['interrupted', 'failed', 'usage', 'failed-rows', 'try-later'];

/** One error for those of several steps. */
export function combineErrors(errors: readonly BucketlineError[], summary: PipelineSummary): BucketlineError {
  const worst = BY_SEVERITY.find((code) => errors.some((error) => error.code === code)) as ErrorCode;
  // Wrong usage promises that nothing was sent.
  const code = worst === 'usage' && !summary.dryRun && summary.requests > 0 ? 'failed' : worst;
  const last = errors[errors.length - 1];
  const earlier = errors.slice(0, -1).flatMap(({ message, remedy }) => [message, remedy]);
  const error = new BucketlineError(code, [...earlier, last.message].join('\n'), last.remedy, errors[0].cause);
  return Object.assign(error, { summary });
}
