// An answer that runs into --max-tokens is billed in full and fails its row, and most likely will the next time too.

import { type BucketlineError, failure, tryOr } from '../../common/errors.js';
import { formatCount, plural } from '../../common/format.js';
import { readFileMeta } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { Job } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import { shardStateFolder } from '../../job/state-paths.js';
import { putFile, readText } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { nameOf } from '../../table/columns.js';
import { columnReader } from '../../table/values.js';

/** Fewer could be chance. */
const MIN_CUT_OFF = 20;

const pathOf = ({ stateFolder, job }: EnrichPlan): string =>
  join(shardStateFolder(stateFolder, job), `cut-off-${job.untypedId}.json`);

/** The error that stops a job in which most answers are cut off, unless `--max-failed` allows for that. */
export function explainCutOffs(
  job: Job,
  rows: number,
  { cutOff, whole }: { cutOff: number; whole: number },
): BucketlineError | undefined {
  const { error, remedy } = job.plugin.cutOff ?? {};
  const all = cutOff + whole;
  if (cutOff < MIN_CUT_OFF || cutOff <= whole || (rows * cutOff) / all <= job.options.maxFailed(rows)) return undefined;
  return failure(
    `${formatCount(cutOff)} of ${plural(all, 'row')} failed alike, and were billed: ${error}.`,
    `${remedy} Finished work is kept. To go on as it is, add --max-failed 100%.`,
  );
}

/** Those in the files that the run replaces. */
async function countInOutput({ job, tasks, previousTable }: EnrichPlan, error: string): Promise<number> {
  const table = previousTable && 'files' in previousTable && previousTable.stamp.failed > 0 ? previousTable.files : [];
  const buckets = tasks
    .flatMap(({ previous, stale }) => previous?.file ?? stale ?? [])
    .filter(({ stamp }) => stamp.failed > 0);
  let count = 0;
  for (const path of new Set([...table, ...buckets].map((file) => file.path))) {
    const part = await readFileMeta(path);
    const position = part.schema.columns.findIndex((column) => nameOf(column) === job.columns.errorColumn);
    for await (const batch of position < 0 ? [] : new TableReader(part.schema, [position]).batches([part])) {
      const errorAt = columnReader(batch, 0);
      for (let row = 0; row < batch.rows; row++) if ((errorAt(row) as string | null)?.startsWith(error)) count++;
    }
  }
  return count;
}

/** Call before anything is sent. */
export async function warnOfCutOffs(plan: EnrichPlan): Promise<void> {
  const { cutOff } = plan.job.plugin;
  if (!cutOff) return;
  const text = await readText(pathOf(plan));
  const stopped: { error?: string; rows?: number } = tryOr(() => JSON.parse(text ?? ''), {});
  const inOutput = await countInOutput(plan, cutOff.error).catch(() => 0);
  const rows = Math.max(inOutput, stopped.error === cutOff.error ? (stopped.rows ?? 0) : 0);
  if (rows > 0)
    plan.job.hooks.onWarning?.(
      `The last run had ${plural(rows, 'row')} with this error: ${cutOff.error}. The settings are the same, so asking again will likely pay for the same result. ${cutOff.remedy}`,
    );
}

/** For a run that leaves no output with a stamp. It never rejects. */
export async function recordCutOffs(plan: EnrichPlan, rows: number): Promise<void> {
  if (rows > 0)
    await putFile(pathOf(plan), JSON.stringify({ error: plan.job.plugin.cutOff?.error, rows })).catch(() => {});
}
