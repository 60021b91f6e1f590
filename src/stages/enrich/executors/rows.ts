import type { AnswerStore } from '../../../cache/answer-store.js';
import { addCounts, sum } from '../../../common/collections.js';
import { messageOf } from '../../../common/errors.js';
import { earliest } from '../../../dataset/manifest.js';
import type { ValuesCheck } from '../../../engine/codec.js';
import { Engine } from '../../../engine/engine.js';
import type { Outcome, PendingRows } from '../../../engine/pending-rows.js';
import { encodeValues, valueChecker, valuesToBatch } from '../../../formats/parquet/new-columns.js';
import { needsInference } from '../../../job/job.js';
import type { EnrichPlan } from '../../../job/plan.js';
import { type Column, nameOf } from '../../../table/columns.js';
import { WINDOW_BYTES } from '../../../table/limits.js';
import type { OpenAttempts } from '../batch-api/attempts.js';
import { explainCutOffs, recordCutOffs } from '../cut-offs.js';
import {
  type EnrichContext,
  type Executor,
  type PendingResults,
  type ResultRowGroup,
  spoolFolder,
  type TakeOptions,
} from '../executor.js';
import { loadFailedInputs, saveFailedInputs } from '../failed-inputs.js';
import { type InputBatch, rowsOf } from '../read-input.js';
import { StoredLimits } from '../service-limits.js';

function valuesChecker(columns: readonly Column[]): ValuesCheck {
  const checks = columns.map(valueChecker);
  return (values) => {
    if (values.length !== columns.length)
      throw new Error(`${values.length} values came for ${columns.length} columns.`);
    return values.map((value, index) => {
      try {
        checks[index](value);
        return value ?? null;
      } catch (error) {
        throw new Error(`${nameOf(columns[index])}: ${messageOf(error)}.`);
      }
    });
  };
}

/** The check of an answer's values against the new columns, unless their types are still to be inferred. */
export const resultChecker = ({ job, schema }: EnrichPlan): ValuesCheck | undefined =>
  needsInference(job) ? undefined : valuesChecker(schema.results);

/** Waiting for so many rows at once spares waking for each. */
const AWAITED_ROWS = 256;

/** Collects the outcomes of rows, column by column, and counts them in the stamp. */
class ResultsBuilder {
  rows = 0;
  bytes = 0;
  readonly #options: TakeOptions;
  readonly #values: unknown[][];
  readonly #errors = new Map<number, string>();
  readonly #isReused: boolean[] = [];
  readonly #nulls?: number[];

  constructor(options: TakeOptions) {
    this.#options = options;
    this.#values = options.schema.results.map(() => []);
    this.#nulls = options.stamp.nulls && options.schema.results.map(() => 0);
  }

