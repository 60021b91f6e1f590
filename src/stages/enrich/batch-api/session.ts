import type { AnswerStore } from '../../../cache/answer-store.js';
import type { BatchRecord } from '../../../job/batch-records.js';
import type { Job } from '../../../job/job.js';
import type { BatchCounts } from '../../../job/stats.js';
import type { BatchApi, BatchService } from '../../../plugins/providers/batch/batch-api.js';
import type { BatchBudget } from './batch-budget.js';
import type { BatchJournal } from './journal.js';

/** What one run's dealings with a batch API share. */
export interface BatchSession {
  job: Job;
  api: BatchApi;
  service: BatchService;
  journal: BatchJournal;
  budget: BatchBudget;
  store: AnswerStore;
  counts: BatchCounts;
  signal: AbortSignal;
}

/** For a batch that was never created. A file that cannot be deleted now is left for the next run. */
export async function discard({ service, journal, budget }: BatchSession, record: BatchRecord): Promise<void> {
  await budget.release(record);
  await journal.update(record, { collected: [] });
  await service.cleanUp(record).then(
    () => journal.remove(record),
    () => {},
  );
}
