import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

/** A Spark Connect server with two cores. It knows nothing of any test's environment or folder. */
export async function startConnect({ dir, env, submit }) {
  const settings = ['spark.connect.grpc.binding.port=0', 'spark.connect.grpc.binding.address=127.0.0.1'];
  const args = ['--master', 'local[2]', '--class', 'org.apache.spark.sql.connect.service.SparkConnectServer'];
  const events = join(dir, 'connect-events');
  mkdirSync(events);
  const conf = [...settings, ...eventLog(events)].flatMap((each) => ['--conf', each]);
  const child = spawn(submit, [...args, ...conf, 'spark-internal'], { cwd: dir, env });
  const ended = once(child, 'exit');
  // It picks its own port, since one that is free now may be another test's by the time that Java has started.
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log += text));
  const portOf = () => /Spark Connect server started at: \S*:(\d+)\s/.exec(log)?.[1];
  await eventually(() => portOf() || child.exitCode !== null);
  const port = portOf();
  if (!port) throw new Error(`The Spark Connect server did not start:\n${log}`);
  async function close() {
    child.kill();
    await ended;
  }
  return { url: `sc://127.0.0.1:${port}`, events, close };
}

export const eventLog = (folder) => [
  'spark.eventLog.enabled=true',
  'spark.eventLog.compress=false',
  `spark.eventLog.dir=${folder}`,
];

/** All that the files under a folder hold. */
export const textUnder = (folder, isWanted = (_name) => true) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && isWanted(entry.name))
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'))
    .join('\n');

/** The processes that descend from one, with their command lines. */
export function descendants(pid) {
  const all = readdirSync('/proc').flatMap((name) => {
    try {
      const parent = Number(/\) \S (\d+)/.exec(readFileSync(`/proc/${name}/stat`, 'utf8'))[1]);
      return /^\d+$/.test(name) ? { pid: Number(name), parent } : [];
    } catch {
      return [];
    }
  });
  const under = (parent) => all.filter((each) => each.parent === parent).flatMap((each) => [each, ...under(each.pid)]);
  return under(pid).flatMap((each) => {
    try {
      return { ...each, command: readFileSync(`/proc/${each.pid}/cmdline`, 'utf8').replaceAll('\0', ' ') };
    } catch {
      return [];
    }
  });
}

export async function eventually(condition) {
  for (const giveUpAt = Date.now() + 600_000; !condition(); await setTimeout(50)) {
    if (Date.now() > giveUpAt) throw new Error(`Still not true after ten minutes: ${condition}`);
  }
}

/** Kills an executor that is running a task, with all that it has started. */
export function killExecutor(parent) {
  const executors = descendants(parent).filter(({ command }) => command.includes('CoarseGrainedExecutorBackend'));
  const busy = executors.find((each) => descendants(each.pid).some(({ command }) => command.includes('task.js')));
  if (!busy) throw new Error('No executor is running a task.');
  for (const each of [busy, ...descendants(busy.pid)]) process.kill(each.pid, 'SIGKILL');
}
