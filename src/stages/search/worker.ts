import pLimit from 'p-limit';
import { serve } from '../../common/worker.js';
import { deserializeTable } from '../../formats/parquet/serialize-table.js';
import { findNearest } from './nearest.js';
import { readInterval } from './read-rows.js';
import type { SearchWorker } from './threads.js';

const inTurn = pLimit(1);
let search: SearchWorker['search'];

serve({
  open(packed, position, query) {
    const table = deserializeTable(packed);
    search = (interval) => findNearest(readInterval(table, position, interval), query);
  },
  search: (interval) => inTurn(search, interval),
} satisfies SearchWorker);
