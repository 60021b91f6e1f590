import { sum } from '../../common/collections.js';
import { mapConcurrent } from '../../common/concurrent.js';
import { throwIfStopped } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { TableContent } from '../../dataset/table-output.js';
import type { EncodedGroup } from '../../formats/parquet/chunk.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import { type RowGroupSlice, slicesOf } from '../../formats/parquet/file-meta.js';
import { MIN_GROUP_BYTES, toRowGroups } from '../../formats/parquet/row-groups.js';
import type { Batch } from '../../table/batch.js';
import type { Compression } from '../../table/compression.js';
import type { MergePlan } from './plan.js';

/** The same rows in every source: a slice of each, cut wherever any of them has the end of a row group. */
function* segmentsOf({ sources }: MergePlan): Generator<RowGroupSlice[]> {
  for (const bucket of sources[0].dataset.buckets.keys()) {
    const left = sources.map(({ dataset }) => dataset.buckets[bucket].parts.flatMap(slicesOf).reverse());
    while (left[0].length > 0) {
      const slices = left.map((each) => each.pop() as RowGroupSlice);
      const rows = Math.min(...slices.map(({ from, to }) => to - from));
      for (const [source, slice] of slices.entries())
        if (slice.from + rows < slice.to) left[source].push({ ...slice, from: slice.from + rows });
      yield slices.map((slice) => ({ ...slice, to: slice.from + rows }));
    }
  }
}

async function decode({ sources, schema, combine }: MergePlan, slices: RowGroupSlice[]): Promise<Batch> {
  const batches = await Promise.all(sources.map(({ reader }, source) => reader.read(slices[source])));
  return { columns: schema.columns, leaves: combine(batches.map((batch) => batch.leaves)), rows: batches[0].rows };
}

function encodedGroups(plan: MergePlan, compression: Compression | undefined): AsyncGenerator<EncodedGroup> {
  async function read(slices: RowGroupSlice[]): Promise<Batch | EncodedGroup> {
    const rows = slices[0].to - slices[0].from;
    const bytes = sum(slices, ({ part, group }) => (rows * part.groups[group].bytes) / part.groups[group].rows);
    if (bytes < MIN_GROUP_BYTES || !slices[0].part.stampText) return decode(plan, slices);
    const bySource = plan.sources.map(
      async ({ reader }, source) =>
        (await reader.copy(slices[source], compression)) ?? encodeBatch(await reader.read(slices[source]), compression),
    );
    return { columns: plan.combine(await Promise.all(bySource)), rows };
  }
  return toRowGroups(mapConcurrent(segmentsOf(plan), 3, read), compression);
}

/** The rows of a merge in bucket order, with progress as they are taken. The stamp says how many there must be. */
export function mergedTable(plan: MergePlan, stamp: Stamp, hooks: Hooks): TableContent {
  const total = stamp.rows;
  async function* counted<Item extends { rows: number }>(items: AsyncIterable<Item>): AsyncGenerator<Item> {
    let done = 0;
    for await (const item of items) {
      yield item;
      throwIfStopped(hooks.signal);
      done += item.rows;
      hooks.onProgress?.({ phase: 'merge', done, total });
    }
    if (done !== total) throw new Error(`The output would have ${done} rows in place of ${total}.`);
  }
  return {
    schema: plan.schema,
    stamp,
    rowGroups: (compression) => counted(encodedGroups(plan, compression)),
    batches: () => counted(mapConcurrent(segmentsOf(plan), 2, (slices) => decode(plan, slices))),
  };
}
