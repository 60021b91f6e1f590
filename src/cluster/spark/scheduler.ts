import { BucketlineError, failure, messageOf, stopReason } from '../../common/errors.js';
import { formatCost, plural } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { sleep } from '../../common/timers.js';
import { divide, remaining, type SpendingLimits } from '../../engine/limits/allowance.js';
import { budgetSpent } from '../../engine/limits/budget.js';
import { enrichProgress } from '../../job/stats.js';
import type { AttemptTracker } from './attempt-tracker.js';
import type { DriverState, Mailbox, TaskError } from './mailbox.js';

const HEARTBEAT_MS = 5000;

export interface Round {
  round: number;
  shards: number[];
  limits: SpendingLimits;
}

export interface SchedulerContext {
  mailbox: Mailbox;
  attempts: AttemptTracker;
  budget: SpendingLimits;
  hooks: Hooks & { signal: AbortSignal };
  /** Has Spark run a task for each shard, and resolves to the errors that tasks could not put in the mailbox. */
  launch(round: Round, signal: AbortSignal): Promise<TaskError[]>;
}

const deserializeError = ({ code, message, remedy }: TaskError): BucketlineError =>
  new BucketlineError(code, message, remedy);

function showProgress({ attempts, hooks }: SchedulerContext, intervalMs: number): void {
  const { totals } = attempts;
  const working = attempts.working(intervalMs);
  const waitingFor = working.length > 0 ? working[0].waitingFor : totals.pending > 0 ? 'executors' : undefined;
  hooks.onProgress?.(enrichProgress(totals, waitingFor, working.find(({ lastError }) => lastError)?.lastError));
}

/** Runs one Spark job. Any error other than a spent budget stops all its tasks, and is thrown when they have. */
async function runRound(context: SchedulerContext, plan: Round): Promise<void> {
  const { mailbox, attempts, hooks } = context;
  const { round, shards } = plan;
  let driverState: DriverState = { sequence: round * 2 ** 32, round, isStopped: false, activeTasks: 1, admitted: [] };
  await mailbox.writeDriverState(driverState);

  const [cancel, returned] = [new AbortController(), new AbortController()];
  let unreported: BucketlineError | undefined;
  void context
    .launch(plan, cancel.signal)
    .then(
      ([taskError]) => taskError && deserializeError(taskError),
      (error: unknown) => error as BucketlineError,
    )
    .then((error) => {
      unreported = error;
      returned.abort();
    });

  let reason: BucketlineError | undefined;
  try {
    for (let writtenAt = 0; ; ) {
      const intervalMs = mailbox.intervalMs(driverState.activeTasks);
      await sleep(intervalMs, returned.signal.aborted ? undefined : returned.signal);
      const hasReturned = returned.signal.aborted;
      attempts.update(await mailbox.readHeartbeats());
      showProgress(context, intervalMs);

      const outcomes = shards.map((shard) => attempts.outcome(shard, round));
      const unfinished = outcomes.filter((outcome) => !outcome).length;
      const taskError = outcomes.find((outcome) => outcome?.error && !outcome.error.isOverBudget)?.error;
      if (hooks.signal.aborted) reason ??= stopReason(hooks.signal);
      reason ??= taskError && deserializeError(taskError);
      if (hasReturned && unfinished > 0)
        reason ??= unreported ?? failure("A task's report is missing.", 'Run the same command again to go on.');
      if (hasReturned && !reason) return;
      if (driverState.isStopped && attempts.working(intervalMs).length === 0) throw reason;

      const next = { ...driverState, ...attempts.admit(unfinished, intervalMs), isStopped: reason !== undefined };
      if (JSON.stringify(next) === JSON.stringify(driverState) && performance.now() - writtenAt < HEARTBEAT_MS)
        continue;
      driverState = { ...next, sequence: next.sequence + 1 };
      writtenAt = performance.now();
      await mailbox.writeDriverState(driverState);
    }
  } catch (error) {
    throw reason ?? (error instanceof BucketlineError ? error : failure(messageOf(error), 'Run it again.', error));
  } finally {
    cancel.abort();
  }
}

function planRound({ budget, attempts }: SchedulerContext, round: number, wanted: number[]): Round {
  const left = remaining(budget, attempts.claimed);
  const shards = wanted.slice(0, left.requests || undefined);
  // All get the smallest part, which is the last.
  return { round, shards, limits: divide(left, { index: shards.length - 1, count: shards.length }) };
}

/**
 * Runs the shards to their end. A budget is divided equally among them; what some leave unused goes to the others in a
 * further round, so that the job stops only when a run on one machine would.
 */
export async function runRounds(context: SchedulerContext, all: readonly number[]): Promise<void> {
  const { attempts, budget } = context;
  let [open, isAlone] = [[...all], false];
  for (let round = 1; open.length > 0; round++) {
    const before = attempts.claimed.requests;
    const plan = planRound(context, round, isAlone ? open.slice(0, 1) : open);
    await runRound(context, plan);
    const short = plan.shards.filter((shard) => attempts.outcome(shard, round)?.error);
    const launched = new Set(plan.shards);
    open = [...short, ...open.filter((shard) => !launched.has(shard))];
    if (short.length < plan.shards.length) continue;

    // Every part was too small. Together, what is left of them may still pay for something.
    const { cost, requests } = attempts.claimed;
    const isCounted = budget.requests !== undefined && requests >= budget.requests;
    const costsLeft = requests > before && budget.cost !== undefined ? (budget.cost - cost) / (cost / requests) : 1;
    isAlone = !isCounted && plan.shards.length > 1 && costsLeft >= 1;
    if (isAlone) continue;
    const taskError = attempts.outcome(short[0], round)?.error as TaskError;
    if (requests === 0 && plan.shards.length === 1 && budget.requests !== 0)
      throw deserializeError({ ...taskError, message: taskError.message.replace(' for this shard', '') });
    const whole = isCounted ? plural(budget.requests as number, 'request') : formatCost(budget.cost ?? 0);
    throw deserializeError({ ...taskError, message: budgetSpent(whole).message });
  }
}
