import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../common/errors.js';
import { sleep } from '../common/timers.js';
import { storageError } from '../storage/errors.js';
import { readText, remove } from '../storage/files.js';

// A refresh that was stopped must not start over, or under a budget it would never end. So the time at which it began
// is kept beside the output until it is done, for reruns and for other shards.
const markIn = (stateFolder: string): string => join(stateFolder, 'refresh-since');

/** When the refresh that is under way began, in ms since 1970. */
export const refreshUnderWay = async (stateFolder: string): Promise<number | undefined> =>
  Number(await readText(markIn(stateFolder))) || undefined;

export async function beginRefresh(stateFolder: string): Promise<number> {
  const path = markIn(stateFolder);
  await writeFile(path, String(Date.now()), { flag: 'wx' }).catch((error: unknown) => {
    if (codeOf(error) !== 'EEXIST') throw storageError('write', path, error);
  });
  // The mark is empty while another shard writes it.
  return (
    (await refreshUnderWay(stateFolder)) ?? (await sleep(100).then(() => refreshUnderWay(stateFolder))) ?? Date.now()
  );
}

export const endRefresh = (stateFolder: string): Promise<void> => remove(markIn(stateFolder));
