// Gets a job's missing answers into the answer store through a provider's batch API. The rows are then written as in any run.

import type { AnswerStore } from '../../../cache/answer-store.js';
import { sum } from '../../../common/collections.js';
import { BatchesOpen, BucketlineError, failure, throwIfStopped } from '../../../common/errors.js';
import { formatCount, formatList, plural } from '../../../common/format.js';
import { sleep } from '../../../common/timers.js';
import type { Lease } from '../../../dataset/lease.js';
import { ThrottledError, TransientError } from '../../../engine/call-errors.js';
import type { ScanCounts } from '../../../engine/missing-inputs.js';
import { DEFAULT_TIMEOUT_MS } from '../../../engine/settings.js';
import { type Job, withSettings } from '../../../job/job.js';
import { enrichProgress, type RunStats } from '../../../job/stats.js';
import type { BatchApi } from '../../../plugins/providers/batch/batch-api.js';
import { join } from '../../../storage/paths.js';
import { openOwnAnswers } from '../answer-tiers.js';
import { explainCutOffs } from '../cut-offs.js';
import type { EnrichContext } from '../executor.js';
import { scanInputs } from '../scan.js';
import { loadAttempts, type OpenAttempts } from './attempts.js';
import { BatchBudget } from './batch-budget.js';
import { collectEnded } from './collect.js';
import { BatchJournal, type JobPlace } from './journal.js';
import type { BatchSession } from './session.js';
import { type Holdup, Submitter } from './submit.js';

const POLL_MS = { first: 1000, growth: 1.5, most: 60_000 };
/** Without `--wait`, a run stays this long for the batches that it has cancelled. */
const CANCEL_WAIT_MS = 20_000;
const PROGRESS_MS = 500;

const batches = (count: number): string => `${formatCount(count)} ${count === 1 ? 'batch' : 'batches'}`;
const isPassing = (error: unknown): error is Error =>
  error instanceof TransientError || error instanceof ThrottledError;

async function openSession(
  job: Job,
  journal: BatchJournal,
  store: AnswerStore,
  stats: RunStats,
  lease: Lease,
): Promise<BatchSession> {
  const api = job.plugin.batchApi as BatchApi;
  const { timeoutMs = DEFAULT_TIMEOUT_MS, retries, allowance } = job.settings;
  const signal = AbortSignal.any([job.hooks.signal ?? [], lease.lost].flat());
  const service = await api.open({ signal, timeoutMs, retries });
  const budget = new BatchBudget(allowance);
  // The record of a budget over a period may be on another machine.
  for (const record of journal.open) await budget.reserve(record);
  return { job, api, service, journal, budget, store, counts: stats.batches, signal };
}

function warnOfOtherJobs({ foreign }: BatchJournal, { hooks, spec }: Job): void {
  if (foreign.length === 0 || spec.shard.index > 0) return;
  const jobs = formatList([...new Set(foreign.map(({ job }) => job))], 3);
  hooks.onWarning?.(
    `An earlier command with other settings (${jobs}) has ${batches(foreign.length)} open for this output, with ${plural(
      sum(foreign, ({ inputs }) => inputs),
      'input',
    )}. They are billed all the same. Run that command again to collect them, or with --batch-api --deadline 0s --max-requests 0 to cancel them.`,
  );
}

class BatchRun {
  readonly #session: BatchSession;
  readonly #context: EnrichContext;
  readonly #stats: RunStats;
  readonly #rowIds?: string;
  readonly #cancelled = new Set<string>();
  #cancelledAt = -Infinity;
  #counts?: ScanCounts;
  #holdup?: Holdup;
  #lastError?: string;
  /** For the progress line. */
  #activity?: string;

  constructor(session: BatchSession, context: EnrichContext, stats: RunStats, rowIds?: string) {
    this.#session = session;
    this.#context = context;
    this.#stats = stats;
    this.#rowIds = rowIds;
  }

