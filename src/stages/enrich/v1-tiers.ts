// The answers that the first release stored, as tiers that are only read.

import { type AnswerSource, lookUpAll, readOnly } from '../../cache/answer-store.js';
import { cacheNamespace } from '../../cache/keys.js';
import { SegmentStore } from '../../cache/segment-store.js';
import { type Tier, TieredStore } from '../../cache/tiered-store.js';
import { ExportedAnswers } from '../../cache/v1/exported-answers.js';
import { collect } from '../../common/concurrent.js';
import { hashValue } from '../../common/hash.js';
import type { Job } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import { v1ExportFolder, v1File, v1UncachedFolder } from '../../job/state-paths.js';
import { stat } from '../../storage/files.js';
import { keysIn, readInput, rowsOf } from './read-input.js';

export async function sqliteTiers(folder: string, job: Job): Promise<Tier[]> {
  const sqliteFile = v1File(folder, job);
  if (!(await stat(sqliteFile).catch(() => undefined))) return [];
  async function open(): Promise<AnswerSource> {
    // For the blocks that are recovered, if the file is damaged.
    const root = await job.scratch();
    const namespace = cacheNamespace(job.plugin);
    return readOnly(await SegmentStore.open({ root, home: root, namespace, sqliteFile, warn: job.hooks.onWarning }));
  }
  return [{ open }];
}

async function exportedTiers({ job, stateFolder, tasks }: EnrichPlan): Promise<Tier[]> {
  let prefixes: Set<string> | undefined;
  const exported = await new ExportedAnswers(v1ExportFolder(stateFolder)).open((name) => {
    prefixes ??= new Set(tasks.map(({ entry }) => hashValue([cacheNamespace(job.plugin), entry.path, entry.input])));
    return prefixes.has(name.split('-')[0]);
  });
  return exported.hasAnswers ? [{ open: async () => exported }] : [];
}

/** That release knew the rows of `--every-row` by their positions. This gives their answers the keys of today. */
async function withRowIds(
  tiers: readonly Tier[],
  { job, tasks, schema }: EnrichPlan,
  rowIds: string,
): Promise<AnswerSource> {
  const old = await TieredStore.open(tiers);
  const rekeyed = await SegmentStore.openTemporary(await job.scratch());
  try {
    for await (const input of readInput(tasks, schema)) {
      const keyedRows = await collect(keysIn(job, await rowsOf(input, rowIds)));
      const keys = new Map(keyedRows.flat().map(({ index, key }) => [index, key]));
      for await (const keyed of keysIn(job, input.rows)) {
        for await (const found of lookUpAll(old, keyed, job.settings.notBefore)) {
          const saves = found.map(
            ([{ index }, hit]) => hit && rekeyed.save([keys.get(index) as string], [hit.answer], hit.answeredAt),
          );
          await Promise.all(saves);
        }
      }
    }
  } finally {
    await old.close();
  }
  return { ...readOnly(rekeyed), hasAnswers: old.hasAnswers };
}

/** What a stopped run left. It is removed when the job is done, so its answers are saved again. */
export async function stoppedRunTiers(plan: EnrichPlan, rowIds: string | undefined): Promise<Tier[]> {
  const { job, stateFolder } = plan;
  const tiers = [...(await sqliteTiers(v1UncachedFolder(stateFolder, job), job)), ...(await exportedTiers(plan))];
  const usable = rowIds && tiers.length > 0 ? [{ open: () => withRowIds(tiers, plan, rowIds) }] : tiers;
  return usable.map((tier) => ({ ...tier, promotes: !job.options.dryRun }));
}
