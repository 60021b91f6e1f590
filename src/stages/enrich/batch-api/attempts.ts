// What the journal says of each input, in a temporary store, so that memory stays flat however many are in batches.

import { lookUpAll } from '../../../cache/answer-store.js';
import { SegmentStore } from '../../../cache/segment-store.js';
import { bytesAsText } from '../../../common/text.js';
import type { Attempt, Attempts } from '../../../engine/attempts.js';
import type { Job } from '../../../job/job.js';
import { remove } from '../../../storage/files.js';
import { BatchJournal, type JobPlace, type Outcome } from './journal.js';

const SUBMITTED: Attempt = { state: 'submitted' };
const NOTHING = new Uint8Array();
/** The store gives the newest for a key, and takes times that are closer than a second for one. */
const STEP_MS = 10_000;

export type OpenAttempts = Attempts & { close(): Promise<void> };

export async function loadAttempts(journal: BatchJournal, job: Job): Promise<OpenAttempts> {
  const folder = await job.scratch();
  const store = await SegmentStore.open({ root: folder, home: folder, namespace: journal.namespace });
  const close = (): Promise<void> => store.close().then(() => remove(folder));
  let time = 0;
  const save = (outcomes: readonly Outcome[]): Promise<void> =>
    store.save(
      outcomes.map(([digest]) => ({ digest })),
      outcomes.map(([, attempt]) => (attempt === SUBMITTED ? NOTHING : Buffer.from(JSON.stringify(attempt)))),
      STEP_MS * ++time,
    );
  try {
    for await (const outcomes of journal.readOutcomes()) await save(outcomes);
    for (const record of journal.open)
      await save((await journal.readDigests(record)).map((digest) => [digest, SUBMITTED]));
  } catch (error) {
    await close();
    throw error;
  }
  return {
    async lookUp(keys) {
      const attempts: Array<Attempt | undefined> = [];
      const wanted = time > 0 ? keys.map((key) => ({ key })) : [];
      for await (const found of lookUpAll(store, wanted, 0))
        for (const [, hit] of found)
          attempts.push(hit && (hit.answer.length > 0 ? JSON.parse(bytesAsText(hit.answer)) : SUBMITTED));
      return attempts;
    },
    close,
  };
}

/** For a dry run, which asks the provider nothing. */
export async function withAttempts<T>(place: JobPlace, use: (attempts?: Attempts) => Promise<T>): Promise<T> {
  const journal = place.job.plugin.batchApi && (await BatchJournal.open(place));
  if (!journal?.isInUse(place.job)) return use();
  const attempts = await loadAttempts(journal, place.job);
  return use(attempts).finally(() => attempts.close());
}