  /** Resolves when no row waits for a batch. What is then still missing is to be sent directly. */
  async finish(): Promise<void> {
    const { api, signal } = this.#session;
    for (let pollMs = POLL_MS.first; ; pollMs = Math.min(POLL_MS.most, POLL_MS.growth * pollMs)) {
      const stays = (): boolean => api.waits || performance.now() - this.#cancelledAt < CANCEL_WAIT_MS;
      const isFinished = await this.#advance().catch((error: unknown) => {
        if (!isPassing(error)) throw error;
        if (!stays() || this.#session.journal.open.length === 0) throw this.#unreachable(error);
        this.#lastError = error.message;
        return false;
      });
      if (isFinished) return;
      if (!stays()) throw this.#stillWaiting();
      await sleep(Math.min(pollMs, this.#untilDeadlineMs > 0 ? this.#untilDeadlineMs : Infinity), signal);
      throwIfStopped(signal);
    }
  }

  report(): void {
    const { job, api, journal } = this.#session;
    const { open } = journal;
    const done = sum(open, (record) => record.done ?? 0);
    const share = done > 0 ? `, ${Math.floor((100 * done) / sum(open, ({ inputs }) => inputs))}% done` : '';
    const usual =
      open.length > 0 ? `${batches(open.length)} at ${api.host}${share}` : `room in the queue at ${api.host}`;
    const error = this.#lastError && job.secrets.redact(this.#lastError);
    job.hooks.onProgress?.(
      enrichProgress(this.#stats.summary, this.#stats.waitingFor ?? this.#activity ?? usual, error),
    );
  }

  get #untilDeadlineMs(): number {
    const { api, journal } = this.#session;
    return (journal.state.firstSubmittedAt ?? Date.now()) + (api.deadlineMs ?? Infinity) - Date.now();
  }

  async #advance(): Promise<boolean> {
    const { api, journal, counts } = this.#session;
    let hasChanged = await this.#while(`the batches at ${api.host}`, collectEnded(this.#session), !this.#counts);
    const isLate = this.#untilDeadlineMs <= 0;
    if (isLate && (await this.#cancelAll())) hasChanged = (await collectEnded(this.#session)) || hasChanged;
    const submits = api.isOn && !isLate;
    const isIdle = journal.open.length === 0;
    try {
      if (hasChanged || isIdle || this.#lastError || !this.#counts)
        await this.#while('batches to be submitted', this.#scan(submits), submits);
    } finally {
      counts.reservedCost = sum(journal.open, ({ maxCost }) => maxCost);
    }
    this.#lastError = undefined;
    const { submitted, missing } = this.#counts as ScanCounts;
    if (submitted > 0) return false;
    if (missing === 0 || !submits) return true;
    if (this.#holdup?.kind === 'budget' && journal.open.length === 0) throw this.#holdup.error;
    return false;
  }

  async #while<T>(activity: string, work: Promise<T>, isShown: boolean): Promise<T> {
    this.#activity = isShown ? activity : undefined;
    return work.finally(() => {
      this.#activity = undefined;
    });
  }

  /** Resolves to whether any had not been cancelled before. One that may be another's is left alone. */
  async #cancelAll(): Promise<boolean> {
    const { service, journal, job } = this.#session;
    const ids = journal.open.flatMap(({ id }) => (id === undefined || this.#cancelled.has(id) ? [] : id));
    for (const id of ids) {
      await service.cancel(id);
      this.#cancelled.add(id);
      this.#cancelledAt = performance.now();
    }
    if (ids.length > 0)
      job.hooks.onNote?.(`The deadline has passed: cancelling ${batches(ids.length)}, and sending the rest directly.`);
    return ids.length > 0;
  }

  /** Counts the rows, and submits the inputs that are in no batch. */
  async #scan(submits: boolean): Promise<void> {
    const { job, journal, store } = this.#session;
    const { plan, progress } = this.#context;
    const { lengths } = journal.state;
    const cutOffs = lengths?.settings === journal.settings ? explainCutOffs(job, plan.rows, lengths) : undefined;
    const submitter = submits ? new Submitter(this.#session, join(await job.scratch(), 'requests.jsonl')) : undefined;
    const attempts = await loadAttempts(journal, job);
    const doneByBucket = new Map<string, number>();
    try {
      const counts = await scanInputs(plan, {
        ...{ answers: store, attempts, rowIds: this.#rowIds },
        onMissing: async (inputs) => (cutOffs ? undefined : submitter?.add(inputs)),
        onRows: ({ entry: { path } }, _, done) => doneByBucket.set(path, (doneByBucket.get(path) ?? 0) + done),
      });
      await submitter?.flush();
      this.#holdup = submitter?.holdup;
      const sent = submitter?.submitted ?? 0;
      // Rows that repeat an input are with it, and which inputs those are is not kept.
      if (sent > 0 && sent < counts.missing && counts.repeated > 0) return await this.#recount();
      const rows = sent > 0 ? sent + counts.repeated : 0;
      this.#counts = { ...counts, submitted: counts.submitted + rows, missing: counts.missing - sent };
      this.#stats.setScanned(this.#counts);
      progress?.setDone(doneByBucket);
      if (submits && cutOffs && counts.missing > 0) throw cutOffs;
    } finally {
      submitter?.close();
      await attempts.close();
    }
  }

  async #recount(): Promise<void> {
    const holdup = this.#holdup;
    await this.#scan(false);
    this.#holdup = holdup;
  }

  #unreachable({ message }: Error): BucketlineError {
    const { api, journal } = this.#session;
    const cause = `The batch API at ${api.host} cannot be used just now: ${message}`;
    return journal.open.length > 0
      ? new BucketlineError('try-later', cause, 'Run the same command again later; open batches are kept.')
      : failure(cause, 'Check the address, the network and that the service is running.');
  }

  #stillWaiting(): BucketlineError {
    const { api, journal } = this.#session;
    const { submitted = 0, missing = 0 } = this.#counts ?? {};
    const holdup = this.#holdup;
    const open = `${plural(submitted, 'row')} ${submitted === 1 ? 'is' : 'are'} in ${batches(journal.open.length)} at ${api.host}.`;
    if (!api.isOn)
      return new BucketlineError(
        'try-later',
        `${open} Sending them now would pay for them twice.`,
        'Run the command again later, or add --batch-api --wait. To cancel them and send directly, add --batch-api --deadline 0s.',
      );
    const room =
      holdup?.kind === 'budget' ? 'the budget' : `the provider's queue${holdup?.message ? ` (${holdup.message})` : ''}`;
    const rest =
      missing > 0 &&
      holdup &&
      `${plural(missing, submitted > 0 ? 'more input' : 'input')} will follow when there is room in ${room}.`;
    return new BatchesOpen(
      'try-later',
      [(submitted > 0 || !rest) && open, rest].filter(Boolean).join(' '),
      'Run the same command again later to collect the answers, or add --wait. A batch can take a day.',
    );
  }
}

/** Under `--max-age`, answers must not expire while later batches are awaited, or the job would never end. */
function withAgesAtSubmission(job: Job, { state: { firstSubmittedAt = Date.now() } }: BatchJournal): Job {
  const { maxAge, refresh } = job.options;
  if (!maxAge) return job;
  return withSettings(job, {
    notBefore: Math.min(job.settings.notBefore, firstSubmittedAt - (refresh ? 0 : maxAge.ms)),
  });
}

/**
 * Throws unless every row has an answer, has failed in a batch, or is to be sent directly. Gives what became of those
 * that failed. The context's job is replaced by one that knows what the batches took of the budget.
 */
export async function runBatches(
  context: EnrichContext,
  { store, rowIds }: { store: AnswerStore; rowIds?: string },
  stats: RunStats,
): Promise<OpenAttempts | undefined> {
  const journal = await BatchJournal.open(context.plan, context.lease);
  warnOfOtherJobs(journal, context.plan.job);
  if (!journal.isInUse(context.plan.job)) return undefined;
  const job = withAgesAtSubmission(context.plan.job, journal);
  context.plan = { ...context.plan, job };
  const session = await openSession(job, journal, store, stats, context.lease);
  const run = new BatchRun(session, context, stats, rowIds);
  const timer = setInterval(() => run.report(), PROGRESS_MS);
  try {
    await run.finish();
  } finally {
    clearInterval(timer);
    await journal.tidy(job).catch(() => {});
  }
  context.progress?.setDone(new Map());
  context.plan = { ...context.plan, job: withSettings(job, { spentBefore: session.budget.spent }) };
  return loadAttempts(journal, job);
}

/** For an output that needs nothing more. Batches whose rows have left the table still have paid answers, and files to delete. */
export async function collectLeftovers(place: JobPlace, lease: Lease, stats: RunStats): Promise<void> {
  const { job } = place;
  if (!job.plugin.batchApi || job.options.offline) return;
  const journal = await BatchJournal.open(place, lease);
  if (journal.records.length === 0) return;
  const store = await openOwnAnswers(place);
  try {
    await collectEnded(await openSession(job, journal, store, stats, lease));
  } catch (error) {
    if (!isPassing(error)) throw error;
  } finally {
    await store.close();
    await journal.tidy(job).catch(() => {});
  }
}
