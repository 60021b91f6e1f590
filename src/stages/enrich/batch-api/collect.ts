// Stores the answers of the batches that have ended, and then deletes what the provider keeps of them.

import type { Digest } from '../../../cache/keys.js';
import { BucketlineError, failure, messageOf, throwIfStopped } from '../../../common/errors.js';
import { plural } from '../../../common/format.js';
import type { Attempt } from '../../../engine/attempts.js';
import { FatalError, isRetryable, MisfitError, ThrottledError, TransientError } from '../../../engine/call-errors.js';
import { encodeAnswer } from '../../../engine/codec.js';
import { costOf } from '../../../engine/limits/cost.js';
import type { BatchRecord } from '../../../job/batch-records.js';
import type { BatchResult } from '../../../plugins/providers/batch/batch-api.js';
import type { RemoteBatch } from '../../../plugins/providers/batch/protocol.js';
import { refusalIn } from '../../../plugins/providers/batch/refusal.js';
import type { Outcome } from './journal.js';
import { afterCompletion, afterRefusal } from './queue-limit.js';
import { recover } from './recover.js';
import { parseId, type RequestId } from './request-id.js';
import type { BatchSession } from './session.js';

const SAVE = { answers: 1024, bytes: 4 * 2 ** 20 };
/** Each try may take a day. */
const MAX_RETRIES = 2;
/** No provider drops a batch sooner. */
const KEPT_MS = 29 * 86_400_000;
const NO_ANSWER: Attempt = {
  state: 'failed',
  error: 'The batch ended without an answer for this row.',
  isRetryable: true,
};

/** The results of one batch, on their way into the store. */
class Results {
  readonly outcomes: Outcome[] = [];
  readonly counts = { answers: 0, cutOff: 0, requests: 0, tokens: 0, cost: 0, unconfirmedCost: 0 };
  /** The inputs that have had no line. */
  readonly unseen: Set<Digest>;
  /** It would fail every request. `isBilled` says that answers were dropped for it. */
  fatal?: { error: BucketlineError; isBilled: boolean };
  readonly #session: BatchSession;
  readonly #record: BatchRecord;
  #unsaved = { keys: [] as Array<{ digest: Digest }>, answers: [] as Uint8Array[], bytes: 0 };

  constructor(session: BatchSession, record: BatchRecord, digests: Digest[]) {
    this.#session = session;
    this.#record = record;
    this.unseen = new Set(digests);
  }

  get isFull(): boolean {
    return this.#unsaved.keys.length >= SAVE.answers || this.#unsaved.bytes >= SAVE.bytes;
  }

