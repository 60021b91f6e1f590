import { tmpdir } from 'node:os';
import type { AnswerStore } from '../../../cache/answer-store.js';
import { messageOf } from '../../../common/errors.js';
import { earliest } from '../../../dataset/manifest.js';
import type { ValuesCheck } from '../../../engine/codec.js';
import { Engine } from '../../../engine/engine.js';
import type { PendingRows } from '../../../engine/pending-rows.js';
import { encodeValues, valueChecker } from '../../../formats/parquet/new-columns.js';
import { needsInference } from '../../../job/job.js';
import type { EnrichPlan } from '../../../job/plan.js';
import { isLocal } from '../../../storage/paths.js';
import { type Column, nameOf } from '../../../table/columns.js';
import { WINDOW_BYTES } from '../../../table/limits.js';
import type { EnrichContext, Executor, ResultRowGroup, TakeOptions } from '../executor.js';
import { loadFailedInputs, saveFailedInputs } from '../failed-inputs.js';
import { type InputBatch, rowsOf } from '../read-input.js';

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

function* toRowGroups(
  pending: PendingRows,
  { schema, stamp, reusedRowBytes, secrets }: TakeOptions,
): Generator<ResultRowGroup> {
  const check = valuesChecker(schema.results);
  for (let row = 0; row < pending.rows.length; ) {
    const values: unknown[][] = schema.results.map(() => []);
    const errors: Array<string | null> = [];
    const isReused: boolean[] = [];
    for (let bytes = 0; row < pending.rows.length && bytes < WINDOW_BYTES; row++) {
      const outcome = pending.take(row, check);
      for (const [index, column] of values.entries())
        column.push(outcome.kind === 'answered' ? outcome.values[index] : null);
      errors.push(outcome.kind === 'failed' ? secrets.redact(outcome.error) || 'Failed with no message.' : null);
      isReused.push(outcome.kind === 'kept');
      if (outcome.kind === 'failed' || outcome.kind === 'skipped') stamp[outcome.kind]++;
      if (outcome.kind === 'kept') bytes += reusedRowBytes;
      if (outcome.kind !== 'answered') continue;
      bytes += outcome.bytes;
      stamp.truncated += Number(outcome.isTruncated);
      stamp.oldestAnswer = earliest(stamp.oldestAnswer, outcome.answeredAt);
    }
    yield {
      rows: errors.length,
      isReused,
      encode: (compression) => encodeValues(schema.added, [...values, errors], compression),
    };
  }
}

/** Sends rows through the engine, which looks each one up in `store` and saves each answer there as it arrives. */
export async function createRowExecutor(
  context: EnrichContext,
  { store, rowIds }: { store: AnswerStore; rowIds?: string },
  hasSucceeded: boolean,
): Promise<Executor<InputBatch>> {
  const { plan, folder, taskFolder } = context;
  const { plugin, settings } = plan.job;
  const { staging } = folder.lease;
  const failures = await loadFailedInputs(context);
  let check: ValuesCheck | undefined;
  const engine = new Engine(plugin, settings, {
    store,
    hasSucceeded: hasSucceeded || store.hasAnswers,
    hadGoodRow: hasSucceeded,
    check: () => (check ??= resultChecker(context.plan)),
    failures,
    scratch: taskFolder ?? (isLocal(staging) ? staging : tmpdir()),
  });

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
    async submit(slice) {
      const pending = await engine.submit(await rowsOf(slice, rowIds));
      return {
        done: pending.done,
        addTo(inference) {
          for (const answer of pending.answers()) inference.addAnswer(answer);
        },
        take: (options) => toRowGroups(pending, options),
        close: () => pending.close(),
      };
    },
    flush: () => engine.flush(),
    async close(isUnfinished = false) {
      await engine.close();
      const { reason } = engine.control.signal;
      if (reason?.code === 'try-later') await saveFailedInputs(context, failures).catch(() => {});
      await store.close(isUnfinished);
    },
  };
}
