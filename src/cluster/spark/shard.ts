import { hostname } from 'node:os';
import { codeOf, describeError, failure, messageOf, throwIfStopped } from '../../common/errors.js';
import type { Shard } from '../../common/option-types.js';
import { parseOptions } from '../../common/options.js';
import { sleep } from '../../common/timers.js';
import { type Dataset, readStamped } from '../../dataset/dataset.js';
import { type DatasetDescriptor, openShard } from '../../dataset/descriptor.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import { withCommandContext } from '../../job/context.js';
import { type Job, withId } from '../../job/job.js';
import { withLegacyIdentity } from '../../job/legacy-identity.js';
import { defineJob, withJob } from '../../job/resolve.js';
import { RunStats } from '../../job/stats.js';
import { typeOptions } from '../../options.js';
import { enrichShard } from '../../stages/enrich/enrich-shard.js';
import { planShard, takeOutput } from '../../stages/enrich/shard-runner.js';
import type { Scratch } from '../../storage/scratch.js';
import type { Attempt } from './attempt.js';
import { isOver, type Mailbox } from './mailbox.js';
import type { TaskSpec } from './task-spec.js';

const LEASE_POLL_MS = 1000;

interface ShardTask {
  spec: TaskSpec;
  index: number;
  mailbox: Mailbox;
  attempt: Attempt;
}

export const SHARE_PATHS =
  'Keep the input and the output on s3:// or gs://, or on a disk that every machine mounts at the same path.';
const SHIP_MORE = 'Files and variables that your code reads reach the executors by --spark-include and --spark-env.';

async function openInput({ spec, mailbox, attempt }: ShardTask, shard: Shard, scratch: Scratch): Promise<Dataset> {
  const { signal } = attempt.hooks;
  const descriptor = (await mailbox.readDataset()) as DatasetDescriptor;
  const readOptions = parseOptions(typeOptions, spec.job.flags);
  const input = await openShard(descriptor, shard, readOptions, { signal, scratch }).catch((error: unknown) => {
    throwIfStopped(signal);
    throw failure(messageOf(error), SHARE_PATHS);
  });
  if (!input) throw failure(`${descriptor.folder} has changed, or is another folder than on the driver.`, SHARE_PATHS);
  return input;
}

/** Waits while another attempt at the shard holds the lease: a dead one's expires, and a live one will finish. */
async function waitForLease({ spec, attempt }: ShardTask, job: Job, input: Dataset): Promise<OutputFolder> {
  for (let unexplained = 0; ; await sleep(LEASE_POLL_MS, job.hooks.signal)) {
    throwIfStopped(job.hooks.signal);
    try {
      return await takeOutput({ job, input, destination: spec.destination });
    } catch (error) {
      if (codeOf(error) !== 'try-later') throw error;
      const isOurs = (await attempt.readOtherAttempts()).some((other) => !isOver(other));
      if (!isOurs && ++unexplained > 3) throw error;
    }
  }
}

/** Resolves to whether the shard is finished for this round, by this attempt or another. */
async function runAttempt(task: ShardTask, job: Job, input: Dataset, taskFolder: string): Promise<boolean> {
  const { spec, attempt } = task;
  const folder = await waitForLease(task, job, input);
  try {
    const earlier = await attempt.readOtherAttempts();
    if (earlier.some(({ state }) => state === 'ended')) return attempt.end('left').then(() => true);
    await attempt.begin(earlier);
    const stats = new RunStats(job, performance.now());
    attempt.summarize = () => stats.summary;
    const sameRowsOutput = spec.sameRowsOutput === undefined ? undefined : await readStamped(spec.sameRowsOutput);
    const error = await planShard(
      {
        job,
        input,
        destination: spec.destination,
        stats,
        sameRowsOutput,
        previousTable: spec.previousTable,
        isStageOfRun: true,
      },
      folder,
    )
      .then((plan) => enrichShard({ plan, lease: folder.lease, taskFolder, rowIds: spec.rowIds }, folder, stats))
      .then(() => undefined, describeError);
    const isCutOff = error?.code === 'interrupted' || folder.lease.lost.aborted;
    // Before the lease is given up, so that whoever gets it next knows all that was spent.
    await (isCutOff ? attempt.end('left') : attempt.end('ended', error));
    return !isCutOff;
  } finally {
    await folder.release();
  }
}

/** The job under the driver's id. It throws if this machine has made another job of the same spec. */
function matchDriver(loaded: Job, { untypedId }: TaskSpec): Job {
  const job = [loaded, withLegacyIdentity(loaded)].find((each) => each.untypedId === untypedId);
  if (!job && !loaded.plugin.hasLocalIdentity)
    throw failure('The code or the model is not the same as on the driver.', SHIP_MORE);
  return withId(job ?? loaded, untypedId);
}

function resolveAndRun(task: ShardTask): Promise<boolean> {
  const { spec, attempt, index } = task;
  const shard = { index, count: spec.shards };
  const timeLeft = spec.deadline && { ms: Math.max(1, spec.deadline.at - Date.now()), text: spec.deadline.text };
  return withCommandContext(timeLeft, attempt.hooks, async (context) => {
    const input = await openInput(task, shard, context.scratch);
    const definition = await defineJob({ ...spec.job, shard }, input.schema.columns, context.hooks);
    return withJob(definition, { ...context, allowance: attempt, notBefore: spec.notBefore }, async (job) =>
      runAttempt(task, matchDriver(job, spec), input, await context.scratch()),
    );
  });
}

/** Does one shard on an executor. Resolves to false if Spark should try it again. */
export async function runShard(task: ShardTask): Promise<boolean> {
  const { attempt, spec } = task;
  try {
    return (await resolveAndRun(task)) || attempt.isCancelled;
  } catch (error) {
    const { code, message, remedy } = describeError(error);
    if (code === 'interrupted') return attempt.end('left').then(() => attempt.isCancelled);
    if (code === 'try-later') return attempt.end('ended', { code, message, remedy }).then(() => true);
    // The driver got this far, so the executor differs from it.
    const isOwnCode = spec.job.plugin === 'fn' && remedy !== SHARE_PATHS;
    await attempt.end('ended', {
      code: 'failed',
      message: `On the executor ${hostname()}: ${message}`,
      remedy: isOwnCode ? SHIP_MORE : remedy,
    });
    return true;
  }
}
