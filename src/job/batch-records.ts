// The record of each batch at a provider, kept beside the output from before it is created until its answers are stored.

import * as z from 'zod/mini';
import { mapAll } from '../common/concurrent.js';
import { failure, tryOr } from '../common/errors.js';
import { list, readText } from '../storage/files.js';
import { displayPath, join } from '../storage/paths.js';

export const BATCHES_FOLDER = 'batches';

const recordShape = z.object({
  name: z.string(),
  /** Of its job's answers, and the job's label. */
  namespace: z.string(),
  job: z.string(),
  /** A hash of the settings that are not in the namespace, such as `--max-tokens`. */
  settings: z.string(),
  shard: z.object({ index: z.int(), count: z.int() }),
  createdAt: z.number(),
  inputs: z.int(),
  bytes: z.int(),
  /** Estimated: its own, and those of the batches that were open before it. */
  tokens: z.number(),
  tokensAhead: z.number(),
  maxCost: z.number(),
  /** Set just before the batch is created. */
  prepared: z.optional(z.string()),
  /** The provider's, once that is known. */
  id: z.optional(z.string()),
  /** The batches that might have been this one, and were not. */
  others: z.optional(z.array(z.string())),
  /** As the provider last gave them. */
  state: z.string(),
  done: z.optional(z.int()),
  /** Set when its answers are stored, and only these files are left to delete. */
  collected: z.optional(z.array(z.string())),
});

export type BatchRecord = z.infer<typeof recordShape>;

export const recordPath = (stateFolder: string, name: string, suffix = '.json'): string =>
  join(stateFolder, BATCHES_FOLDER, name + suffix);

/** Of every job, oldest first. */
export async function readBatchRecords(stateFolder: string): Promise<BatchRecord[]> {
  const names = (await list(join(stateFolder, BATCHES_FOLDER))).filter((name) => name.endsWith('.json'));
  const records = await mapAll(names, async (name) => {
    const path = recordPath(stateFolder, name, '');
    const text = await readText(path);
    const record = recordShape.safeParse(tryOr(() => JSON.parse(text ?? ''))).data;
    if (record || text === undefined) return record ?? [];
    throw failure(
      `${displayPath(path)} is damaged, and it was the record of a batch that may be paid for.`,
      'Restore it, or remove it to send those rows again.',
    );
  });
  return records.flat().sort((a, b) => a.createdAt - b.createdAt);
}
