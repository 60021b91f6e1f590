import { hashValue } from '../common/hash.js';
import type { Dataset } from '../dataset/dataset.js';
import { sourcesOf } from '../dataset/delta/sources.js';
import { combineStamps } from '../dataset/format.js';
import { openBuckets } from '../dataset/open-buckets.js';
import { withIndexFor } from '../dataset/range-index.js';
import { withScratch } from '../dataset/scratch.js';
import { nameOf } from '../table/columns.js';
import { targetOf } from '../table/output/formats.js';
import { joinColumns } from './merge/columns.js';
import { openOutput } from './merge/output.js';
import { mergeOptions } from './options.js';
import { inputsOf, readRequest, secondsSince, type TableSummary } from './request.js';

export function merge(given: { input: unknown }): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = readRequest(mergeOptions, given, ['input']);
  const target = targetOf(options);
  const folders = inputsOf(given);

  return withScratch(async (scratch) => {
    const datasets: Dataset[] = [];
    for (const folder of folders)
      datasets.push(withIndexFor(target.format, await openBuckets(folder, options, scratch, hooks)));
    const joining = joinColumns(datasets, options.drop ?? []);
    const [{ buckets, stamps }] = datasets;
    const made = {
      job: hashValue(['merge', joining.schema.columns.map(nameOf), target.compression]),
      input: hashValue(datasets.map((dataset) => [dataset.origin, dataset.buckets.map((bucket) => bucket.id)])),
    };
    const stamp = { ...combineStamps(stamps, made), rows: buckets.reduce((sum, { entry }) => sum + entry.rows, 0) };
    const sources = async () => sourcesOf(datasets[0]);
    const output = await openOutput(target, { overwrite: options.overwrite, roots: folders, sources, scratch, hooks });
    const isDone = async (): Promise<boolean> => {
      const earlier = (await output.earlier())?.stamp;
      return output.isAppended() || (earlier?.job === stamp.job && earlier.input === stamp.input);
    };

    return output.withLease(async (lease) => {
      const upToDate = (await isDone()) || !(await output.write(lease, joining, stamp));
      return { rows: stamp.rows, buckets: buckets.length, upToDate, seconds: secondsSince(started) };
    });
  });
}
