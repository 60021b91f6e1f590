import type { Shard } from '../common/option-types.js';
import { list, readText, remove, writeAtomically } from '../storage/files.js';
import { join } from '../storage/paths.js';

// A refresh that was stopped must not start over, or under a budget it would never end. So each shard keeps the time at
// which its refresh began beside the output, until it is done.
const MARK = /^refresh-(\d+)-of-(\d+)$/;
const markIn = (stateFolder: string, { index, count }: Shard): string =>
  join(stateFolder, `refresh-${index}-of-${count}`);

/** When the shard's unfinished refresh began, in ms since 1970. */
export const refreshUnderWay = async (stateFolder: string, shard: Shard): Promise<number | undefined> =>
  Number(await readText(markIn(stateFolder, shard))) || undefined;

export async function unfinishedRefreshes(stateFolder: string): Promise<Array<Shard & { since: number }>> {
  const shards = (await list(stateFolder)).map((name) => MARK.exec(name)).filter((match) => match !== null);
  return Promise.all(
    shards.map(async ([, index, count]) => {
      const shard = { index: Number(index), count: Number(count) };
      return { ...shard, since: (await refreshUnderWay(stateFolder, shard)) ?? 0 };
    }),
  );
}

export async function beginRefresh(stateFolder: string, shard: Shard, staging: string): Promise<number> {
  const since = (await refreshUnderWay(stateFolder, shard)) ?? Date.now();
  await writeAtomically(markIn(stateFolder, shard), String(since), staging);
  return since;
}

/** Ends this shard's refresh, and any of another number of shards. Resolves to whether none is left. */
export async function endRefresh(stateFolder: string, shard: Shard): Promise<boolean> {
  await remove(markIn(stateFolder, shard));
  const others = await unfinishedRefreshes(stateFolder);
  for (const other of others) if (other.count !== shard.count) await remove(markIn(stateFolder, other));
  return others.every((other) => other.count !== shard.count);
}
