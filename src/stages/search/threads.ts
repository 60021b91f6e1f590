// A large table on a disk is searched by several threads, each in row groups of its own.

import { cores } from '../../common/cores.js';
import type { Hooks } from '../../common/hooks.js';
import { type Lane, lanesOf, shareWork } from '../../common/share-work.js';
import { WorkerClient } from '../../common/worker.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { type SerializedTable, serializeTable } from '../../formats/parquet/serialize-table.js';
import { isLocal } from '../../storage/paths.js';
import type { RowInterval } from '../bucketize/threads.js';
import { bestOf, findNearest, type Nearest, type Query } from './nearest.js';
import { readChosen, readInterval } from './read-rows.js';

/** Each holds about 60 MB. */
const MAX_THREADS = 3;
const INTERVAL_BYTES = 48 * 2 ** 20;
/** With fewer for each thread, starting it is not paid back. */
const INTERVALS_PER_THREAD = 2;

export type SearchWorker = {
  open(table: SerializedTable, position: number, query: Query): void;
  search(interval: RowInterval): Promise<Nearest>;
};

function splitAtGroups({ parts }: InputTable): RowInterval[] {
  const groups = parts.flatMap((part) => part.groups);
  const intervals: RowInterval[] = [];
  let [from, to, size] = [0, 0, 0];
  for (const [index, { rows, bytes }] of groups.entries()) {
    [to, size] = [to + rows, size + bytes];
    if (size < INTERVAL_BYTES && index < groups.length - 1) continue;
    intervals.push([from, to]);
    [from, size] = [to, 0];
  }
  return intervals;
}

/** Searches the column at `position`, in all rows or in those that `selectRows` has chosen. Threads start while the query is being embedded. */
export async function searchTable(
  table: InputTable,
  { position, chosen }: { position: number; chosen?: FileMeta },
  asked: Promise<Query>,
  { signal, onProgress }: Hooks,
): Promise<Nearest> {
  let done = 0;
  function onRows(rows: number): void {
    done += rows;
    onProgress?.({ phase: 'search', done, total: (chosen ?? table).rows });
  }
  if (chosen) return findNearest(readChosen(table, position, chosen), await asked, { signal, onRows });

  const intervals = splitAtGroups(table);
  const isOnDisk = table.parts.every(({ path }) => isLocal(path));
  const threads = Math.min(isOnDisk ? MAX_THREADS : 1, cores(), intervals.length / INTERVALS_PER_THREAD);
  const workers = Array.from(
    { length: threads - 1 },
    () => new WorkerClient<SearchWorker>(new URL('./worker.js', import.meta.url)),
  );
  try {
    const query = await asked;
    const all: Nearest = { matches: [], searched: 0 };
    function add({ matches, searched }: Nearest): void {
      all.matches = bestOf(all.matches.concat(matches), query.top);
      all.searched += searched;
    }
    async function start(worker: WorkerClient<SearchWorker>): Promise<Lane<RowInterval>> {
      await worker.call('open', serializeTable(table), position, { ...query, vector: query.vector.slice() });
      return async (interval) => {
        add(await worker.call('search', interval));
        onRows(interval[1] - interval[0]);
      };
    }
    const here: Lane<RowInterval> = async (interval) =>
      add(await findNearest(readInterval(table, position, interval), query, { signal, onRows }));
    await shareWork(intervals, [here, ...workers.map(start).flatMap(lanesOf)]);
    return all;
  } finally {
    await Promise.all(workers.map((worker) => worker.close()));
  }
}
