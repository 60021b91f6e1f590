import { randomBytes } from 'node:crypto';
import { digestOf } from '../../../cache/keys.js';
import { sum } from '../../../common/collections.js';
import { type BucketlineError, throwIfStopped } from '../../../common/errors.js';
import { FatalError, TransientError } from '../../../engine/call-errors.js';
import { maxCostOf } from '../../../engine/limits/cost.js';
import type { MissingInput } from '../../../engine/missing-inputs.js';
import type { BatchRecord } from '../../../job/batch-records.js';
import { BatchRefusedError } from '../../../plugins/providers/batch/refusal.js';
import { afterRefusal, roomInQueue } from './queue-limit.js';
import { recover } from './recover.js';
import { NO_NAME, RequestFile } from './request-file.js';
import { idWithoutName, NAME_LENGTH } from './request-id.js';
import { type BatchSession, discard } from './session.js';

/** Each makes the next batch smaller, so this reaches one a thousand times smaller than the first. */
const MAX_REFUSALS = 6;
const MAX_FAILURES = 3;
/** While others are open, a batch that could use less than this share of the queue waits for more room. */
const LEAST_SHARE = 1 / 8;

/** Why no more is submitted for now. */
export type Holdup = { kind: 'budget'; error: BucketlineError } | { kind: 'queue'; message?: string };

/** Puts inputs into batches, for as long as the provider's queue and the budgets have room. */
export class Submitter {
  holdup?: Holdup;
  /** The inputs that are now in a batch. */
  submitted = 0;
  readonly #session: BatchSession;
  readonly #file: RequestFile;
  #refusals = 0;
  #failures = 0;
  /** What was known of the size of a batch before the refusals that no batch has followed. */
  #batchTokensBefore?: number;

  /** `path` is for a temporary file. */
  constructor(session: BatchSession, path: string) {
    this.#session = session;
    this.#file = new RequestFile(path);
    this.#batchTokensBefore = session.journal.state.queue.batchTokens;
  }

  async add(inputs: readonly MissingInput[]): Promise<void> {
    const { job, api, service, journal } = this.#session;
    const { meter, withFeedback } = job.plugin;
    for (const { key, input: plain, attempt } of inputs) {
      if (this.holdup) return;
      const { errors = 0, feedback } = attempt ?? {};
      const input = feedback && withFeedback ? withFeedback(plain, feedback) : plain;
      const digest = digestOf(journal.namespace, key);
      const line = await service.line(idWithoutName({ digest, errors, hasFeedback: !!feedback }) + NO_NAME, input);
      const { requests, bytes } = this.#file;
      if (requests.length >= service.maxInputs || bytes + Buffer.byteLength(line) >= service.maxBytes)
        await this.flush();
      const maxCost = maxCostOf(meter?.atMost(input) ?? { input: 0 }, api.price);
      this.#file.add(line, { digest, tokens: meter?.estimate(input) ?? 0, maxCost });
    }
  }

