import { parseCallOptions } from '../../commands/call-options.js';
import { BucketlineError, failure, throwIfStopped } from '../../common/errors.js';
import { formatDuration } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import type { Parsed } from '../../common/options.js';
import { secondsSince, sleep, startTimer } from '../../common/timers.js';
import { Emr } from './client.js';
import { hasEnded, isEnding, isOver, readCluster, readSteps } from './describe.js';
import { waitOptions } from './options.js';
import { clusterFailure, stepFailure } from './outcome.js';
import { clusterIdOf, type Positionals, stepIdOf } from './positionals.js';
import type { ClusterOutcome, ClusterRequest } from './results.js';
import { removeVariables } from './secrets.js';

type Waiting = Parsed<typeof waitOptions>;

const MAX_STEP_IDS = 10;

interface Watch {
  look(emr: Emr): Promise<ClusterOutcome>;
  isDone(seen: ClusterOutcome): boolean;
  /** The words of the command that takes the wait up again. */
  again: string;
}

/** Looks until it is done, and tells of each change of state. */
export async function watch(emr: Emr, { look, isDone, again }: Watch, waiting: Waiting, hooks: Hooks) {
  const { maxTime, poll } = waiting;
  const started = performance.now();
  const deadline = new AbortController();
  const timer = maxTime && startTimer(() => deadline.abort(), maxTime.ms);
  const signal = AbortSignal.any(hooks.signal ? [hooks.signal, deadline.signal] : [deadline.signal]);
  const states = new Map<string, string>();
  try {
    for (;;) {
      const seen = await look(emr.patient(signal));
      if (isDone(seen)) return seen;
      const steps = seen.steps.map(({ stepId, state }) => [`step ${stepId}`, state]);
      for (const [subject, state] of [[`cluster ${seen.clusterId}`, seen.state], ...steps]) {
        const time = formatDuration(Math.round(secondsSince(started)));
        if (states.get(subject) !== state) hooks.onNote?.(`${time}: ${subject} is ${state}.`);
        states.set(subject, state);
      }
      await sleep(poll.ms, signal);
      throwIfStopped(signal);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
    const remedy = `EMR goes on. To wait again: ${emr.command(again)}`;
    throw hooks.signal?.aborted
      ? new BucketlineError('interrupted', 'Interrupted.', remedy)
      : new BucketlineError('try-later', `Stopped waiting after ${maxTime?.text}.`, remedy);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Waits for one step. Without `stepId` it is for those that are not over, or else the last, so that an old failure
 * does not count; and on a cluster that has no steps, until that is ready.
 */
export async function waitFor(emr: Emr, id: string, stepId: string | undefined, waiting: Waiting, hooks: Hooks) {
  let ids = stepId === undefined ? undefined : [stepId];
  let misses = 0;
  async function look(patient: Emr): Promise<ClusterOutcome> {
    // In this order, a cluster that has ended is never seen with the earlier states of its steps.
    const cluster = await readCluster(patient, id);
    if (ids?.length === 0) return { ...cluster, steps: [] };
    const all = await readSteps(patient, cluster, ids && ids.length <= MAX_STEP_IDS ? ids : undefined);
    ids ??= (all.every(isOver) ? all.slice(-1) : all.filter((step) => !isOver(step))).map((step) => step.stepId);
    return { ...cluster, steps: all.filter((step) => ids?.includes(step.stepId)) };
  }
  function isDone(seen: ClusterOutcome): boolean {
    if (seen.steps.length > 0) return seen.steps.every(isOver) || hasEnded(seen);
    // A step that was added a moment ago may not be listed yet.
    return stepId !== undefined ? ++misses > 1 : !['STARTING', 'BOOTSTRAPPING'].includes(seen.state);
  }
  const seen = await watch(emr, { look, isDone, again: `wait ${id}${stepId ? ` ${stepId}` : ''}` }, waiting, hooks);
  if (stepId !== undefined && seen.steps.length === 0)
    throw failure(`Cluster ${id} has no step ${stepId}.`, `Its steps are shown by ${emr.command(`describe ${id}`)}`);

  const unfinished = seen.steps.filter((step) => step.state !== 'COMPLETED');
  if (seen.steps.length === 0 && isEnding(seen)) throw withResult(clusterFailure(seen), seen);
  if (unfinished.length === 0) return seen;
  for (const step of unfinished) await removeVariables(step, hooks);
  // A step that is cancelled by the cluster's end can be seen before the reason for that is.
  const outcome = { ...seen, ...(await readCluster(emr, id).catch(() => undefined)) };
  const culprit = unfinished.find((step) => step.state === 'FAILED') ?? unfinished[0];
  throw withResult(stepFailure(outcome, culprit), outcome);
}

/** An error with what the call would have returned, so that the ids of what was started are not lost. */
export type ErrorWithResult<Result> = BucketlineError & { result?: Result };

const withResult = <Result>(error: BucketlineError, result: Result): ErrorWithResult<Result> =>
  Object.assign(error, { result });

export async function withOutcome(sent: ClusterRequest, wait: Promise<ClusterOutcome>): Promise<ClusterRequest> {
  try {
    return { ...sent, outcome: await wait };
  } catch (error) {
    if (!(error instanceof BucketlineError)) throw error;
    throw withResult(error, { ...sent, outcome: (error as ErrorWithResult<ClusterOutcome>).result });
  }
}

export async function clusterWait(given: Positionals): Promise<ClusterOutcome> {
  const { options, hooks } = parseCallOptions(waitOptions, given, ['cluster', 'step']);
  const [id, stepId] = [clusterIdOf(given), stepIdOf(given)];
  const emr = await Emr.connect(options.region, hooks.signal);
  return waitFor(emr, id, stepId, options, hooks);
}
