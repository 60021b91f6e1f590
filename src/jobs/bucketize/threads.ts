import { setImmediate } from 'node:timers/promises';
import { mapAhead } from '../../common/ahead.js';
import { cores } from '../../common/cores.js';
import { throwIfStopped } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { WorkerClient } from '../../common/worker.js';
import type { InputTable } from '../../dataset/inputs.js';
import { type BucketGroup, type StagedBucket, stageBuckets } from '../../dataset/stage-buckets.js';
import { isUrl } from '../../storage/paths.js';
import { isFlat } from '../../table/parquet/flat/choice.js';
import { leafPaths } from '../../table/parquet/schema.js';
import { packTable } from '../../table/portable-table.js';
import { dealInOrder } from './deal.js';
import type { BucketizeSettings, Plan } from './plan.js';
import type { BucketizeApi } from './worker.js';

// A table that is only cut in order can be split anywhere between buckets. Each thread then reads, codes and writes
// stretches of its own, and nothing but their names passes between threads.

/** Each holds about 100 MB. */
const MOST_THREADS = 3;
const STRETCH_BYTES = 12 * 2 ** 20;
/** With fewer, starting a thread is not paid back. */
const FEWEST_STRETCHES = 4;

export type Stretch = readonly [from: number, to: number];

/** What every thread is told. */
export interface Share {
  place: Parameters<typeof stageBuckets>[0];
  settings: Partial<BucketizeSettings>;
}

function stretchesOf({ parts, rows: all }: InputTable, { scheme: { size = 1 } }: Plan, limit = all): Stretch[] {
  const bytes = parts.reduce((sum, { groups }) => groups.reduce((more, group) => more + group.bytes, sum), 1);
  const step = size * Math.max(1, Math.round((all * STRETCH_BYTES) / bytes / size));
  const rows = Math.min(all, limit);
  return Array.from({ length: Math.ceil(rows / step) }, (_, index) => [
    index * step,
    Math.min(rows, (index + 1) * step),
  ]);
}

/** Other columns and codecs already have the codec's threads, and a network is slower than one thread. */
export function isWorthSharing(table: InputTable, plan: Plan, options: BucketizeSettings): boolean {
  const { where, distinctOn, orderBy, compression = 'snappy', limit } = options;
  const isInOrder = (where ?? distinctOn ?? orderBy ?? plan.scheme.chooser) === undefined;
  const isPlain =
    plan.schema.columns.every(({ node }) => leafPaths(node).every(isFlat)) && ['snappy', 'none'].includes(compression);
  const isLocal = !table.parts.some(({ path }) => isUrl(path));
  return isInOrder && isPlain && isLocal && stretchesOf(table, plan, limit).length >= FEWEST_STRETCHES;
}

export function stageStretch(
  table: Pick<InputTable, 'schema' | 'parts'>,
  plan: Plan,
  place: Share['place'],
  stretch: Stretch,
  signal?: AbortSignal,
): Promise<StagedBucket[]> {
  const groups = mapAhead(dealInOrder(table, plan, stretch), 2, async ({ bucket, batch }): Promise<BucketGroup> => {
    throwIfStopped(signal);
    return { path: plan.scheme.folderOf(bucket).path, columns: await plan.encode(batch), rows: batch.rows };
  });
  return stageBuckets(place, plan.schema, groups, '');
}

export async function stageOnThreads(
  table: InputTable,
  plan: Plan,
  share: Share,
  { signal, onProgress }: Hooks,
): Promise<{ rows: number; staged: StagedBucket[] }> {
  const stretches = stretchesOf(table, plan, share.settings.limit);
  const rows = stretches[stretches.length - 1][1];
  const staged: StagedBucket[][] = [];
  let [next, done] = [0, 0];
  async function work(stage: (stretch: Stretch) => Promise<StagedBucket[]>): Promise<void> {
    while (next < stretches.length) {
      const index = next++;
      staged[index] = await stage(stretches[index]).catch((error: unknown) => {
        next = stretches.length;
        throw error;
      });
      done += stretches[index][1] - stretches[index][0];
      onProgress?.({ phase: 'bucketize', done, total: rows });
      // For signals, timers and the other threads' messages.
      await setImmediate();
    }
  }
  const helpers = Array.from(
    { length: Math.min(MOST_THREADS, cores()) - 1 },
    () => new WorkerClient<BucketizeApi>(new URL('./worker.js', import.meta.url)),
  );
  const packed = packTable(table);
  const help = async (helper: WorkerClient<BucketizeApi>): Promise<void> => {
    await helper.call('open', packed, share);
    // The second waits on that thread, which then need not wait for this one.
    await Promise.all([1, 2].map(() => work((stretch) => helper.call('stage', stretch))));
  };
  const ends = await Promise.allSettled([
    work((stretch) => stageStretch(table, plan, share.place, stretch, signal)),
    ...helpers.map(help),
  ]);
  await Promise.all(helpers.map((helper) => helper.close()));
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
  throwIfStopped(signal);
  return { rows, staged: staged.flat() };
}
