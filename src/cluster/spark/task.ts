import { accessSync, constants, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { cacheHome, temporaryHome } from '../../common/cache-home.js';
import { describeError, messageOf } from '../../common/errors.js';
import { sleep } from '../../common/timers.js';
import { UnsharedInputError } from '../../stages/enrich/shard-runner.js';
import { enterBundle, useBundledModels } from '../bundle/job-files.js';
import { version } from '../bundle/runtime.js';
import { Attempt } from './attempt.js';
import { runEnrichTask, SHARE_CACHE, SHIP_MORE } from './enrich-task.js';
import { type DriverState, Mailbox } from './mailbox.js';
import { runPassTask } from './pass-task.js';
import { onExecutor, SHARE_PATHS } from './shard-input.js';
import { decodeValue, type TaskSpec } from './task-spec.js';
import { runWriteTask } from './write-task.js';

// The program that each Spark task starts: `node task.js <shard> <folder of the user's files>`, with its spec on stdin.
// It exits 0 unless Spark should try the shard again. What it cannot put in the mailbox, it prints after this mark.
const MARK = 'bucketline-task:';
/** A shared disk may show a new file only after a while. */
const LOOKS = 5;

const tell = (value: unknown): boolean => process.stdout.write(`\n${MARK}${JSON.stringify(value)}\n`);

function setUp({ env }: TaskSpec, files: string): void {
  for (const [name, value] of Object.entries(env)) {
    if (value === null) delete process.env[name];
    else process.env[name] = value;
  }
  useBundledModels(files);
  enterBundle(files);
  try {
    mkdirSync(join(cacheHome(), 'bucketline'), { recursive: true, mode: 0o700 });
    accessSync(join(cacheHome(), 'bucketline'), constants.W_OK);
  } catch {
    // An executor's user seldom has a home.
    process.env.XDG_CACHE_HOME = temporaryHome();
  }
}

async function waitForDriver(mailbox: Mailbox, spec: TaskSpec): Promise<DriverState> {
  for (let look = 1; ; look++, await sleep(1000)) {
    const driverState = await mailbox.readDriverState();
    if (driverState && driverState.round >= spec.round) return driverState;
    if (look === LOOKS) throw new Error(`It cannot see what the driver wrote in ${sharedFolderOf(spec.work)}.`);
  }
}

function sharedFolderOf(work: TaskSpec['work']): string {
  if (work.kind === 'enrich') return work.destination.output;
  return work.kind === 'write' ? work.files.table : work.folder;
}

function runWork(work: TaskSpec['work'], attempt: Attempt): Promise<boolean> {
  if (work.kind === 'enrich') return runEnrichTask(work, attempt);
  return work.kind === 'write' ? runWriteTask(work, attempt) : runPassTask(work, attempt);
}

/** Resolves to false if Spark should try the shard again. */
async function runTask({ work }: TaskSpec, attempt: Attempt): Promise<boolean> {
  try {
    return (await runWork(work, attempt)) || attempt.isCancelled;
  } catch (cause) {
    const { code, message, remedy } = describeError(cause);
    if (code === 'interrupted') return attempt.leave().then(() => attempt.isCancelled);
    // The driver got this far, so the executor differs from it.
    const isOwnCode = work.kind !== 'write' && work.job.plugin === 'fn' && ![SHARE_PATHS, SHARE_CACHE].includes(remedy);
    const kind = cause instanceof UnsharedInputError ? 'input' : undefined;
    await attempt.end({
      error:
        code === 'try-later'
          ? { code, message, remedy }
          : { code: 'failed', message: onExecutor(message), remedy: isOwnCode ? SHIP_MORE : remedy, kind },
    });
    return true;
  }
}

async function main(index: number, files: string): Promise<boolean> {
  const stop = new AbortController();
  // Stdin ends when the task is killed or its executor dies.
  const lines = createInterface({ input: process.stdin }).on('close', () => stop.abort());
  process.on('SIGTERM', () => stop.abort());
  const spec = decodeValue<TaskSpec>(await new Promise((resolve) => lines.once('line', resolve)));
  const fail = (message: string, remedy: string): true => {
    tell({ code: 'failed', message: onExecutor(message), remedy });
    return true;
  };
  tell(null);
  if (spec.version !== version())
    return fail(`The bundle has bucketline ${version()}, not ${spec.version}.`, 'Make the bundle again.');
  setUp(spec, files);

  const mailbox = new Mailbox(spec.mailbox);
  const driverState = await waitForDriver(mailbox, spec).catch(messageOf);
  if (typeof driverState === 'string') return fail(driverState, SHARE_PATHS);
  if (driverState.isStopped || driverState.isOverBudget || driverState.round !== spec.round) return true;
  const attempt = new Attempt(mailbox, driverState, index, stop.signal);
  return runTask(spec, attempt).catch((error: unknown) =>
    fail(messageOf(error), "Let the executors' user write to the output."),
  );
}

for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
const isFinished = await main(Number(process.argv[2]), process.argv[3]);
process.stdout.write('', () => process.exit(isFinished ? 0 : 1));
