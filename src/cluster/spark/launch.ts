import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, copyFileSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { type BucketlineError, failure, stopReason, tryOr, usageError } from '../../common/errors.js';
import { clip } from '../../common/text.js';
import { sleep } from '../../common/timers.js';
import { DRIVER } from '../bundle/runtime.js';
import { checkReachable } from './check-master.js';
import { Session } from './session.js';

const MASTER = /^(local(\[(\*|\d+)(, *\d+)?\])?|local-cluster\[\d+, *\d+, *\d+\]|yarn|(spark|k8s|mesos|sc):\/\/.+)$/;
const EXIT_TIMEOUT_MS = 20_000;
/** A socket's path has at most 104 bytes. */
const MAX_SOCKET_FOLDER = 90;
/** Java's own exceptions, Python's, and what spark-submit says of its arguments. */
const CAUSE = /^(?:Exception in thread "main" |Caused by: |: )?([\w.]*(?:Exception|Error): .+)$/gm;

/** Java then goes on to say only that it could not start. */
const BAD_OPTION = /^(Invalid|Unrecognized|Too small) .+$/m;

export interface Started {
  session: Session;
  stop(): Promise<void>;
}

const onPath = (name: string): string | undefined =>
  (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));

const python = (): string => process.env.PYSPARK_DRIVER_PYTHON || process.env.PYSPARK_PYTHON || 'python3';

/** Where Python finds PySpark, if it does. */
function pysparkFolder(): string | undefined {
  const script = 'import importlib.util as u; print(u.find_spec("pyspark").submodule_search_locations[0])';
  return spawnSync(python(), ['-c', script], { encoding: 'utf8' }).stdout?.trim() || undefined;
}

function findSubmit(): string {
  const { SPARK_HOME, JAVA_HOME } = process.env;
  const inside = (home: string | undefined): string | undefined => home && join(home, 'bin/spark-submit');
  const submit = SPARK_HOME ? inside(SPARK_HOME) : (onPath('spark-submit') ?? inside(pysparkFolder()));
  if (!submit || !existsSync(submit))
    throw failure(
      SPARK_HOME
        ? `SPARK_HOME is ${SPARK_HOME}, which has no bin/spark-submit.`
        : 'There is no spark-submit on the PATH.',
      "Install the cluster's version of Spark, as with `pip install pyspark`, or set SPARK_HOME to it.",
    );
  if (JAVA_HOME ? !existsSync(join(JAVA_HOME, 'bin/java')) : !onPath('java'))
    throw failure(
      JAVA_HOME
        ? `JAVA_HOME is ${JAVA_HOME}, which has no bin/java.`
        : 'Spark needs Java, and there is none on the PATH.',
      'Install Java 17, as with `apt install openjdk-17-jre-headless`, or set JAVA_HOME to it. Spark Connect (sc://) needs none.',
    );
  return submit;
}

/** The program and its arguments. Throws if it could not work. */
export function commandFor(master: string, conf: readonly string[]): string[] {
  if (!MASTER.test(master))
    throw usageError(
      `--spark cannot be "${master.replace(/;.*/s, '')}".`,
      'Give local[N], yarn, spark://host:port, k8s://https://host:port, or sc://host:port for Spark Connect.',
    );
  if (conf.includes('spark.submit.deployMode=cluster'))
    throw usageError(
      "--spark runs Spark's driver on this machine, so not in cluster mode.",
      'Submit bucketline_spark.py with a bundle instead; see `bucketline cluster bundle`.',
    );
  if (!master.startsWith('sc://')) {
    const settings = ['spark.ui.showConsoleProgress=false', ...conf].flatMap((each) => ['--conf', each]);
    return [findSubmit(), '--master', master, '--deploy-mode', 'client', '--name', 'bucketline', ...settings, DRIVER];
  }
  if (!pysparkFolder())
    throw failure(
      `Spark Connect needs PySpark, and ${python()} has none.`,
      "Install the server's version with `pip install 'pyspark[connect]'`, or name another Python in PYSPARK_PYTHON.",
    );
  return [python(), DRIVER];
}

function explainExit(log: string): BucketlineError {
  const text = readFileSync(log, 'utf8');
  const causes = [...text.matchAll(CAUSE)].map(([, cause]) => cause);
  const cause =
    BAD_OPTION.exec(text)?.[0] ??
    causes.find((each) => /Spark(Runtime)?Exception|ClassVersion/.test(each)) ??
    causes.at(-1);
  const kept = join(tmpdir(), `bucketline-spark-${randomUUID().slice(0, 8)}.log`);
  copyFileSync(log, kept);
  return failure(
    `Spark stopped: ${clip(cause ?? text.trim().split('\n').at(-1) ?? '', 500) || 'it was killed.'}`,
    `Check --spark and --spark-conf. Its log is ${kept}.`,
  );
}

async function end(child: ChildProcess, exited: Promise<unknown>, timeoutMs: number): Promise<void> {
  const gone = new AbortController();
  void exited.then(() => gone.abort());
  for (const [name, ms] of Object.entries({ SIGTERM: timeoutMs, SIGKILL: EXIT_TIMEOUT_MS })) {
    await sleep(ms, gone.signal);
    if (!gone.signal.aborted) tryOr(() => process.kill(-(child.pid as number), name));
  }
}

/** Starts the Python driver. `folder` is private, and gets the socket to it and Spark's log. */
export async function launch(
  master: string,
  [program, ...args]: readonly string[],
  conf: readonly string[],
  folder: string,
  signal?: AbortSignal,
): Promise<Started> {
  await checkReachable(master);
  const log = join(folder, 'log');
  const socketFolder = mkdtempSync(join(Buffer.byteLength(folder) > MAX_SOCKET_FOLDER ? '/tmp' : folder, 's'));
  const socket = join(socketFolder, 's');
  const server = createServer().listen(socket);
  await once(server, 'listening');
  const output = openSync(log, 'w', 0o600);
  // A Spark Connect URL may hold a token, so it is kept off the command line.
  const remote = master.startsWith('sc://') ? JSON.stringify({ url: master, conf }) : '';
  const env = { ...process.env, BUCKETLINE_SPARK_SOCKET: socket, BUCKETLINE_SPARK_REMOTE: remote };
  // In a group of its own, so that Ctrl-C leaves Spark running until the tasks have saved their answers.
  const child = spawn(program, args, { env, detached: true, stdio: ['ignore', output, output] });
  closeSync(output);
  const exited = new Promise((resolve) => child.once('exit', resolve).once('error', resolve));
  const whyEnded = (): Promise<BucketlineError> => exited.then(() => explainExit(log));

  try {
    const channel = await Promise.race([
      once(server, 'connection', { signal }).then(([connection]) => connection as Socket),
      exited.then(() => undefined),
    ]);
    if (!channel) throw await whyEnded();
    let isStopping = false;
    const session = new Session(channel, () => (isStopping ? new Promise(() => {}) : whyEnded()));
    async function stop(): Promise<void> {
      isStopping = true;
      session.close();
      await end(child, exited, EXIT_TIMEOUT_MS);
      channel?.destroy();
    }
    return { session, stop };
  } catch (error) {
    await end(child, exited, 0);
    throw signal?.aborted ? stopReason(signal) : error;
  } finally {
    server.close();
    rmSync(socketFolder, { recursive: true, force: true });
  }
}
