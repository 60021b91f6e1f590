import { failure } from '../common/errors.js';
import { hashBytes } from '../common/hash.js';
import { Wakeup } from '../common/wakeup.js';
import { Batcher } from './batcher.js';
import type { AnswerStore } from './cache/answer-store.js';
import type { ValuesCheck } from './codec.js';
import { Dispatcher } from './dispatcher.js';
import { prepare, type RowRun } from './inputs.js';
import { findMismatch, lookUpAll } from './look-up.js';
import type { Plugin } from './plugin.js';
import type { Traffic } from './sender.js';
import { batchLimits, type EngineSettings } from './settings.js';
import { Spool } from './spool.js';
import { type Entry, type Tally, Ticket } from './ticket.js';

/** How far reading may run ahead of writing, in rows and in characters of input. */
const WINDOW_ROWS = 100_000;
const WINDOW_CHARACTERS = 32 * 2 ** 20;
const REMEMBERED_FAILURES = 50_000;
/** Rows that are prepared and looked up in one go. Requests wait for the event loop meanwhile. */
const LOOKUP_ROWS = 1024;
/** When so many answers do not fit the second time either, and none fits, the columns' types are wrong. */
const MAX_REPEATED_MISMATCHES = 20;

export interface EngineParts {
  store: AnswerStore;
  /** An earlier run of this job had a good answer. */
  hadGoodAnswer: boolean;
  /** And one that fitted the columns. */
  hadGoodRow?: boolean;
  /** The check of values against the new columns, once their types are known. */
  check?: () => ValuesCheck | undefined;
  /** The errors of inputs that are not to be sent again, by hash. The engine adds those that fail. */
  failures?: Map<string, string>;
  /** A folder for temporary files. */
  scratch: string;
}

/**
 * Turns rows into results: skips blanks, sends each distinct input once unless the store has its answer, and stores
 * answers as they arrive. Batches run across the edges of what is submitted.
 */
export class Engine {
  readonly tally: Tally = { enriched: 0, cached: 0, skipped: 0, failed: 0 };
  /** When the oldest answer that came from the store was made. */
  oldestReused?: number;
  readonly #plugin: Plugin;
  readonly #settings: EngineSettings;
  readonly #store: AnswerStore;
  readonly #spool: Spool;
  readonly #dispatcher: Dispatcher<Entry>;
  readonly #batcher: Batcher<Entry>;
  readonly #entries = new Map<string, Entry>();
  readonly #failures: Map<string, string>;
  readonly #tickets = new Set<Ticket>();
  readonly #changed = new Wakeup();
  readonly #window = { rows: 0, characters: 0 };
  readonly #drained: Promise<void>;
  readonly #check: EngineParts['check'];
  #hasGoodRow: boolean;
  #repeatedMismatches = 0;
  #chunk = { bucket: '', next: 0 };

