import { type AnswerStore, lookUpAll } from '../cache/answer-store.js';
import { mapConcurrent } from '../common/concurrent.js';
import { Condition } from '../common/condition.js';
import { type BucketlineError, failure } from '../common/errors.js';
import { hashBytes } from '../common/hash.js';
import type { Attempts } from './attempts.js';
import { isRetryable, MisfitError } from './call-errors.js';
import { encodeAnswer, findMismatch, type ValuesCheck } from './codec.js';
import { Batcher } from './dispatch/batcher.js';
import type { Service } from './dispatch/call.js';
import { Dispatcher, type RunControl, type ServiceLimits } from './dispatch/dispatcher.js';
import { type Prepared, prepareInputs, type RowRange } from './inputs.js';
import { type DedupedInput, PendingRows, type RowCounts } from './pending-rows.js';
import type { Plugin } from './plugin.js';
import { batchLimits, type EngineSettings } from './settings.js';
import { Spool } from './spool.js';

/** How far reading may run ahead of writing, in rows and in characters of input. */
const WINDOW_ROWS = 100_000;
const WINDOW_CHARACTERS = 32 * 2 ** 20;
const REMEMBERED_FAILURES = 50_000;
/** The store works on the next rows while this thread works on the last. */
const LOOKUPS_AT_ONCE = 3;
/** The inputs that may be sent during one write. More would be paid for while nobody takes their rows. */
const INPUTS_DURING_WRITE = 2048;
/** When so many answers do not fit the second time either, and none fits, the columns' types are wrong. */
const MAX_REPEATED_MISMATCHES = 20;

export interface EngineContext {
  store: AnswerStore;
  /** The job is known to work, so early failures do not stop it as a wrong configuration would. */
  hasSucceeded: boolean;
  /** An earlier answer is known to have fitted the columns. */
  hadGoodRow?: boolean;
  check?: () => ValuesCheck | undefined;
  /** The errors of inputs that are not to be sent again, by hash. The engine adds those that fail. */
  failures?: Map<string, string>;
  /** Inputs that have failed in a batch are not sent again. */
  attempts?: Attempts;
  /** The input with which to ask once more, after a `MisfitError`. */
  withFeedback?(input: unknown, feedback: string): unknown;
  /** Is told of each input that fails at the service. Returns the error that ends the run, if any. */
  onFailed?(error: Error): BucketlineError | undefined;
  /** A folder for temporary files. */
  scratch: string;
}

/**
 * Turns rows into results: skips blanks, sends each distinct input once unless the store has its answer, and stores
 * answers as they arrive. Batches run across the edges of what is submitted.
 */
export class Engine {
  readonly counts: RowCounts = { enriched: 0, cached: 0, skipped: 0, failed: 0 };
  /** When the oldest answer that came from the store was made. */
  oldestReused?: number;
  readonly control: RunControl & { learned: ServiceLimits };
  readonly #plugin: Plugin;
  readonly #settings: EngineSettings;
  readonly #store: AnswerStore;
  readonly #spool: Spool;
  readonly #dispatcher: Dispatcher<DedupedInput>;
  readonly #batcher: Batcher<DedupedInput>;
  readonly #entries = new Map<string, DedupedInput>();
  readonly #failures: Map<string, string>;
  readonly #earlierFailures: Set<string>;
  readonly #pending = new Set<PendingRows>();
  readonly #changed = new Condition();
  readonly #window = { rows: 0, characters: 0 };
  readonly #check: EngineContext['check'];
  readonly #context: Pick<EngineContext, 'attempts' | 'withFeedback' | 'onFailed'>;
  readonly #startedAt = Date.now();
  #hasGoodRow: boolean;
  #repeatedMismatches = 0;
  #writes = 0;
  #inputsDuringWrite = 0;
  #chunk = { bucket: '', next: 0 };

