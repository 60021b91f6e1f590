import { hostname } from 'node:os';
import { BucketlineError, failure, messageOf, throwIfStopped } from '../../common/errors.js';
import type { Shard } from '../../common/option-kinds.js';
import { parseOptions } from '../../common/options.js';
import { sleep } from '../../common/timers.js';
import { type Dataset, readStamped } from '../../dataset/dataset.js';
import { type DatasetOutline, openShard } from '../../dataset/outline.js';
import { OutputFolder } from '../../dataset/output-folder.js';
import type { Scratch } from '../../dataset/scratch.js';
import { enrichShard } from '../../jobs/enrich/enrich-dataset.js';
import { choosePlugin, type Job, purposeOf, withFormerIdentity, withJob } from '../../jobs/enrich/job.js';
import { planLayout } from '../../jobs/enrich/layout.js';
import { withResources } from '../../jobs/enrich/resources.js';
import { Account } from '../../jobs/enrich/summary.js';
import { engineOptions, toFolder, typeOptions } from '../../jobs/options.js';
import { nameOf } from '../../table/columns.js';
import type { Attempt } from './attempt.js';
import { type Board, isOver, type Trouble } from './board.js';
import type { Order } from './order.js';

const LEASE_POLL_MS = 1000;
const taskOptions = { ...engineOptions, ...typeOptions, compression: toFolder.compression };

interface Task {
  order: Order;
  index: number;
  board: Board;
  attempt: Attempt;
}

export const SHARE_PATHS =
  'Keep the input and the output on s3:// or gs://, or on a disk that every machine mounts at the same path.';
const SHIP_MORE = 'Files and variables that your code reads reach the executors by --spark-include and --spark-env.';

async function openInput({ order, board, attempt }: Task, shard: Shard, scratch: Scratch): Promise<Dataset> {
  const { signal } = attempt.hooks;
  const outline = (await board.readOutline()) as DatasetOutline;
  const reading = parseOptions(typeOptions, order.flags);
  const input = await openShard(outline, shard, reading, { signal, scratch }).catch((error: unknown) => {
    throwIfStopped(signal);
    throw failure(messageOf(error), SHARE_PATHS);
  });
  if (!input) throw failure(`${outline.folder} has changed, or is another folder than on the driver.`, SHARE_PATHS);
  return input;
}

/** Waits while another attempt at the shard holds the lease: a dead one's expires, and a live one will finish. */
async function takeFolder({ order, attempt }: Task, job: Job, input: Dataset): Promise<OutputFolder> {
  for (let unexplained = 0; ; await sleep(LEASE_POLL_MS, job.hooks.signal)) {
    throwIfStopped(job.hooks.signal);
    try {
      return await OutputFolder.take(order.destination, { job: purposeOf(job, input), shard: job.shard });
    } catch (error) {
      if ((error as BucketlineError).code !== 'try-later') throw error;
      const isOurs = (await attempt.rivals()).some((rival) => !isOver(rival));
      if (!isOurs && ++unexplained > 3) throw error;
    }
  }
}

function troubleOf(error: unknown): Trouble {
  const remedy = 'This is a fault in bucketline. Finished work is kept.';
  const { code, message, ...known } = error instanceof BucketlineError ? error : failure(messageOf(error), remedy);
  return { code, message, remedy: known.remedy };
}

/** Resolves to whether the shard is settled for this round, by this attempt or another. */
async function work(task: Task, job: Job, input: Dataset): Promise<boolean> {
  const { order, attempt } = task;
  const folder = await takeFolder(task, job, input);
  try {
    const earlier = await attempt.rivals();
    if (earlier.some(({ state }) => state === 'ended')) return attempt.end('left').then(() => true);
    const { cost, requests } = await attempt.begin(earlier);
    Object.assign(job.settings, { maxCost: cost, maxRequests: requests, notBefore: order.notBefore, pool: attempt });
    const account = new Account(job, performance.now());
    attempt.summarize = () => account.summary;
    const merged = order.merged === undefined ? undefined : await readStamped(order.merged);
    const trouble = await enrichShard(input, folder, { job, account, merged }).then(() => undefined, troubleOf);
    const isCutOff = trouble?.code === 'interrupted' || folder.lease.lost.aborted;
    // Before the lease is given up, so that whoever gets it next knows all that was spent.
    await (isCutOff ? attempt.end('left') : attempt.end('ended', trouble));
    return !isCutOff;
  } finally {
    await folder.release();
  }
}

async function prepareAndWork(task: Task): Promise<boolean> {
  const { order, attempt, index } = task;
  const shard = { index, count: order.shards };
  const options = { ...parseOptions(taskOptions, order.flags), maxCost: undefined };
  const timeLeft = order.deadline && { ms: Math.max(1, order.deadline.at - Date.now()), text: order.deadline.text };
  return withResources(timeLeft, attempt.hooks, async ({ scratch, ...timed }) => {
    const input = await openInput(task, shard, scratch);
    const { columns } = input.schema;
    const rowColumns = order.rowColumns.flatMap((name) => columns.filter((column) => nameOf(column) === name));
    const subject = { columns, rowColumns, isNumbered: order.isNumbered };
    const plan = await choosePlugin(order.plugin).plan(order.flags, subject, options, timed.hooks);
    const layout = { ...order.layout, adds: planLayout(plan, options, [], []).adds };
    return withJob(
      plan,
      { ...timed, layout, options: { ...options, maxRequests: undefined }, shard },
      async (fresh) => {
        const former = withFormerIdentity(fresh);
        const job = former.openId === order.openId ? former : fresh;
        // A command's large files are known by their times, which packing rounds, and its programs may be the machine's own.
        if (job.openId !== order.openId && order.plugin !== 'exec')
          throw failure('The code or the model is not the same as on the driver.', SHIP_MORE);
        return work(task, { ...job, id: order.openId, openId: order.openId, ownFolder: await scratch() }, input);
      },
    );
  });
}

/** Does one shard on an executor. Resolves to false if Spark should try it again. */
export async function runShard(task: Task): Promise<boolean> {
  const { attempt, order } = task;
  try {
    return (await prepareAndWork(task)) || attempt.isDismissed;
  } catch (error) {
    const { code, message, remedy } = troubleOf(error);
    if (code === 'interrupted') return attempt.end('left').then(() => attempt.isDismissed);
    if (code === 'try-later') return attempt.end('ended', { code, message, remedy }).then(() => true);
    // The driver got this far, so the executor differs from it.
    const isOwnCode = order.plugin === 'fn' && remedy !== SHARE_PATHS;
    const trouble = { code: 'failed' as const, message: `On the executor ${hostname()}: ${message}`, remedy };
    await attempt.end('ended', isOwnCode ? { ...trouble, remedy: SHIP_MORE } : trouble);
    return true;
  }
}
