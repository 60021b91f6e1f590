import { BucketlineError, failure, messageOf, stopReason } from '../../common/errors.js';
import { sleep } from '../../common/timers.js';
import { UnsharedInputError } from '../../stages/enrich/shard-runner.js';
import type { AttemptTracker } from './attempt-tracker.js';
import type { DriverState, Heartbeat, Mailbox, TaskError } from './mailbox.js';
import { decodeValue } from './task-spec.js';

const HEARTBEAT_MS = 5000;

export interface Round {
  round: number;
  shards: number[];
}

export interface SchedulerContext {
  mailbox: Mailbox;
  attempts: AttemptTracker;
  signal: AbortSignal;
  /** Has Spark run a task for each shard, and resolves to the errors that tasks could not put in the mailbox. */
  launch(round: Round, signal: AbortSignal): Promise<TaskError[]>;
  showProgress(working: readonly Heartbeat[]): void;
  /** Whether every budget has some room left. */
  hasBudget?(): Promise<boolean>;
}

const deserializeError = ({ code, message, remedy, kind }: TaskError): BucketlineError =>
  new (kind === 'input' ? UnsharedInputError : BucketlineError)(code, message, remedy);

/** Runs one Spark job. Any error other than a spent budget stops all its tasks, and is thrown when they have. */
async function runRound(context: SchedulerContext, plan: Round): Promise<void> {
  const { mailbox, attempts, signal } = context;
  const { round, shards } = plan;
  let driverState: DriverState = {
    sequence: round * 2 ** 32,
    round,
    isStopped: false,
    isOverBudget: false,
    activeTasks: 1,
  };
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
      const working = attempts.working(intervalMs);
      context.showProgress(working);

      const outcomes = shards.map((shard) => attempts.outcome(shard, round));
      const errors = outcomes.flatMap((outcome) => outcome?.error ?? []);
      const isOverBudget = errors.some(({ kind }) => kind === 'budget');
      const taskError = errors.find(({ kind }) => kind !== 'budget');
      if (signal.aborted) reason ??= stopReason(signal);
      reason ??= taskError && deserializeError(taskError);
      if (hasReturned && outcomes.includes(undefined))
        reason ??=
          unreported ??
          (isOverBudget ? undefined : failure("A task's report is missing.", 'Run the same command again to go on.'));
      if (hasReturned && !reason) return;
      if (driverState.isStopped && working.length === 0) throw reason;

      const next = { ...driverState, activeTasks: working.length, isOverBudget, isStopped: reason !== undefined };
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

/**
 * Runs the shards to their end, and resolves to what each reported. A task may be refused a budget of which others hold
 * some that they then give back. So one shard goes on alone, and the job stops only when a run on one machine would.
 */
export async function runShards<Result>(context: SchedulerContext, count: number): Promise<Result[]> {
  const { attempts } = context;
  const all = [...Array(count).keys()];
  for (let [round, open, isAlone] = [1, all, false]; open.length > 0; round++) {
    const shards = isAlone ? open.slice(0, 1) : open;
    await runRound(context, { round, shards });
    const [error] = shards.flatMap((shard) => attempts.outcome(shard, round)?.error ?? []);
    if (error && (shards.length === 1 || !(await context.hasBudget?.()))) throw deserializeError(error);
    isAlone = error !== undefined;
    open = open.filter((shard) => attempts.result(shard) === undefined);
  }
  return all.map((shard) => decodeValue(attempts.result(shard) as string));
}
