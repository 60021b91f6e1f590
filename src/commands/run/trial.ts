// A run with `--limit` or `--sample`, and others that give far fewer rows than the last.

import type { Summary } from '../../common/errors.js';
import { formatBytes, plural } from '../../common/format.js';
import { batchLimits } from '../../engine/settings.js';
import { STDOUT } from '../../formats/output-formats.js';
import type { Job } from '../../job/job.js';
import { type RunStats, roundCost } from '../../job/stats.js';
import { selectRows } from '../../stages/bucketize/select.js';
import { stat } from '../../storage/files.js';
import type { ResolvedRun } from './resolve.js';

const MUCH_LARGER = 4;
/** What `--concurrency auto` reaches within seconds, if the service lets it. */
const USUAL_CONCURRENCY = 64;
/** In less time than this, local work is mostly the loading of its model or code. */
const MIN_LOCAL_SECONDS = 5;

export const isTrial = ({ bucketing }: ResolvedRun): boolean => (bucketing.limit ?? bucketing.sample) !== undefined;

/** Call before the run, and what it resolves to after the output is written. Only Parquet can say its rows beforehand. */
export async function warnOfReplacing(
  run: ResolvedRun,
  { hooks, spec }: Job,
): Promise<(rows: number) => Promise<void>> {
  const { output, append } = run.output.target;
  const advice = 'A trial needs no -o.';
  if (output === STDOUT || append) return async () => {};
  const { stamp } = (await run.output.readPrevious()) ?? {};
  const isComparable = spec.chunkColumn === undefined && stamp?.inputRows === undefined;
  if (isTrial(run) && stamp && isComparable && stamp.rows > MUCH_LARGER * run.rows) {
    hooks.onWarning?.(
      `This trial of ${plural(run.rows, 'row')} replaces ${output}, which has ${plural(stamp.rows, 'row')}. ${advice}`,
    );
    return async () => {};
  }
  const sizeOf = async (): Promise<number> => (await stat(output))?.size ?? 0;
  const before = stamp ? (stamp.inputRows ?? stamp.rows) : await sizeOf();
  return async (rows) => {
    if (before <= MUCH_LARGER * (stamp ? rows : await sizeOf())) return;
    const what = `replaced ${output}, which had ${stamp ? plural(before, 'row') : formatBytes(before)}`;
    const given = run.table.rows;
    if (isTrial(run) && given > 0) hooks.onWarning?.(`This trial has ${what}. ${advice}`);
    // A nightly job may well choose few rows one day, and that is no reason for a mail.
    else if (run.bucketing.where !== undefined && given > 0)
      hooks.onNote?.(`The rows that --where chose have ${what}. A run without it writes all.`);
    else if (!stamp || before > MUCH_LARGER * given)
      hooks.onWarning?.(`An input of ${plural(given, 'row')} has ${what}. --min-rows refuses one that is too short.`);
  };
}

async function countAllRows(run: ResolvedRun, { hooks }: Job): Promise<number> {
  const { where, distinctOn } = run.bucketing;
  if ((where ?? distinctOn) === undefined) return run.table.rows;
  const context = { signal: hooks.signal, scratch: await run.scratch() };
  return (await selectRows(await run.openTable(), { where, distinctOn }, context)).rows;
}

/** `scale` is the inputs of the whole table for each that the trial sent. */
function projectSeconds({ plugin, settings }: Job, { summary, control }: RunStats, scale: number): number | null {
  if (plugin.local || plugin.vectorized) return summary.seconds < MIN_LOCAL_SECONDS ? null : summary.seconds * scale;
  if (!control?.quotas || control.stats.answered === 0) return null;
  const { quotas, stats } = control;
  const [inputs, tokens] = [summary.enriched * scale, summary.tokens * scale];
  const limits = batchLimits(plugin, settings.batchSize, quotas);
  const requests = Math.max(1, inputs / limits.inputs, tokens / limits.tokens);
  const rounds = Math.ceil(requests / (settings.concurrency === 'auto' ? USUAL_CONCURRENCY : settings.concurrency));
  return Math.max(
    (rounds * stats.answeredMs) / stats.answered / 1000,
    requests / quotas.requests,
    tokens / quotas.tokens,
  );
}

/** What all rows would take if they are like those that were sent, and none is repeated or stored. */
export async function projectWholeTable(run: ResolvedRun, job: Job, stats: RunStats): Promise<Summary['wholeTable']> {
  const { enriched, skipped, pending, cost, rows: made } = stats.summary;
  if (!isTrial(run) || enriched === 0 || pending > 0) return undefined;
  // A cluster's driver reads no rows to count them.
  if (!run.runner.isLocal && (run.bucketing.where ?? run.bucketing.distinctOn) !== undefined) return undefined;
  const rows = await countAllRows(run, job);
  if (rows <= run.rows) return undefined;
  const scale = ((made - skipped) / enriched) * (rows / run.rows);
  const seconds = projectSeconds(job, stats, scale);
  return { rows, cost: cost && roundCost(cost * scale), seconds: seconds && Math.ceil(seconds) };
}
