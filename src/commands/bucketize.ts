import { countRows } from '../common/collections.js';
import { secondsSince } from '../common/timers.js';
import type { Appended } from '../dataset/appended.js';
import { openInputs } from '../dataset/inputs.js';
import { checkMinRows } from '../dataset/min-rows.js';
import { bucketizeOptions } from '../options.js';
import { bucketizeTable } from '../stages/bucketize/bucketize.js';
import { withNeededIndex } from '../stages/bucketize/plan.js';
import { withScratch } from '../storage/scratch.js';
import { inputsOf, parseCallOptions, type TableSummary } from './call-options.js';

/** `appended` are the files to leave out. */
export function bucketize(given: { input: unknown }, appended?: Appended): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(bucketizeOptions, given, ['input']);
  return withScratch(async (scratch) => {
    const context = { ...hooks, scratch };
    const table = withNeededIndex(
      await openInputs(inputsOf(given), { ...options, appended }, context),
      options,
      options.text ?? [],
    );
    checkMinRows(table, options);
    const { manifest, upToDate } = await bucketizeTable(table, options, context);
    const { buckets } = manifest;
    return { rows: countRows(buckets), buckets: buckets.length, upToDate, seconds: secondsSince(started) };
  });
}
