import { accessSync, constants, mkdirSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { cacheHome, temporaryHome } from '../../common/cache-home.js';
import { messageOf } from '../../common/errors.js';
import { sleep } from '../../common/timers.js';
import { enterBundle, useBundledModels } from '../bundle/job-files.js';
import { version } from '../bundle/runtime.js';
import { Attempt } from './attempt.js';
import { type DriverState, Mailbox } from './mailbox.js';
import { runShard, SHARE_PATHS } from './shard.js';
import { decodeTaskSpec, type TaskSpec } from './task-spec.js';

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
    if (look === LOOKS) throw new Error(`It cannot see what the driver wrote in ${spec.destination.output}.`);
  }
}

async function main(index: number, files: string): Promise<boolean> {
  const stop = new AbortController();
  // Stdin ends when the task is killed or its executor dies.
  const lines = createInterface({ input: process.stdin }).on('close', () => stop.abort());
  process.on('SIGTERM', () => stop.abort());
  const spec = decodeTaskSpec(await new Promise((resolve) => lines.once('line', resolve)));
  const fail = (message: string, remedy: string): true => {
    tell({ code: 'failed', message: `On the executor ${hostname()}: ${message}`, remedy });
    return true;
  };
  tell(null);
  if (spec.version !== version())
    return fail(`The bundle has bucketline ${version()}, not ${spec.version}.`, 'Make the bundle again.');
  setUp(spec, files);

  const mailbox = new Mailbox(spec.mailbox);
  const driverState = await waitForDriver(mailbox, spec).catch(messageOf);
  if (typeof driverState === 'string') return fail(driverState, SHARE_PATHS);
  if (driverState.isStopped || driverState.round !== spec.round) return true;
  const attempt = new Attempt(mailbox, driverState, spec, index, stop.signal);
  return runShard({ spec, index, mailbox, attempt }).catch((error: unknown) =>
    fail(messageOf(error), "Let the executors' user write to the output."),
  );
}

for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
const isFinished = await main(Number(process.argv[2]), process.argv[3]);
process.stdout.write('', () => process.exit(isFinished ? 0 : 1));