  add(outcome: Outcome): void {
    const { stamp, reusedRowBytes, secrets } = this.#options;
    for (let column = 0; column < this.#values.length; column++)
      this.#values[column].push(outcome.kind === 'answered' ? outcome.values[column] : null);
    if (outcome.kind === 'failed')
      this.#errors.set(this.rows, secrets.redact(outcome.error) || 'Failed with no message.');
    this.rows = this.#isReused.push(outcome.kind === 'kept');
    if (outcome.kind === 'failed' || outcome.kind === 'skipped') stamp[outcome.kind]++;
    if (outcome.kind === 'kept') this.bytes += reusedRowBytes;
    if (outcome.kind !== 'answered') return;
    this.bytes += outcome.bytes;
    if (this.#nulls)
      for (let column = 0; column < this.#nulls.length; column++)
        this.#nulls[column] += Number(outcome.values[column] === null);
    stamp.truncated += Number(outcome.isTruncated);
    stamp.oldestAnswer = earliest(stamp.oldestAnswer, outcome.answeredAt);
  }

  finish(): ResultRowGroup {
    const { stamp, schema } = this.#options;
    const { added } = schema;
    if (this.#nulls)
      stamp.nulls = addCounts(
        stamp.nulls,
        Object.fromEntries(this.#nulls.map((count, column) => [nameOf(added[column]), count])),
      );
    const values = [...this.#values, this.#isReused.map((_, row) => this.#errors.get(row) ?? null)];
    return {
      rows: this.rows,
      bytes: this.bytes,
      isReused: this.#isReused,
      errors: this.#errors,
      read: () => valuesToBatch(added, values),
      encode: (compression) => encodeValues(added, values, compression),
    };
  }
}

async function* takeRows(
  engine: Engine,
  pending: PendingRows,
  length: number,
  options: TakeOptions,
): AsyncGenerator<ResultRowGroup> {
  const check = valuesChecker(options.schema.results);
  for (let row = 0; row < length; ) {
    const results = new ResultsBuilder(options);
    for (; row < length && results.bytes < WINDOW_BYTES; row++) {
      if (!pending.isReady(row)) {
        if (options.isEager && results.rows > 0) break;
        if (!options.isEager) await pending.untilReady(Math.min(length, row + AWAITED_ROWS) - 1);
        if (!(await pending.untilReady(row))) break;
      }
      results.add(pending.take(row, check));
    }
    if (results.rows === 0) return;
    const endWrite = engine.beginWrite();
    try {
      yield results.finish();
    } finally {
      endWrite();
    }
  }
}

/** Sends rows through the engine, which looks each one up in `store` and saves each answer there as it arrives. */
export async function createRowExecutor(
  context: EnrichContext,
  { store, rowIds, attempts }: { store: AnswerStore; rowIds?: string; attempts?: OpenAttempts },
  hasSucceeded: boolean,
): Promise<Executor<InputBatch>> {
  const { plan } = context;
  const { plugin, settings } = plan.job;
  const [failures, stored] = await Promise.all([loadFailedInputs(context), StoredLimits.open(plan.job)]);
  let check: ValuesCheck | undefined;
  let cutOff = 0;
  const engine: Engine = new Engine(plugin, settings, {
    store,
    hasSucceeded: hasSucceeded || store.hasAnswers,
    hadGoodRow: hasSucceeded,
    check: () => (check ??= resultChecker(context.plan)),
    failures,
    attempts,
    withFeedback: plugin.withFeedback,
    onFailed({ message }) {
      if (!plugin.cutOff || !message.startsWith(plugin.cutOff.error)) return undefined;
      const whole =
        engine.counts.enriched + engine.counts.cached + plan.rows - sum(plan.tasks, ({ entry }) => entry.rows);
      return explainCutOffs(plan.job, plan.rows, { cutOff: ++cutOff, whole });
    },
    scratch: spoolFolder(context),
  });
  if (stored) engine.control.learned = stored.limits;

  return {
    storesAnswers: true,
    control: engine.control,
    counts: engine.counts,
    get oldestReused() {
      return engine.oldestReused;
    },
    get hasRoom() {
      return engine.hasRoom;
    },
    async submit(slice, onStart) {
      let results!: PendingResults;
      await engine.submit(await rowsOf(slice, rowIds), (pending) => {
        results = {
          done: pending.done,
          addTo(inference) {
            for (const answer of pending.answers()) inference.addAnswer(answer);
          },
          take: (options) => takeRows(engine, pending, slice.length, options),
          close: () => pending.close(),
        };
        onStart?.(results);
      });
      return results;
    },
    flush: () => engine.flush(),
    async close(isUnfinished = false) {
      await engine.close();
      const { reason } = engine.control.signal;
      if (reason?.code === 'try-later') await saveFailedInputs(context, failures).catch(() => {});
      if (isUnfinished) await recordCutOffs(plan, cutOff);
      await attempts?.close();
      const hasSent = engine.control.stats.requests > 0;
      await Promise.all([store.close(isUnfinished), hasSent && stored?.save(engine.control.learned)]);
    },
  };
}