  constructor(
    plugin: Plugin,
    settings: EngineSettings,
    { store, hadGoodAnswer, hadGoodRow = false, check, failures = new Map(), scratch }: EngineParts,
  ) {
    this.#check = check;
    this.#hasGoodRow = hadGoodRow;
    this.#failures = failures;
    this.#plugin = plugin;
    this.#settings = settings;
    this.#store = store;
    this.#spool = new Spool(scratch);
    this.#dispatcher = new Dispatcher(plugin, settings, hadGoodAnswer, {
      answered: (entries, answers) => this.#answered(entries, answers),
      failed: (entry, error) => this.#failed(entry, error),
    });
    const { limiter } = this.#dispatcher.sender;
    this.#batcher = new Batcher(
      () => batchLimits(plugin, settings.batchSize, limiter.quotas),
      (batch) => this.#dispatch(batch),
    );
    this.#drained = new Promise((resolve) => this.signal.addEventListener('abort', () => resolve(this.#drain())));
  }

  /** Fires when the engine sends no more, with the error that ends the run. */
  get signal(): AbortSignal {
    return this.#dispatcher.halt.signal;
  }

  get traffic(): Traffic {
    return this.#dispatcher.sender.traffic;
  }

  get waitingFor(): string | undefined {
    return this.#dispatcher.waitingFor;
  }

  /** Whether `submit` would take rows without waiting for tickets to be closed. */
  get hasRoom(): boolean {
    return this.#window.rows < WINDOW_ROWS && this.#window.characters < WINDOW_CHARACTERS;
  }

  /** Resolves once the rows are on their way. Calls must not overlap, and each ticket must be closed. */
  async submit(rows: RowRun): Promise<Ticket> {
    const hasRoom = (): boolean => this.signal.aborted || this.hasRoom;
    if (!hasRoom() || (this.#plugin.batch?.withinBucket && rows.bucket !== this.#chunk.bucket)) this.flush();
    await this.#changed.until(hasRoom);

    const ticket = this.#newTicket(rows.length);
    for (let from = 0; from < rows.length && !this.signal.aborted; from += LOOKUP_ROWS) {
      const unknown: Entry[] = [];
      for (let index = from; index < Math.min(rows.length, from + LOOKUP_ROWS); index++) {
        this.#admit(rows, index, ticket, unknown);
      }
      for (const entry of await this.#lookUp(unknown)) {
        if (!this.#dispatcher.hasRoom) await this.#dispatcher.untilRoom();
        entry.tokens = this.#plugin.meter?.estimate(entry.input) ?? 0;
        if (!this.signal.aborted) this.#batcher.add(entry);
      }
    }
    if (ticket.rows.length === rows.length) ticket.arrived();
    if (this.signal.aborted) void this.#drained.then(() => ticket.cancel());
    return ticket;
  }

  /** Sends the batch that is being filled. Call it when no more rows will come for now. */
  flush(): void {
    this.#batcher.flush();
  }

  /** Sends no more. Tickets that are still open after the last answers have come are cancelled. */
  stop(reason: unknown): void {
    this.#dispatcher.halt.abort(reason);
  }

  /** Gives up on the answers that are on their way. */
  abandon(): void {
    this.#dispatcher.sender.abandon();
  }

  async close(): Promise<void> {
    this.stop(undefined);
    await this.#drained;
    this.#spool.close();
  }

  async #drain(): Promise<void> {
    this.#changed.notify();
    await this.#dispatcher.drain();
    for (const ticket of this.#tickets) ticket.cancel();
  }

  #newTicket(rows: number): Ticket {
    const ticket = new Ticket({
      plugin: this.#plugin,
      spool: this.#spool,
      tally: this.tally,
      release: (entry) => this.#release(entry),
      released: () => {
        this.#tickets.delete(ticket);
        this.#window.rows -= rows;
        this.#changed.notify();
      },
    });
    this.#tickets.add(ticket);
    this.#window.rows += rows;
    return ticket;
  }

  /** Adds a row to its ticket, and to `unknown` if no open row has its input. */
  #admit(rows: RowRun, index: number, ticket: Ticket, unknown: Entry[]): void {
    const prepared = prepare(this.#plugin, rows, index, this.#settings.everyRow);
    const error =
      prepared.kind === 'failed' ? prepared.error : prepared.kind === 'input' && this.#failureOf(prepared.key);
    if (typeof error === 'string') {
      this.tally.failed++;
      ticket.rows.push({ error });
    } else if (prepared.kind === 'input') {
      const { key, input } = prepared;
      let entry = this.#entries.get(key);
      if (!entry) {
        const place = this.#plugin.batch?.withinBucket
          ? { bucket: rows.bucket, chunk: 0, row: rows.start + index }
          : undefined;
        entry = { key, input, tokens: 0, place, failedBefore: !!rows.isKept, holders: 0, waiting: [] };
        this.#entries.set(key, entry);
        this.#window.characters += key.length;
        unknown.push(entry);
      }
      entry.holders++;
      ticket.rows.push(entry);
      if (entry.waiting?.push(ticket)) ticket.expect();
      else this.tally[entry.answer ? 'cached' : 'failed']++;
    } else {
      this.tally[prepared.kind === 'skipped' ? 'skipped' : 'cached']++;
      ticket.rows.push(prepared.kind === 'skipped' ? 'skipped' : 'kept');
    }
  }

  #failureOf(key: string): string | undefined {
    return this.#failures.size > 0 ? this.#failures.get(hashBytes(key)) : undefined;
  }

  /** Settles the entries for which the store has an answer that fits the columns, and returns the others. */
  async #lookUp(entries: Entry[]): Promise<Entry[]> {
    const unknown: Entry[] = [];
    for await (const found of lookUpAll(this.#store, entries, this.#settings.notBefore)) {
      for (const [entry, hit] of found) {
        entry.isAskedAgain = hit && findMismatch(this.#plugin, hit.answer, this.#check?.()) !== undefined;
        if (!hit || entry.isAskedAgain) {
          unknown.push(entry);
          continue;
        }
        this.#hasGoodRow = true;
        this.oldestReused = Math.min(this.oldestReused ?? hit.answeredAt, hit.answeredAt);
        this.#settle(entry, { answer: this.#spool.hold(hit.answer), answeredAt: hit.answeredAt });
      }
    }
    return unknown;
  }

  #dispatch(batch: Entry[]): void {
    const bucket = batch[0].place?.bucket;
    if (bucket !== undefined) {
      if (bucket !== this.#chunk.bucket) this.#chunk = { bucket, next: 0 };
      for (const { place } of batch) if (place) place.chunk = this.#chunk.next;
      this.#chunk.next++;
    }
    this.#dispatcher.dispatch(batch);
  }

  async #answered(entries: Entry[], answers: Uint8Array[]): Promise<void> {
    const answeredAt = Date.now();
    const keys = entries.map((entry) => entry.key);
    await this.#store.save(keys, answers, answeredAt);
    for (const [index, entry] of entries.entries()) {
      const mismatch = entry.isAskedAgain ? findMismatch(this.#plugin, answers[index], this.#check?.()) : undefined;
      if (entry.isAskedAgain && mismatch === undefined) this.#hasGoodRow = true;
      if (mismatch !== undefined) this.#mismatchedAgain(entry, mismatch);
      else this.#settle(entry, { answer: this.#spool.hold(answers[index]), answeredAt, isUnclaimed: true });
    }
  }

  /** A wrong type for a column must not have the whole cache paid for again. */
  #mismatchedAgain(entry: Entry, error: string): void {
    this.#failed(entry, error);
    if (this.#hasGoodRow || ++this.#repeatedMismatches < MAX_REPEATED_MISMATCHES) return;
    const message = `${MAX_REPEATED_MISMATCHES} stored answers did not fit, nor did they when asked for again, and none has: ${error}`;
    const remedy =
      "Check the column's type, which can be changed at no cost. To ask for all again, add --max-failed 100%.";
    this.stop(failure(message, remedy));
  }

  #failed(entry: Entry, error: string): void {
    if (this.#failures.size < REMEMBERED_FAILURES) this.#failures.set(hashBytes(entry.key), error);
    this.#settle(entry, { error });
  }

  #settle(entry: Entry, result: Pick<Entry, 'answer' | 'answeredAt' | 'error' | 'isUnclaimed'>): void {
    const waiting = entry.waiting ?? [];
    entry.waiting = undefined;
    entry.input = undefined;
    entry.answer = result.answer;
    entry.answeredAt = result.answeredAt;
    entry.error = result.error;
    entry.isUnclaimed = result.isUnclaimed;
    const paid = result.isUnclaimed ? 1 : 0;
    this.tally.enriched += paid;
    this.tally[result.answer ? 'cached' : 'failed'] += waiting.length - paid;
    for (const ticket of waiting) ticket.arrived();
  }

  #release(entry: Entry): void {
    if (--entry.holders > 0) return;
    this.#entries.delete(entry.key);
    this.#window.characters -= entry.key.length;
    if (entry.answer) this.#spool.release(entry.answer);
  }
}
