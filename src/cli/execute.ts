import { fstatSync } from 'node:fs';
import { BatchesOpen, BucketlineError, messageOf, usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { toJson } from '../common/json.js';
import { printable } from '../common/printable.js';
import { basename } from '../storage/paths.js';
import { stdoutEvents } from '../storage/stdout.js';
import { EXIT_CODES, SIGNAL_EXIT_CODES } from './exit-codes.js';
import { tuneHeapGrowth } from './heap-growth.js';
import { Screen } from './screen.js';
import { describeRun } from './summaries.js';
import type { Outcome } from './summary-file.js';

/** npm and `timeout` pass on a signal that the process has already had from its group. That is not a second one. */
const REPEAT_MS = 200;

/** What commander parsed. The values are still text, and the library checks them. */
export type Flags = Record<string, unknown> & {
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  summaryFile?: string;
  output?: string;
};

export interface Presentation<Result> {
  /** Set for a command that runs unattended: its name in logs, such as `embed out.parquet`. */
  job?: string;
  /** For people, on stderr. */
  summary?(result: Result): string | undefined;
  /** For people too, but it is what was asked for, so it goes to stdout unless `--json` does. */
  report?(result: Result): string | undefined | Promise<string | undefined>;
  /** An error's summary is a result too, and is shown as one. */
  isWholeOnError?: boolean;
}

const MAX_KEPT_WARNINGS = 20;

const countsIn = (result: unknown): Outcome['summary'] =>
  'enriched' in Object(result) ? (result as Outcome['summary']) : undefined;

const remedyOf = (error: unknown): string =>
  error instanceof BucketlineError ? error.remedy : 'This is a fault in bucketline; --verbose shows where.';

function explain(error: unknown, verbose: boolean): string {
  const { inspect } = process.getBuiltinModule('node:util');
  return `error: ${messageOf(error)}\n${remedyOf(error)}${verbose ? `\n\n${inspect(error, { depth: 5 })}` : ''}`;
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
  { json, quiet, verbose, summaryFile, ...flags }: Flags,
  call: (options: never) => Promise<Result>,
  { job, summary, report, isWholeOnError }: Presentation<Result>,
): Promise<void> {
  const screen = await Screen.open(quiet ?? false, job);
  const outcome: Outcome & { warnings: string[] } = { job: job ?? process.argv[2], exitCode: 0, warnings: [] };
  const stop = stopOnSignals(screen);
  tuneHeapGrowth();
  // Rows that reach the terminal, directly or through a pipe, would be mixed with the live line.
  stdoutEvents.once('write', () => fstatSync(process.stdout.fd).isFile() || screen.endLiveLine());
  const hooks: Hooks = {
    signal: stop.signal,
    onProgress: (progress) => screen.progress(progress),
    onWarning(message) {
      screen.problem(`warning: ${message}`);
      if (outcome.warnings.length < MAX_KEPT_WARNINGS) outcome.warnings.push(message);
    },
    onNote: (message) => screen.note(message),
  };
  const print = (text: string): boolean => process.stdout.write(`${printable(text)}\n`);
  async function chart(counts: Outcome['summary']): Promise<void> {
    const charted = (counts?.steps ?? [counts ?? {}]).filter(({ valueCounts }) => valueCounts);
    if (charted.length === 0 || !process.stderr.isTTY) return;
    const { chartValues } = await import('./value-chart.js');
    for (const text of charted.map(chartValues).filter(Boolean)) screen.note(`\n${text}\n`);
  }
  async function present(result: Result): Promise<void> {
    const shown = json ? toJson(result) : await report?.(result);
    if (shown !== undefined) print(shown);
    const note = summary?.(result);
    await chart(countsIn(result));
    if (note !== undefined && (json || shown === undefined)) screen.log(note);
    Object.assign(outcome, { summary: countsIn(result), text: note ?? shown });
  }

  try {
    if (json && flags.output === '-' && !flags.dryRun)
      throw usageError('--json and the rows would share stdout.', 'Give -o a file, or leave --json out.');
    const result = await call({ ...flags, ...hooks } as never);
    screen.close();
    await present(result);
  } catch (error) {
    screen.close();
    const known = error instanceof BucketlineError ? error : undefined;
    if (known?.summary && isWholeOnError) await present(known.summary as Result);
    else if (known?.summary) {
      if (json) print(JSON.stringify(known.summary));
      if (known.summary.pending === 0) await chart(known.summary);
      if (known.summary.pending < known.summary.rows || known.summary.submitted) screen.log(describeRun(known.summary));
    }
    const exitCode = stop.exitCode() ?? EXIT_CODES[known?.code ?? 'failed'];
    // Waiting for batches is how such a job goes, and no problem.
    if (known instanceof BatchesOpen) screen.note(`${known.message}\n${known.remedy}`);
    else {
      screen.problem(explain(error, verbose ?? false));
      screen.logExit(exitCode);
    }
    process.exitCode = exitCode;
    Object.assign(outcome, {
      exitCode,
      summary: known?.summary,
      error: { message: messageOf(error), remedy: remedyOf(error) },
    });
  }
  if (!summaryFile) return;
  const { appendSummary } = await import('./summary-file.js');
  await appendSummary(summaryFile, outcome).catch((error: unknown) =>
    hooks.onWarning?.(`--summary-file: ${messageOf(error)}`),
  );
}

/** A job's name in logs: what it does, and the name of its file. */
export const jobName = (what: string, path: unknown): string =>
  typeof path === 'string' && path !== '-' ? `${what} ${basename(path)}` : what;
