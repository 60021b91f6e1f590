import { sum } from '../common/collections.js';
import { usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import { secondsSince } from '../common/timers.js';
import { readAppended } from '../dataset/appended.js';
import type { Dataset } from '../dataset/dataset.js';
import { combineStamps } from '../dataset/manifest.js';
import { openBuckets } from '../dataset/open-buckets.js';
import { openOutput } from '../dataset/open-output.js';
import { withPandasIndexFor } from '../dataset/range-index.js';
import { filterHash, sourcesOf } from '../dataset/sources.js';
import { resolveOutputSpec } from '../formats/output-formats.js';
import { mergeOptions } from '../options.js';
import { mergedTable } from '../stages/merge/merged-table.js';
import { planMerge } from '../stages/merge/plan.js';
import { withScratch } from '../storage/scratch.js';
import { findColumns, nameOf } from '../table/columns.js';
import { inputsOf, parseCallOptions, type TableSummary } from './call-options.js';

export function merge(given: { input: unknown }): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(mergeOptions, given, ['input']);
  const target = resolveOutputSpec(options);
  if (options.partitionBy && target.format !== 'delta')
    throw usageError(
      `--partition-by is not for ${target.format} output.`,
      'Add --format delta. For a folder, give it to `bucketize`.',
    );
  const folders = inputsOf(given);

  return withScratch(async (scratch) => {
    const context = { ...hooks, scratch };
    const reading = {
      ...options,
      appended: folders.length === 1 ? await readAppended(target, filterHash([])) : undefined,
    };
    const datasets: Dataset[] = [];
    for (const folder of folders)
      datasets.push(withPandasIndexFor(target.format, await openBuckets(folder, reading, context)));
    const plan = planMerge(datasets, options.drop ?? []);
    findColumns(plan.schema.columns, options.partitionBy ?? [], '--partition-by');
    const [{ buckets, stamps }] = datasets;
    const made = {
      job: hashValue(['merge', plan.schema.columns.map(nameOf), target.compression, ...(target.partitionBy ?? [])]),
      input: hashValue(datasets.map((dataset) => [dataset.origin, dataset.buckets.map((bucket) => bucket.id)])),
    };
    const stamp = { ...combineStamps(stamps, made), rows: sum(buckets, ({ entry }) => entry.rows) };
    const listSources = async () => sourcesOf(datasets[0]);
    const output = await openOutput({
      target,
      overwrite: options.overwrite,
      roots: folders,
      listSources,
      context,
    });
    const isDone = async (): Promise<boolean> => {
      const previous = (await output.readPrevious())?.stamp;
      return output.isAppended() || (previous?.job === stamp.job && previous.input === stamp.input);
    };

    return output.withLease(async (lease) => {
      const upToDate = (await isDone()) || !(await output.write(lease, mergedTable(plan, stamp, hooks)));
      return { rows: stamp.rows, buckets: buckets.length, upToDate, seconds: secondsSince(started) };
    });
  });
}
