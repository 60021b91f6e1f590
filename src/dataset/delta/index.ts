import { listLog, readCommit, readSnapshot } from './log.js';

/** Which table a folder holds, and its latest version. Undefined if it is not a Delta table. */
export async function readDeltaVersion(path: string): Promise<{ id: string; version: number } | undefined> {
  const log = await listLog(path);
  if (log?.latest === undefined) return undefined;
  const first = log.commits.has(0) ? await readCommit(path, 0) : [];
  const { id } = first.find((action) => action.metaData)?.metaData ?? (await readSnapshot(log)).metadata;
  return { id, version: log.latest };
}
