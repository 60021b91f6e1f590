import pLimit from 'p-limit';
import { serve } from '../../common/worker.js';
import { deserializeTable } from '../../formats/parquet/serialize-table.js';
import type { WrittenFile } from '../../formats/parquet/writer.js';
import { type BucketizeSettings, planBuckets } from './plan.js';
import { type PartitionWorker, stageInterval } from './threads.js';

const inTurn = pLimit(1);
let stage: PartitionWorker['stage'];

serve({
  open(packed, place, settings) {
    const table = deserializeTable(packed);
    const plan = planBuckets(table.schema, settings as BucketizeSettings);
    stage = async (interval) => {
      const files: WrittenFile[] = [];
      const onFile = (file: WrittenFile): void => void files.push(file);
      return { staged: await stageInterval(table, plan, { ...place, onFile }, interval), files };
    };
  },
  stage: (interval) => inTurn(stage, interval),
} satisfies PartitionWorker);