  constructor(
    plugin: Plugin,
    settings: EngineSettings,
    { store, hasSucceeded, hadGoodRow = false, check, failures = new Map(), scratch, ...context }: EngineContext,
  ) {
    this.#context = context;
    this.#check = check;
    this.#hasGoodRow = hadGoodRow;
    this.#failures = failures;
    // Why they failed in an earlier run is not known.
    this.#earlierFailures = new Set(failures.values());
    this.#plugin = plugin;
    this.#settings = settings;
    this.#store = store;
    this.#spool = new Spool(scratch);
    const service: Service = {
      meter: plugin.meter,
      hostPerInput: plugin.hostPerInput,
      mayQueue: !plugin.local && !plugin.hostPerInput,
      call: (inputs, context) => plugin.call(inputs, context),
      encode: (answer) => encodeAnswer(plugin, answer),
    };
    const dispatcher = new Dispatcher<DedupedInput>(service, settings, hasSucceeded, {
      answered: (entries, answers) => this.#answered(entries, answers),
      failed: (entry, error) => {
        this.#failed(entry, error.message, isRetryable(error));
        const fatal = context.onFailed?.(error);
        if (fatal) this.control.stop(fatal);
      },
      amend: (entry, error) => this.#addFeedback(entry, error),
    });
    this.#dispatcher = dispatcher;
    this.#batcher = new Batcher(
      () => batchLimits(plugin, settings.batchSize, dispatcher.quotas, dispatcher.maxBatch),
      (batch) => this.#dispatch(batch),
    );
    this.control = this.#dispatcher;
    this.control.signal.addEventListener('abort', () => this.#changed.notify());
    void this.#dispatcher.drained.then(() => {
      for (const pending of this.#pending) pending.cancel();
    });
  }

  /** Whether `submit` would take rows without waiting for earlier ones to be closed. */
  get hasRoom(): boolean {
    return this.#window.rows < WINDOW_ROWS && this.#window.characters < WINDOW_CHARACTERS;
  }

  /**
   * Resolves once the rows are on their way. `onStart` gets the result before that, when the first of them is.
   * Calls must not overlap, and each result must be closed.
   */
  async submit(rows: RowRange, onStart?: (pending: PendingRows) => void): Promise<PendingRows> {
    const hasRoom = (): boolean => this.control.signal.aborted || this.hasRoom;
    if (!hasRoom() || (this.#plugin.batch?.withinBucket && rows.bucket !== this.#chunk.bucket)) this.flush();
    await this.#changed.until(hasRoom);

    const pending = this.#newPending(rows.length);
    onStart?.(pending);
    const chunks = mapConcurrent(this.#admitAll(rows, pending), LOOKUPS_AT_ONCE, (entries) => this.#lookUp(entries));
    for await (const unknown of chunks) {
      for (const entry of unknown) {
        if (!this.#dispatcher.hasRoom) await this.#dispatcher.untilRoom();
        entry.tokens = (this.#plugin.meter ?? this.#plugin.batch)?.estimate?.(entry.input) ?? 0;
        if (!this.control.signal.aborted) this.#batcher.add(entry);
      }
      if (this.#writes > 0) this.#inputsDuringWrite += unknown.length;
      await this.#changed.until(() => !this.#isAheadOfWriter || this.control.signal.aborted);
    }
    if (pending.rows.length === rows.length) pending.arrived();
    if (this.control.signal.aborted) void this.#dispatcher.drained.then(() => pending.cancel());
    return pending;
  }

  /** Call while results are written, and the returned function afterwards. A slow writer then holds new rows back. */
  beginWrite(): () => void {
    this.#writes++;
    return () => {
      this.#writes--;
      this.#inputsDuringWrite = 0;
      this.#changed.notify();
    };
  }

  /** Sends the batch that is being filled. Call it when no more rows will come for now. */
  flush(): void {
    this.#batcher.flush();
  }

  async close(): Promise<void> {
    this.control.stop(undefined);
    await this.#dispatcher.drained;
    this.#spool.close();
  }

  get #isAheadOfWriter(): boolean {
    return this.#writes > 0 && (this.#spool.isHalfFull || this.#inputsDuringWrite >= INPUTS_DURING_WRITE);
  }

  #newPending(rows: number): PendingRows {
    const pending = new PendingRows({
      plugin: this.#plugin,
      spool: this.#spool,
      counts: this.counts,
      release: (entry) => this.#release(entry),
      released: () => {
        this.#pending.delete(pending);
        this.#window.rows -= rows;
        this.#changed.notify();
      },
    });
    this.#pending.add(pending);
    this.#window.rows += rows;
    return pending;
  }

  async *#admitAll(rows: RowRange, pending: PendingRows): AsyncGenerator<DedupedInput[]> {
    for await (const chunk of prepareInputs(this.#plugin, rows, this.#settings.keyByRow)) {
      if (this.control.signal.aborted) return;
      const unknown: DedupedInput[] = [];
      for (const prepared of chunk) this.#admit(rows, prepared, pending, unknown);
      pending.changed();
      yield unknown;
    }
  }

  /** Adds a row to `pending`, and to `unknown` if no open row has its input. */
  #admit(rows: RowRange, prepared: Prepared, pending: PendingRows, unknown: DedupedInput[]): void {
    const error =
      prepared.kind === 'failed' ? prepared.error : prepared.kind === 'input' && this.#failureOf(prepared.key);
    if (typeof error === 'string') {
      this.counts.failed++;
      if (this.#earlierFailures.has(error)) this.counts.retryable = (this.counts.retryable ?? 0) + 1;
      pending.rows.push({ error });
    } else if (prepared.kind === 'input') {
      const { key, input, index } = prepared;
      let entry = this.#entries.get(key);
      if (!entry) {
        const place = this.#plugin.batch?.withinBucket
          ? { bucket: rows.bucket, chunk: 0, row: rows.start + index }
          : undefined;
        entry = {
          key,
          input,
          tokens: 0,
          place,
          failedBefore: !!rows.isReused,
          holders: 0,
          waiting: [],
          // All fields from the start, or V8 stores the later ones in a second object.
          answer: undefined,
          answeredAt: undefined,
          error: undefined,
          isCells: undefined,
          isAskedAgain: undefined,
          isNewlyPaid: undefined,
        };
        this.#entries.set(key, entry);
        this.#window.characters += key.length;
        unknown.push(entry);
      }
      entry.holders++;
      pending.rows.push(entry);
      if (entry.waiting?.push(pending)) pending.expect();
      else this.#count(entry, 1);
    } else {
      this.counts[prepared.kind === 'skipped' ? 'skipped' : 'cached']++;
      pending.rows.push(prepared.kind === 'skipped' ? 'skipped' : 'kept');
    }
  }

  #failureOf(key: string): string | undefined {
    return this.#failures.size > 0 ? this.#failures.get(hashBytes(key)) : undefined;
  }

  /** Resolves the entries for which the store has an answer that fits the columns, and returns the others. */
  async #lookUp(entries: DedupedInput[]): Promise<DedupedInput[]> {
    const unknown: DedupedInput[] = [];
    for await (const found of lookUpAll(this.#store, entries, this.#settings.notBefore)) {
      for (const [entry, hit] of found) {
        entry.isAskedAgain = hit && findMismatch(this.#plugin, hit, this.#check?.()) !== undefined;
        if (!hit || entry.isAskedAgain) {
          unknown.push(entry);
          continue;
        }
        this.#hasGoodRow = true;
        entry.isCells = hit.isCells;
        this.oldestReused = Math.min(this.oldestReused ?? hit.answeredAt, hit.answeredAt);
        this.#resolve(entry, { answer: this.#spool.hold(hit.answer), answeredAt: hit.answeredAt });
      }
    }
    return this.#context.attempts ? this.#withoutFailed(unknown, this.#context.attempts) : unknown;
  }

  async #withoutFailed(entries: DedupedInput[], attempts: Attempts): Promise<DedupedInput[]> {
    const found = await attempts.lookUp(entries.map(({ key }) => key));
    return entries.filter((entry, index) => {
      const attempt = found[index];
      if (attempt?.state === 'failed') this.#failed(entry, attempt.error, attempt.isRetryable);
      return attempt?.state !== 'failed';
    });
  }

  #addFeedback(entry: DedupedInput, error: Error): boolean {
    const { withFeedback } = this.#context;
    if (!(error instanceof MisfitError) || !withFeedback || entry.hasFeedback) return false;
    entry.hasFeedback = true;
    entry.input = withFeedback(entry.input, error.feedback);
    entry.tokens = this.#plugin.meter?.estimate(entry.input) ?? 0;
    return true;
  }

  #dispatch(batch: DedupedInput[]): void {
    const bucket = batch[0].place?.bucket;
    if (bucket !== undefined) {
      if (bucket !== this.#chunk.bucket) this.#chunk = { bucket, next: 0 };
      for (const { place } of batch) if (place) place.chunk = this.#chunk.next;
      this.#chunk.next++;
    }
    this.#dispatcher.dispatch(batch);
  }

  async #answered(entries: DedupedInput[], answers: Uint8Array[]): Promise<void> {
    const answeredAt = Date.now();
    const keys = entries.map((entry) => entry.key);
    await this.#store.save(keys, answers, answeredAt);
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index];
      const mismatch = entry.isAskedAgain
        ? findMismatch(this.#plugin, { answer: answers[index] }, this.#check?.())
        : undefined;
      if (entry.isAskedAgain && mismatch === undefined) this.#hasGoodRow = true;
      if (mismatch !== undefined) this.#mismatchedAgain(entry, mismatch);
      else this.#resolve(entry, { answer: this.#spool.hold(answers[index]), answeredAt, isNewlyPaid: true });
    }
  }

  /** A wrong type for a column must not have the whole cache paid for again. */
  #mismatchedAgain(entry: DedupedInput, error: string): void {
    this.#failed(entry, error);
    if (this.#hasGoodRow || ++this.#repeatedMismatches < MAX_REPEATED_MISMATCHES) return;
    const message = `${MAX_REPEATED_MISMATCHES} stored answers did not fit, nor did they when asked for again, and none has: ${error}`;
    const remedy =
      "Check the column's type, which can be changed at no cost. To ask for all again, add --max-failed 100%.";
    this.control.stop(failure(message, remedy));
  }

  #failed(entry: DedupedInput, error: string, mayWorkLater = false): void {
    if (mayWorkLater) this.counts.retryable = (this.counts.retryable ?? 0) + (entry.waiting?.length ?? 1);
    if (this.#failures.size < REMEMBERED_FAILURES) this.#failures.set(hashBytes(entry.key), error);
    this.#resolve(entry, { error });
  }

  #resolve(entry: DedupedInput, result: Pick<DedupedInput, 'answer' | 'answeredAt' | 'error' | 'isNewlyPaid'>): void {
    const waiting = entry.waiting ?? [];
    entry.waiting = undefined;
    entry.input = undefined;
    entry.answer = result.answer;
    entry.answeredAt = result.answeredAt;
    entry.error = result.error;
    entry.isNewlyPaid = result.isNewlyPaid;
    const paid = result.isNewlyPaid ? 1 : 0;
    this.counts.enriched += paid;
    this.#count(entry, waiting.length - paid);
    for (const pending of waiting) pending.arrived();
  }

  /** Counts rows that take an entry's outcome at no cost of their own. */
  #count({ answer, answeredAt = 0 }: DedupedInput, rows: number): void {
    this.counts[answer ? 'cached' : 'failed'] += rows;
    if (answeredAt >= this.#startedAt) this.counts.repeated = (this.counts.repeated ?? 0) + rows;
  }

  #release(entry: DedupedInput): void {
    if (--entry.holders > 0) return;
    this.#entries.delete(entry.key);
    this.#window.characters -= entry.key.length;
    if (entry.answer) this.#spool.release(entry.answer);
  }
}
