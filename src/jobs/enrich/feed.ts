import pLimit from 'p-limit';
import { readAhead } from '../../common/ahead.js';
import { Wakeup } from '../../common/wakeup.js';
import type { Manifest, Stamp } from '../../dataset/format.js';
import type { OutputFolder } from '../../dataset/output-folder.js';
import type { Engine } from '../../engine/engine.js';
import type { Ticket } from '../../engine/ticket.js';
import type { Piece } from '../../table/part.js';
import { BucketWriter } from './bucket-writer.js';
import type { Job } from './job.js';
import type { Arrangement } from './layout.js';
import { readPortions, type Task } from './tasks.js';

const ENCODES_AT_ONCE = 2;
const SYNCS_AT_ONCE = 8;

export interface Workshop {
  job: Job;
  engine: Engine;
  arrangement: Arrangement;
  folder: OutputFolder;
  manifest: Manifest;
}

/**
 * Hands the tasks' rows to the engine, and writes each bucket when its rows are back, in whatever order that is.
 * Resolves to the stamps of the buckets that were written. If that is not all, the engine's signal says why.
 */
export async function feed(
  tasks: readonly Task[],
  { job, engine, arrangement, folder, manifest }: Workshop,
): Promise<Stamp[]> {
  const encoding = pLimit(ENCODES_AT_ONCE);
  const syncing = pLimit(SYNCS_AT_ONCE);
  const changed = new Wakeup();
  const written: Stamp[] = [];
  let open = 0;

  /** A step of writing. One that fails stops the run, and so does the caller's signal, since the store has the answers. */
  async function attempt(limit: typeof encoding, step: () => Promise<void>): Promise<boolean> {
    const guarded = async (): Promise<boolean> => {
      changed.notify();
      if (job.hooks.signal?.aborted) return false;
      await step();
      return true;
    };
    return limit(guarded).catch((error: unknown) => {
      engine.stop(error);
      return false;
    });
  }

  async function addGroup(
    writer: BucketWriter,
    piece: Piece,
    ticket: Ticket,
    before: Promise<boolean>,
  ): Promise<boolean> {
    const isReady = (await Promise.all([before, ticket.done])).every(Boolean);
    const isAdded = isReady && (await attempt(encoding, () => writer.add(piece, ticket)));
    ticket.close();
    return isAdded;
  }

  async function commit(writer: BucketWriter, groups: Promise<boolean>): Promise<void> {
    open++;
    const step = async (): Promise<void> => {
      const file = await writer.finish();
      await folder.begin(manifest);
      await file.commit();
      written.push(writer.stamp);
    };
    if (!(await groups) || !(await attempt(syncing, step))) await writer.discard();
    open--;
    changed.notify();
  }

  const newWriter = (task: Task): BucketWriter => new BucketWriter(task, job, arrangement, folder);
  for (const task of tasks) if (task.entry.rows === 0) void commit(newWriter(task), Promise.resolve(true));

  let current: { writer: BucketWriter; groups: Promise<boolean> } | undefined;
  try {
    for await (const { task, piece, rows, isLast } of readAhead(readPortions(tasks, arrangement))) {
      // When writing is the slow part, as with a full cache, reading further would only fill the spool.
      await changed.until(() => encoding.pendingCount + syncing.pendingCount < ENCODES_AT_ONCE);
      if (engine.signal.aborted) break;
      current ??= { writer: newWriter(task), groups: Promise.resolve(true) };
      current.groups = addGroup(current.writer, piece, await engine.submit(rows), current.groups);
      if (!isLast) continue;
      void commit(current.writer, current.groups);
      current = undefined;
    }
    engine.flush();
  } catch (error) {
    engine.stop(error);
  }
  if (current)
    void commit(
      current.writer,
      current.groups.then(() => false),
    );
  await changed.until(() => open === 0);
  return written;
}
