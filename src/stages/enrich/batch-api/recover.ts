// Finds a batch whose creation was begun and never confirmed, because of a kill or a lost answer.

import { throwIfStopped } from '../../../common/errors.js';
import { sleep } from '../../../common/timers.js';
import type { BatchRecord } from '../../../job/batch-records.js';
import type { RemoteBatch } from '../../../plugins/providers/batch/protocol.js';
import { parseId } from './request-id.js';
import { type BatchSession, discard } from './session.js';

/** A provider may still be working on a request to create one. Only after this long does its absence from the list count. */
const SETTLE_MS = 10_000;
/** And longer for a batch that is sent in the request itself. */
const BYTES_A_MS = 2000;
const LONG_AGO_MS = 3_600_000;

async function holdsOurRequests({ service }: BatchSession, batch: RemoteBatch, name: string): Promise<boolean> {
  for await (const { id } of service.results(batch, () => false)) return parseId(id, name) !== undefined;
  return false;
}

/** `unsure` while a batch that may be ours has not ended, since only its results can show that. */
async function search(
  session: BatchSession,
  record: BatchRecord,
  prepared: string,
): Promise<RemoteBatch | 'unsure' | undefined> {
  const { service, journal } = session;
  const found = await service.find({ ...record, prepared });
  if (!service.isAnonymous) return found[0];
  const known = [...journal.records, ...journal.foreign].map(({ id }) => id);
  const candidates = found.filter(({ id }) => !known.includes(id) && !record.others?.includes(id));
  for (const batch of candidates.filter(({ hasEnded }) => hasEnded)) {
    if (await holdsOurRequests(session, batch, record.name)) return batch;
    await journal.update(record, { others: [...(record.others ?? []), batch.id] });
  }
  return candidates.some(({ hasEnded }) => !hasEnded) ? 'unsure' : undefined;
}

/** Gives the record its id, or removes it if there is no such batch. Resolves to whether its inputs may be in one. */
export async function recover(session: BatchSession, record: BatchRecord): Promise<boolean> {
  const { service, journal, signal } = session;
  const { prepared } = record;
  let found = prepared === undefined ? undefined : await search(session, record, prepared);
  if (prepared !== undefined && !found && Date.now() - record.createdAt < LONG_AGO_MS) {
    await sleep(SETTLE_MS + (service.isAnonymous ? record.bytes / BYTES_A_MS : 0), signal);
    throwIfStopped(signal);
    found = await search(session, record, prepared);
  }
  if (!found) await discard(session, record);
  else
    await journal.update(record, found === 'unsure' ? { state: 'unconfirmed' } : { id: found.id, state: found.state });
  return found !== undefined;
}
