import { messageOf, type Summary } from '../common/errors.js';
import { FatalError } from './call-errors.js';
import { codecOf, decodeAnswer, decodeCells, type ValuesCheck } from './codec.js';
import type { Item } from './dispatch/batch.js';
import type { Plugin } from './plugin.js';
import type { Spool, Spooled } from './spool.js';

export type RowCounts = Pick<Summary, 'enriched' | 'cached' | 'repeated' | 'skipped' | 'failed' | 'retryable'>;

/** One distinct input, shared by all open rows that have it. */
export interface DedupedInput extends Item {
  key: string;
  /** The open rows that have it. */
  holders: number;
  /** Who waits for it, once for each row. Undefined once it has an answer or an error. */
  waiting?: PendingRows[];
  answer?: Spooled;
  /** As in `Hit`. */
  isCells?: boolean;
  error?: string;
  /** When the answer was made, in ms since 1970. */
  answeredAt?: number;
  /** Its stored answer does not fit the columns, so it is asked for again. */
  isAskedAgain?: boolean;
  /** Its first answer did not fit, and `input` now says why. */
  hasFeedback?: boolean;
  /** This run paid for the answer, and no row that was read has been counted as the one that did. */
  isNewlyPaid?: boolean;
}

/** A row that has no input. */
export type LocalOutcome = { error: string } | 'kept' | 'skipped';

export type Outcome =
  | { kind: 'kept' | 'skipped' }
  | { kind: 'failed'; error: string }
  | { kind: 'answered'; values: readonly unknown[]; isTruncated: boolean; answeredAt: number; bytes: number };

interface PendingRowsContext {
  plugin: Plugin;
  spool: Spool;
  counts: RowCounts;
  release(entry: DedupedInput): void;
  released(pending: PendingRows): void;
}

export class PendingRows {
  readonly rows: Array<DedupedInput | LocalOutcome> = [];
  /** Resolves to true when every row has an outcome, or to false when the run stopped before that. */
  readonly done: Promise<boolean>;
  readonly #context: PendingRowsContext;
  #resolve!: (isComplete: boolean) => void;
  /** Starts at one, so that it is not done while rows are still being added. */
  #awaited = 1;
  #isCancelled = false;
  #wanted?: { index: number; resolve(isReady: boolean): void };

  constructor(context: PendingRowsContext) {
    this.#context = context;
    this.done = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  expect(): void {
    this.#awaited++;
  }

  arrived(): void {
    if (--this.#awaited === 0) this.#resolve(true);
    this.changed();
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#resolve(false);
    this.changed();
  }

  /** Call when rows have been added. */
  changed(): void {
    const wanted = this.#wanted;
    if (!wanted || !(this.#isCancelled || this.isReady(wanted.index))) return;
    this.#wanted = undefined;
    wanted.resolve(this.isReady(wanted.index));
  }

  /** Whether a row has its outcome. */
  isReady(index: number): boolean {
    const row = this.rows[index];
    return row !== undefined && (row as DedupedInput).waiting === undefined;
  }

  /** Resolves to true when a row has its outcome, or to false when it never will. Calls must not overlap. */
  untilReady(index: number): Promise<boolean> {
    return new Promise((resolve) => {
      this.#wanted = { index, resolve };
      this.changed();
    });
  }

  /** What became of a row. Each can be taken once, which frees its answer. If `check` throws, the row fails. */
  take(index: number, check: ValuesCheck): Outcome {
    const row = this.rows[index];
    if (typeof row === 'string') return { kind: row };
    if (!('key' in row)) return { kind: 'failed', error: row.error };
    const outcome = this.#outcomeOf(row, check);
    this.rows[index] = 'kept';
    this.#context.release(row);
    return outcome;
  }

  /** The answers of its rows, which stay to be taken. */
  *answers(): Generator<unknown> {
    const { plugin, spool } = this.#context;
    for (const row of this.rows) {
      if (typeof row !== 'string' && 'key' in row && row.answer) yield codecOf(plugin).decode(spool.read(row.answer));
    }
  }

  /** Frees the rows that were not taken. */
  close(): void {
    for (const row of this.rows) if (typeof row !== 'string' && 'key' in row) this.#context.release(row);
    this.#context.released(this);
  }

  #outcomeOf(entry: DedupedInput, check: ValuesCheck): Outcome {
    if (entry.answer === undefined) return { kind: 'failed', error: entry.error as string };
    const { plugin, spool, counts } = this.#context;
    const bytes = spool.read(entry.answer);
    const countedAs = entry.isNewlyPaid ? 'enriched' : 'cached';
    entry.isNewlyPaid = false;
    try {
      const { values, isTruncated } = entry.isCells ? decodeCells(bytes) : decodeAnswer(plugin, bytes, check);
      return { kind: 'answered', values, isTruncated, answeredAt: entry.answeredAt as number, bytes: bytes.length };
    } catch (error) {
      if (error instanceof FatalError) throw error;
      counts[countedAs]--;
      counts.failed++;
      return { kind: 'failed', error: messageOf(error) };
    }
  }
}
