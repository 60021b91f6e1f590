// Lists, counts and prunes the jobs of a cache on any store.

import { sum } from '../common/collections.js';
import { mapAll } from '../common/concurrent.js';
import { tryOr } from '../common/errors.js';
import { list, listAll, putFile, readText, remove, removeIfEmpty } from '../storage/files.js';
import { isLocal, join } from '../storage/paths.js';
import type { Scratch } from '../storage/scratch.js';
import { CacheThread } from './cache-thread.js';
import type { AnswerCounts } from './compact.js';
import { INDEX_SUFFIX } from './index-file.js';
import { ANSWERS_FOLDER, V1_FOLDER, V1_SUFFIX } from './location.js';
import { copySegment, Mirror } from './mirror.js';
import { SEGMENT_SUFFIX } from './segment.js';
import { segmentsIn } from './segment-folder.js';
import { JOB_FILE, type JobDescription } from './segment-store.js';

export interface CachedJob extends AnswerCounts, Partial<JobDescription> {
  bytes: number;
}

/** The namespaces that have files. */
export async function listJobs(root: string): Promise<string[]> {
  const names = await mapAll([ANSWERS_FOLDER, V1_FOLDER], (folder) => list(join(root, folder)));
  return [...new Set(names.flat().flatMap((name) => /^[\da-f]{32}\b/.exec(name)?.[0] ?? []))].sort();
}

/** With the logs and the damaged copies that the first release kept. */
const listV1Files = async (root: string, id: string) =>
  (await listAll(join(root, V1_FOLDER))).filter(({ path }) => path.startsWith(id));

async function withThread<T>(
  folder: string,
  id: string,
  isReadOnly: boolean,
  use: (thread: CacheThread) => Promise<T>,
): Promise<T> {
  const thread = new CacheThread(folder);
  try {
    await thread.call('open', folder, id, isReadOnly);
    return await use(thread);
  } finally {
    await thread.close();
  }
}

/** A remote folder is worked on in a temporary mirror. */
async function withFolder<T>(
  folder: string,
  id: string,
  { scratch, isReadOnly }: { scratch: Scratch; isReadOnly: boolean },
  use: (thread: CacheThread, mirror?: Mirror) => Promise<T>,
): Promise<T> {
  if (isLocal(folder)) return withThread(folder, id, isReadOnly, use);
  const local = await scratch();
  return withThread(local, id, false, async (thread) => {
    const mirror = new Mirror(folder, thread);
    await mirror.relist();
    return use(thread, mirror);
  }).finally(() => remove(local));
}

type Counted = AnswerCounts & { label?: string };

const count = async (thread: CacheThread, mirror?: Mirror): Promise<Counted> =>
  mirror ? mirror.fetching(() => thread.call('count')) : ((await thread.call('count')) as Counted);

export async function describeJob(root: string, id: string, scratch: Scratch): Promise<CachedJob> {
  const folder = join(root, ANSWERS_FOLDER, id);
  const v1Files = await listV1Files(root, id);
  const counts = [await withFolder(folder, id, { scratch, isReadOnly: true }, count)];
  if (isLocal(root) && v1Files.some(({ path }) => path === id + V1_SUFFIX)) {
    const countV1 = (thread: CacheThread) =>
      thread.call('openSqlite', join(root, V1_FOLDER, id + V1_SUFFIX)).then(() => count(thread));
    counts.push(await withThread(await scratch(), id, false, countV1));
  }
  const text = await readText(join(folder, JOB_FILE));
  const times = counts.flatMap(({ oldest, newest }) => [oldest ?? [], newest ?? []].flat()).sort((a, b) => a - b);
  return {
    label: counts[1]?.label,
    ...tryOr(() => JSON.parse(text ?? '')),
    answers: sum(counts, ({ answers }) => answers),
    oldest: times[0] ?? null,
    newest: times.at(-1) ?? null,
    bytes: sum([...v1Files, ...(await listAll(folder))], ({ size }) => size),
  };
}

/** Moves the young answers of the first release's file to segments. */
async function migrateV1(root: string, id: string, before: number): Promise<void> {
  const files = await listV1Files(root, id);
  const folder = join(root, ANSWERS_FOLDER, id);
  const file = files.find(({ path }) => path === id + V1_SUFFIX);
  if (file && files.some(({ modifiedAt }) => modifiedAt >= before)) {
    const label = await withThread(folder, id, false, async (thread) => {
      return thread.call('importSqlite', join(root, V1_FOLDER, file.path), before);
    });
    if (label && !(await readText(join(folder, JOB_FILE))))
      await putFile(join(folder, JOB_FILE), JSON.stringify({ label }));
  }
  for (const { path } of files) await remove(join(root, V1_FOLDER, path));
  await removeIfEmpty(join(root, V1_FOLDER));
}

/** New segments are uploaded before old ones are removed, so a run that reads the folder meanwhile misses nothing. */
async function compactRemote(thread: CacheThread, mirror: Mirror, before: number): Promise<void> {
  const removeSegment = async (segment: string): Promise<void> => {
    for (const suffix of [INDEX_SUFFIX, SEGMENT_SUFFIX]) await remove(join(mirror.remote, segment + suffix));
  };
  const files = await listAll(mirror.remote);
  const namesOf = (isYoung: boolean): string[] =>
    files
      .filter(({ path, modifiedAt }) => path.endsWith(SEGMENT_SUFFIX) && modifiedAt + 1000 >= before === isYoung)
      .map(({ path }) => path);
  await mapAll(segmentsIn(namesOf(false)), removeSegment);
  await mirror.download(namesOf(true));
  const downloaded = segmentsIn(await list(thread.folder));
  await thread.call('compact', before);
  const kept = new Set(segmentsIn(await list(thread.folder)));
  await mapAll(
    [...kept].filter((segment) => !downloaded.includes(segment)),
    (segment) => copySegment(thread, segment, mirror.remote),
    2,
  );
  await mapAll(
    downloaded.filter((segment) => !kept.has(segment)),
    removeSegment,
  );
}

/** Removes a job's answers from before a time, in ms since 1970, and compacts the rest. */
export async function pruneJob(root: string, id: string, before: number, scratch: Scratch): Promise<void> {
  const folder = join(root, ANSWERS_FOLDER, id);
  if (isLocal(root)) await migrateV1(root, id, before);
  if (before <= Date.now() && (await list(folder)).length > 0)
    await withFolder(folder, id, { scratch, isReadOnly: false }, (thread, mirror) =>
      mirror ? compactRemote(thread, mirror, before) : thread.call('compact', before),
    );
  const names = await list(folder);
  if (before <= Date.now() && segmentsIn(names).length > 0) return;
  // Not the whole folder, in which a run may just have made a segment.
  await mapAll(names, (name) => remove(join(folder, name)));
  await removeIfEmpty(folder);
}
