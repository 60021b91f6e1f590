import type { AnswerSource } from '../../cache/answer-store.js';
import { SegmentStore } from '../../cache/segment-store.js';
import { throwIfStopped } from '../../common/errors.js';
import type { Attempts } from '../../engine/attempts.js';
import { type MissingInput, MissingInputs, type ScanCounts } from '../../engine/missing-inputs.js';
import type { EnrichPlan, Task } from '../../job/plan.js';
import { remove } from '../../storage/files.js';
import { resultChecker } from './executors/rows.js';
import { readInput, rowsOf } from './read-input.js';

export interface Scan {
  answers: AnswerSource;
  attempts?: Attempts;
  /** The file of the rows' ids, under `--every-row`. */
  rowIds?: string;
  onMissing(inputs: MissingInput[], bucket: string): Promise<void>;
  /** Is told of each run of rows that has been looked at, and how many of them have a result. */
  onRows(task: Task, rows: number, done: number): void;
}

/** Goes through the rows of a plan's tasks, and finds the inputs that have no answer. It sends and stores nothing. */
export async function scanInputs(
  plan: EnrichPlan,
  { rowIds, onMissing, onRows, ...sources }: Scan,
): Promise<ScanCounts> {
  const { plugin, settings, hooks, scratch } = plan.job;
  const folder = await scratch();
  const seen = await SegmentStore.openTemporary(folder);
  try {
    const missing = new MissingInputs(plugin, settings, { ...sources, seen, check: resultChecker(plan) });
    const countDone = (): number => missing.counts.cached + missing.counts.skipped;
    for await (const input of readInput(plan.tasks, plan.schema)) {
      const before = countDone();
      throwIfStopped(hooks.signal);
      for await (const inputs of missing.in(await rowsOf(input, rowIds))) await onMissing(inputs, input.rows.bucket);
      onRows(input.task, input.rows.length, countDone() - before);
    }
    return missing.counts;
  } finally {
    await seen.close();
    await remove(folder);
  }
}
