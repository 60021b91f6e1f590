import type { Ora } from 'ora';
import type { Progress } from '../common/hooks.js';
import { printable } from '../common/printable.js';
import { fillSentences } from './fill.js';
import { ProgressLine } from './progress.js';

const FIRST_LOG_LINE_MS = 10_000;
const LOG_LINE_MS = 30_000;
const LASTING_ERROR_MS = 2000;

/** Everything for people, on stderr: one live line on a terminal, and a plain line now and then in a log. */
export class Screen {
  readonly #quiet: boolean;
  readonly #job?: string;
  #spinner?: Ora;
  readonly #line = new ProgressLine();
  #nextLogAt = performance.now() + FIRST_LOG_LINE_MS;
  #retryingSince?: number;
  #hasLoggedError = false;

  private constructor(quiet: boolean, job?: string, spinner?: Ora) {
    this.#job = process.stderr.isTTY && !process.env.CI ? undefined : job;
    this.#quiet = quiet;
    this.#spinner = spinner;
  }

  /** `job` is the name that the lines of a log have, if the command is one that runs unattended. */
  static async open(quiet: boolean, job?: string): Promise<Screen> {
    if (quiet || !process.stderr.isTTY || process.env.TERM === 'dumb' || process.env.CI) return new Screen(quiet, job);
    const { default: ora } = await import('ora');
    // Left alone, stdin goes on turning Ctrl-C into a signal, and Ctrl-Z leaves the cursor visible.
    return new Screen(
      quiet,
      job,
      ora({ discardStdin: false, hideCursor: false, isEnabled: true, color: process.env.NO_COLOR ? false : 'cyan' }),
    );
  }

  progress(progress: Progress): void {
    if (this.#quiet) return;
    const text = this.#line.format(progress);
    const error = progress.lastError && `retrying after ${progress.lastError.replace(/\s+/g, ' ')}`;
    const now = performance.now();
    this.#retryingSince = error ? (this.#retryingSince ?? now) : undefined;
    if (this.#spinner) {
      const room = (process.stderr.columns || 80) - 3;
      const shorten = (line: string): string => (line.length > room ? `${line.slice(0, room - 1)}…` : line);
      this.#spinner.text = [text, ...(error ? [`  ${error}`] : [])].map((line) => shorten(printable(line))).join('\n');
      if (!this.#spinner.isSpinning) this.#spinner.start();
      return;
    }
    // The first trouble that lasts does not wait for the next line.
    const isNews = !this.#hasLoggedError && now - (this.#retryingSince ?? now) > LASTING_ERROR_MS;
    if (now < this.#nextLogAt && !isNews) return;
    this.#nextLogAt = now + LOG_LINE_MS;
    this.#hasLoggedError ||= !!error;
    this.log(error ? `${text} · ${error}` : text);
  }

  /** How the job stands. In a log it has the time and the job's name, which tell the runs in one file apart. */
  log(text: string): void {
    this.note(this.#stamped(text));
  }

  /** Follows an error in a log, so that a mail from cron says which job it is about. */
  logExit(code: number): void {
    if (this.#job) this.problem(this.#stamped(`Ended with exit code ${code}.`));
  }

  note(text: string): void {
    if (!this.#quiet) this.problem(text);
  }

  problem(text: string): void {
    this.#spinner?.stop();
    const { columns } = process.stderr;
    process.stderr.write(`${columns ? fillSentences(printable(text), columns) : printable(text)}\n`);
  }

  /** From now on, progress is shown as in a log. */
  endLiveLine(): void {
    this.close();
    this.#spinner = undefined;
  }

  close(): void {
    this.#spinner?.stop();
  }

  #stamped(text: string): string {
    return this.#job ? `${new Date().toISOString().replace(/\.\d+/, '')} [${this.#job}] ${text}` : text;
  }
}
