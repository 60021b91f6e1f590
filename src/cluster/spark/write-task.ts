// An executor's side of writing enriched buckets as data files. It needs no lease: two attempts write the same bytes.

import { countRows } from '../../common/collections.js';
import { assignedBuckets } from '../../dataset/dataset.js';
import { writeDataFiles } from '../../dataset/delta/data-files.js';
import { newStamp } from '../../dataset/manifest.js';
import { mergedTable } from '../../stages/merge/merged-table.js';
import { planMerge } from '../../stages/merge/plan.js';
import { withScratch } from '../../storage/scratch.js';
import type { Attempt } from './attempt.js';
import { openShardInput } from './shard-input.js';
import type { WriteWork } from './task-spec.js';

export async function runWriteTask({ drop, files }: WriteWork, attempt: Attempt): Promise<true> {
  if (!(await attempt.begin())) return true;
  const result = await withScratch(async (scratch) => {
    const { input } = await openShardInput(attempt, scratch);
    const buckets = assignedBuckets(input);
    const rows = countRows(buckets.map(({ entry }) => entry));
    const content = mergedTable(
      planMerge([{ ...input, buckets }], drop),
      newStamp({ job: '', input: '', rows }),
      attempt.hooks,
    );
    return writeDataFiles(content, { ...files, task: attempt.shard }, { ...attempt.hooks, scratch });
  });
  await attempt.end({ result });
  return true;
}