  add(line: BatchResult): void {
    const id = parseId(line.id, this.#record.name);
    if (!id || !this.unseen.delete(id.digest) || line.result === undefined) return;
    this.#bill(line);
    const answer = encodeAnswer(this.#session.job.plugin, line.result);
    if (answer instanceof BucketlineError) this.fatal ??= { error: answer, isBilled: !!line.isBilled };
    else if (answer instanceof Error) this.outcomes.push([id.digest, this.#attemptAfter(answer, id)]);
    else {
      this.#unsaved.keys.push(id);
      this.#unsaved.answers.push(answer);
      this.#unsaved.bytes += answer.length;
      this.counts.answers++;
    }
  }

  async save(): Promise<void> {
    const { keys, answers } = this.#unsaved;
    this.#unsaved = { keys: [], answers: [], bytes: 0 };
    if (keys.length > 0) await this.#session.store.save(keys, answers, Date.now());
  }

  #bill({ isBilled, usage }: BatchResult): void {
    const { counts } = this;
    counts.requests++;
    counts.tokens += (usage?.input ?? 0) + (usage?.output ?? 0);
    if (usage) counts.cost += costOf(usage, this.#session.api.price);
    else if (isBilled) counts.unconfirmedCost += this.#record.maxCost / this.#record.inputs;
  }

  #attemptAfter(error: Error, { errors, hasFeedback }: RequestId): Attempt {
    const { plugin, settings, secrets } = this.#session.job;
    if (error instanceof MisfitError && !hasFeedback) return { state: 'again', errors, feedback: error.feedback };
    const mayPass = error instanceof TransientError || error instanceof ThrottledError;
    if (mayPass && !hasFeedback && errors < Math.min(MAX_RETRIES, settings.retries))
      return { state: 'again', errors: errors + 1 };
    if (plugin.cutOff && error.message.startsWith(plugin.cutOff.error)) this.counts.cutOff++;
    return { state: 'failed', error: secrets.redact(error.message), isRetryable: isRetryable(error) };
  }
}

async function download(session: BatchSession, record: BatchRecord, batch: RemoteBatch): Promise<Results> {
  const { service, journal, store, signal } = session;
  const results = new Results(session, record, await journal.readDigests(record));
  await store.flush();
  for await (const line of service.results(batch, (id) => !!id?.endsWith(record.name))) {
    results.add(line);
    if (!results.isFull) continue;
    throwIfStopped(signal);
    await results.save();
  }
  await results.save();
  await store.flush();
  return results;
}

/** Deleting is tried again by the next run. */
async function cleanUp({ service, journal, job, api, signal }: BatchSession, record: BatchRecord): Promise<void> {
  const { id, collected: files = [] } = record;
  try {
    await service.cleanUp(record, id === undefined ? undefined : { id, files });
  } catch (error) {
    throwIfStopped(signal);
    job.hooks.onWarning?.(
      `The files of a batch could not be deleted at ${api.host}: ${messageOf(error)} The next run tries again.`,
    );
    return;
  }
  await journal.remove(record);
}

/** Resolves to the error that should end the run, if any. */
async function collect(
  session: BatchSession,
  record: BatchRecord,
  batch: RemoteBatch,
): Promise<BucketlineError | undefined> {
  const { job, api, journal, budget, counts } = session;
  const { state } = journal;
  const { outcomes, unseen, fatal, counts: got } = await download(session, record, batch);
  if (fatal?.isBilled) throw fatal.error;
  const isComplete = !batch.failure && !batch.wasCutShort;
  if (isComplete && unseen.size === record.inputs)
    throw failure(
      `The batch ${batch.id} is ${batch.state}, but ${api.host} gives none of its answers.`,
      `Look at it in the provider's console. To send its rows again, remove ${journal.pathOf(record)}.`,
    );
  if (isComplete) for (const digest of unseen) outcomes.push([digest, NO_ANSWER]);
  await journal.saveOutcomes(record, outcomes);

  const said = batch.failure && job.secrets.redact(batch.failure);
  const refusal = said ? refusalIn(said) : undefined;
  state.queue = refusal ? afterRefusal(state.queue, record, refusal) : afterCompletion(state.queue);
  if (record.settings === journal.settings) {
    const { cutOff = 0, whole = 0 } = state.lengths?.settings === journal.settings ? state.lengths : {};
    state.lengths = { settings: journal.settings, cutOff: cutOff + got.cutOff, whole: whole + got.answers };
  }
  await journal.saveState();
  await budget.release(record, { cost: got.cost + got.unconfirmedCost, requests: got.requests });
  await journal.update(record, { state: batch.state, collected: batch.files });
  for (const key of ['answers', 'requests', 'tokens', 'cost', 'unconfirmedCost'] as const) counts[key] += got[key];
  await cleanUp(session, record);

  const left = record.inputs - got.requests;
  if (batch.wasCutShort && left > 0)
    job.hooks.onNote?.(
      `The batch ${batch.id} expired or was cancelled with ${plural(left, 'input')} left, which go again.`,
    );
  if (!said || (refusal && record.inputs > 1)) return fatal?.error;
  return new FatalError(`The batch ${batch.id} failed at ${api.host}: ${said}`, {
    remedy: 'Fix the cause and run the same command again, or leave out --batch-api; finished work is kept.',
  });
}

async function forget({ job, api, journal }: BatchSession, record: BatchRecord): Promise<void> {
  const lost = `${api.host} does not know the batch ${record.id}`;
  if (Date.now() - record.createdAt < KEPT_MS)
    throw failure(
      `${lost}, which holds ${plural(record.inputs, 'input')} of this job.`,
      `Use a key of the account and project that submitted it. To send its rows again, remove ${journal.pathOf(record)}.`,
    );
  job.hooks.onWarning?.(`${lost} any longer, so its rows are sent again.`);
  await journal.remove(record);
}

/** Asks how each batch stands, and collects those that have ended. Resolves to whether any is no longer open. */
export async function collectEnded(session: BatchSession): Promise<boolean> {
  const { service, journal } = session;
  const before = journal.open.length;
  let fatal: BucketlineError | undefined;
  for (const record of [...journal.records]) {
    if (record.collected) await cleanUp(session, record);
    else if (record.id === undefined) await recover(session, record);
    if (record.collected || record.id === undefined) continue;
    journal.state.firstSubmittedAt ??= record.createdAt;
    const batch = await service.get(record.id);
    if (!batch) await forget(session, record);
    else if (batch.hasEnded) fatal = (await collect(session, record, batch)) ?? fatal;
    else if (batch.state !== record.state || batch.done !== record.done)
      await journal.update(record, { state: batch.state, done: batch.done });
  }
  if (fatal) throw fatal;
  return journal.open.length < before;
}
