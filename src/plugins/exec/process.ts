import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { messageOf, tryOr } from '../../common/errors.js';
import { formatBytes, formatDuration, plural } from '../../common/format.js';
import { clip } from '../../common/text.js';
import { startTimer } from '../../common/timers.js';
import { FatalError, InputError, TransientError } from '../../engine/call-errors.js';
import type { Secrets } from '../secrets/secrets.js';

const MAX_OUTPUT_BYTES = 256 * 2 ** 20;
const MAX_LOG_LINES = 1000;
/** EX_TEMPFAIL of sysexits.h. */
const TRY_AGAIN = 75;
/** What a shell exits with when it cannot run or find a program. */
const NOT_STARTED = [126, 127];
const LINGER_MS = 1000;
const HAS_GROUPS = process.platform !== 'win32';

const running = new Set<ChildProcess>();

/** With all that it has started, since a shell does not pass a signal on. */
function kill(child: ChildProcess): void {
  // It may have ended by itself.
  tryOr(() => process.kill(HAS_GROUPS ? -(child.pid as number) : (child.pid as number), 'SIGKILL'));
}

const killAll = (): void => running.forEach(kill);

const linesOf = (output: readonly Buffer[]): string[] =>
  Buffer.concat(output)
    .toString()
    .replace(/^\uFEFF/, '')
    .split('\n')
    .filter((line) => line.trim() !== '');

function exitError(code: number | null, signal: string | null, log: readonly string[]): Error {
  const said = log.findLast((line) => line.trim() !== '');
  const message = `The command ${signal ? `was ended by ${signal}` : `exited with ${code}`}${said ? `: ${clip(said.trim(), 300)}` : '.'}`;
  if (NOT_STARTED.includes(code as number))
    return new FatalError(message, { remedy: 'Check --command, and that its program is on the PATH.' });
  return code === TRY_AGAIN ? new TransientError(message) : new InputError(message, { isRetryable: true });
}

/** Runs a shell command with a line on stdin for each row. Resolves to its line for each, and to what it wrote on stderr. */
export function runCommand(
  command: string,
  lines: readonly string[],
  { signal, timeoutMs, secrets }: { signal: AbortSignal; timeoutMs?: number; secrets: Secrets },
): Promise<{ results: string[]; log: string[] }> {
  return new Promise((resolve, reject) => {
    const child = spawn(command, { shell: true, detached: HAS_GROUPS });
    const output: Buffer[] = [];
    const log: string[] = [];
    let bytes = 0;
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      if (running.delete(child) && running.size === 0) process.off('exit', killAll);
    };
    const giveUp = (error: Error): void => {
      kill(child);
      // A process that left the group could keep these open for ever.
      for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe?.destroy();
      end();
      reject(error);
    };
    const onAbort = (): void => giveUp(signal.reason);
    const timeOut = (ms: number) => () =>
      giveUp(new InputError(`The command did not end within ${formatDuration(ms / 1000)} (--timeout).`));
    const timer = timeoutMs === undefined ? undefined : startTimer(timeOut(timeoutMs), timeoutMs);
    signal.addEventListener('abort', onAbort);
    if (running.add(child).size === 1) process.on('exit', killAll);

    child.on('error', (error) =>
      giveUp(new FatalError(`The command cannot be started: ${messageOf(error)}.`, { remedy: 'Lower --concurrency.' })),
    );
    if (child.pid === undefined) return;
    // A command need not read all of its input. Its exit code and its lines say how it went.
    child.stdin.on('error', () => {}).end(`${lines.join('\n')}\n`);
    child.stdout.on('data', (piece: Buffer) => {
      bytes += piece.length;
      if (bytes <= MAX_OUTPUT_BYTES) output.push(piece);
      else giveUp(new InputError(`The command printed more than ${formatBytes(MAX_OUTPUT_BYTES)}.`));
    });
    createInterface({ input: child.stderr }).on(
      'line',
      (line) => log.push(secrets.redact(line)) > MAX_LOG_LINES && log.shift(),
    );
    child.on('exit', (code) => {
      // What it left running in the background holds the pipes, and is no reason to wait.
      const check = (): void => {
        if (!running.has(child)) return;
        if (code === 0 && linesOf(output).length < lines.length) setTimeout(check, LINGER_MS).unref();
        else for (const pipe of [child.stdout, child.stderr]) pipe.destroy();
      };
      setTimeout(check, LINGER_MS).unref();
    });
    child.on('close', (code, endedBy) => {
      end();
      if (code !== 0) return reject(exitError(code, endedBy, log));
      const results = linesOf(output);
      if (results.length === lines.length) return resolve({ results, log });
      const hint = /^[{[]\s*$/.test(results[0] ?? '') ? ' Print each result on one line, as jq -c does.' : '';
      const said = log.length > 0 ? ` It said: ${clip(log[log.length - 1], 300)}` : hint;
      reject(
        new InputError(
          `The command printed ${plural(results.length, 'line')} for ${plural(lines.length, 'row')}.${said}`,
        ),
      );
    });
  });
}
