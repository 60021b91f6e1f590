import { fstatSync } from 'node:fs';
import { BatchesOpen, BucketlineError, messageOf, usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { toJson } from '../common/json.js';
import { printable } from '../common/printable.js';
import { stdoutEvents } from '../storage/stdout.js';
import { EXIT_CODES, SIGNAL_EXIT_CODES } from './exit-codes.js';
import { tuneHeapGrowth } from './heap-growth.js';
import { Screen } from './screen.js';
import { describeRun } from './summaries.js';

/** npm and `timeout` pass on a signal that the process has already had from its group. That is not a second one. */
const REPEAT_MS = 200;

/** What commander parsed. The values are still text, and the library checks them. */
export type Flags = Record<string, unknown> & { json?: boolean; quiet?: boolean; verbose?: boolean; output?: string };

export interface Presentation<Result> {
  /** For people, on stderr. */
  summary?(result: Result): string | undefined;
  /** For people too, but it is what was asked for, so it goes to stdout unless `--json` does. */
  report?(result: Result): string | undefined;
  /** An error's summary is a result too, and is shown as one. */
  isWholeOnError?: boolean;
}

function explain(error: unknown, verbose: boolean): string {
  const { inspect } = process.getBuiltinModule('node:util');
  const remedy =
    error instanceof BucketlineError ? error.remedy : 'This is a fault in bucketline; --verbose shows where.';
  return `error: ${messageOf(error)}\n${remedy}${verbose ? `\n\n${inspect(error, { depth: 5 })}` : ''}`;
}

/** The first signal stops the work in good order, and the second ends the process at once. */
function stopOnSignals(screen: Screen): { signal: AbortSignal; exitCode(): number | undefined } {
  const controller = new AbortController();
  let exitCode: number | undefined;
  let stoppedAt = 0;
  for (const [name, code] of Object.entries(SIGNAL_EXIT_CODES)) {
    process.on(name, () => {
      if (exitCode !== undefined && performance.now() - stoppedAt > REPEAT_MS) {
        screen.close();
        process.exit(code);
      }
      if (exitCode === undefined) stoppedAt = performance.now();
      exitCode ??= code;
      controller.abort();
    });
  }
  return { signal: controller.signal, exitCode: () => exitCode };
}

/** Runs one library call as a command: signals in, and progress, a summary and an exit code out. */
export async function execute<Result>(
  { json, quiet, verbose, ...flags }: Flags,
  call: (options: never) => Promise<Result>,
  { summary, report, isWholeOnError }: Presentation<Result>,
): Promise<void> {
  const screen = await Screen.open(quiet ?? false);
  const stop = stopOnSignals(screen);
  tuneHeapGrowth();
  // Rows that reach the terminal, directly or through a pipe, would be mixed with the live line.
  stdoutEvents.once('write', () => fstatSync(process.stdout.fd).isFile() || screen.endLiveLine());
  const hooks: Hooks = {
    signal: stop.signal,
    onProgress: (progress) => screen.progress(progress),
    onWarning: (message) => screen.problem(`warning: ${message}`),
    onNote: (message) => screen.note(message),
  };
  const print = (text: string): boolean => process.stdout.write(`${printable(text)}\n`);
  function present(result: Result): void {
    const shown = json ? toJson(result) : report?.(result);
    if (shown !== undefined) print(shown);
    const note = json || shown === undefined ? summary?.(result) : undefined;
    if (note !== undefined) screen.note(note);
  }

  try {
    if (json && flags.output === '-' && !flags.dryRun)
      throw usageError('--json and -o - would share stdout.', 'Leave one of them out.');
    const result = await call({ ...flags, ...hooks } as never);
    screen.close();
    present(result);
  } catch (error) {
    screen.close();
    const known = error instanceof BucketlineError ? error : undefined;
    if (known?.summary && isWholeOnError) present(known.summary as Result);
    else if (known?.summary) {
      if (json) print(JSON.stringify(known.summary));
      if (known.summary.pending < known.summary.rows || known.summary.submitted)
        screen.note(describeRun(known.summary));
    }
    // Waiting for batches is how such a job goes, and no problem.
    if (known instanceof BatchesOpen) screen.note(`${known.message}\n${known.remedy}`);
    else screen.problem(explain(error, verbose ?? false));
    process.exitCode = stop.exitCode() ?? EXIT_CODES[known?.code ?? 'failed'];
  }
}