  /** Submits what waits. */
  async flush(): Promise<void> {
    while (this.#file.requests.length > 0 && !this.holdup) {
      const count = await this.#countFitting();
      if (count > 0 && (await this.#submit(count))) {
        this.#file.drop(count);
        this.submitted += count;
        [this.#refusals, this.#failures] = [0, 0];
        this.#batchTokensBefore = this.#session.journal.state.queue.batchTokens;
      }
    }
  }

  close(): void {
    this.#file.close();
  }

  /** If none fits, this sets `holdup`. */
  async #countFitting(): Promise<number> {
    const { journal, budget } = this.#session;
    const { open, state } = journal;
    const { requests } = this.#file;
    const room = await budget.findRoom(open);
    const maxTokens = roomInQueue(
      state.queue,
      sum(open, ({ tokens }) => tokens),
    );
    let [count, cost, tokens] = [0, 0, 0];
    for (; count < requests.length && count + 1 <= room.requests.amount; count++) {
      cost += requests[count].maxCost;
      tokens += requests[count].tokens;
      if (cost > room.cost.amount) break;
      // With nothing open, only the provider can say that one request is too many.
      if (tokens <= maxTokens || (count === 0 && open.length === 0)) continue;
      if (count > 0 && maxTokens >= LEAST_SHARE * roomInQueue(state.queue, 0)) return count;
      if (open.length === 0) return count;
      this.holdup = { kind: 'queue' };
      return 0;
    }
    if (count === 0) this.holdup = { kind: 'budget', error: budget.explain(room, requests[0].maxCost) };
    return count;
  }

  #newRecord(count: number): BatchRecord {
    const { job, journal } = this.#session;
    const requests = this.#file.requests.slice(0, count);
    return {
      name: randomBytes(NAME_LENGTH / 2).toString('hex'),
      namespace: journal.namespace,
      job: job.plugin.label ?? job.plugin.name,
      settings: journal.settings,
      shard: job.spec.shard,
      createdAt: Date.now(),
      inputs: count,
      bytes: sum(requests, ({ bytes }) => bytes),
      tokens: sum(requests, ({ tokens }) => tokens),
      tokensAhead: sum(journal.open, ({ tokens }) => tokens),
      maxCost: sum(requests, ({ maxCost }) => maxCost),
      state: 'submitting',
    };
  }

  /** Each step is recorded before the next. Resolves to whether the requests are in a batch. */
  async #submit(count: number): Promise<boolean> {
    const session = this.#session;
    const { service, journal, budget, signal } = session;
    throwIfStopped(signal);
    const record = this.#newRecord(count);
    const lines = this.#file.first(count, record.name);
    const digests = this.#file.requests.slice(0, count).map(({ digest }) => digest);
    await journal.add(record, digests);
    if (!(await budget.reserve(record))) {
      await budget.release(record);
      await journal.remove(record);
      return false;
    }
    const isCreated = await service
      .prepare(record, lines)
      .then(async (prepared) => {
        await journal.update(record, { prepared });
        const { id, state } = await service.create({ ...record, prepared }, lines);
        await journal.update(record, { id, state });
        return true;
      })
      .catch((error: unknown) => this.#afterError(record, error));
    if (isCreated) journal.state.firstSubmittedAt ??= record.createdAt;
    if (isCreated) await journal.saveState();
    return isCreated;
  }

  async #afterError(record: BatchRecord, error: unknown): Promise<boolean> {
    const session = this.#session;
    throwIfStopped(session.signal);
    const isRefusal = error instanceof BatchRefusedError || error instanceof FatalError;
    const hasNotLeft = error instanceof TransientError && error.delivery === 'unreachable';
    if (isRefusal || hasNotLeft) await discard(session, record);
    // The record stays, and the next run looks for its batch.
    else if (!(error instanceof TransientError)) throw error;
    else if (await recover(session, record)) return true;

    if (error instanceof BatchRefusedError) await this.#afterRefusal(record, error);
    else if (isRefusal || ++this.#failures >= Math.min(MAX_FAILURES, session.job.settings.retries + 1)) throw error;
    return false;
  }

  async #afterRefusal(record: BatchRecord, refusal: BatchRefusedError): Promise<void> {
    const { journal } = this.#session;
    const { state } = journal;
    state.queue = afterRefusal(state.queue, record, refusal);
    if (record.inputs === 1 && refusal.isTooLarge)
      throw new FatalError(`One request is too large for a batch: ${refusal.message}`, {
        remedy: 'Split the text with --chunk, or clip it with --max-chars.',
      });
    if (++this.#refusals >= MAX_REFUSALS || record.inputs === 1) {
      // No smaller batch was taken either, so its size was not the cause.
      state.queue.batchTokens = this.#batchTokensBefore;
      this.holdup = { kind: 'queue', message: refusal.message };
    }
    await journal.saveState();
  }
}
