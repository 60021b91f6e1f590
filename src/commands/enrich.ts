import { sum } from '../common/collections.js';
import { type Summary, usageError } from '../common/errors.js';
import { parseOptions } from '../common/options.js';
import { checkOutputFolder } from '../dataset/check-output.js';
import { type Dataset, readManifest } from '../dataset/dataset.js';
import { WORK_BUCKET_COLUMN } from '../dataset/file-output.js';
import { openInputs } from '../dataset/inputs.js';
import { type Manifest, STATE_FOLDER } from '../dataset/manifest.js';
import { openBuckets } from '../dataset/open-buckets.js';
import type { ReadOptions } from '../dataset/read-files.js';
import { withCommandContext } from '../job/context.js';
import { applyRefresh, type Job, type JobSpec, priorJobs } from '../job/job.js';
import { chooseLegacyJob } from '../job/legacy-identity.js';
import { OTHER_JOB, type PreviousTable, planEnrichment } from '../job/plan.js';
import { defineJob, pluginOptions, withJob } from '../job/resolve.js';
import { RunStats, throwIfTooManyFailed } from '../job/stats.js';
import { bucketizeOptions, enrichOptions } from '../options.js';
import { evenRanges } from '../stages/bucketize/even-ranges.js';
import { estimateEnrichment } from '../stages/enrich/dry-run.js';
import { bucketNumberOf } from '../stages/enrich/groups.js';
import { localRunner } from '../stages/enrich/shard-runner.js';
import { withWholeGroups } from '../stages/enrich/whole-groups.js';
import { stat } from '../storage/files.js';
import { displayPath, join, resolve, withoutLastSlash } from '../storage/paths.js';
import type { WorkContext } from '../storage/scratch.js';
import { findClash, nameOf } from '../table/columns.js';
import { flagsOfCall, inputOf, parseCallOptions } from './call-options.js';

const answersFor = (manifest: Manifest, job: Job): boolean =>
  [job.untypedId, ...priorJobs(job)].includes(manifest.inferred?.job ?? manifest.job);

async function describeOtherJob(job: Job, output: string): Promise<PreviousTable | undefined> {
  const manifest = await readManifest(output, { toReplace: true });
  if (manifest?.steps.at(-1)?.command !== 'enrich' || answersFor(manifest, job)) return undefined;
  return { name: displayPath(output), problem: OTHER_JOB };
}

/** Those that can answer for the job. One that cannot is no error, since a job's first night has none. */
async function findPreviousFolders(job: Job, named: readonly string[], output: string): Promise<string[]> {
  if (named.length > 0 && job.options.everyRow)
    throw usageError('--previous-output cannot be used with --every-row.', 'Keep one -o for all runs of this job.');
  const folders = new Set<string>();
  for (const path of named) {
    const folder = withoutLastSlash(resolve('.', path));
    if (folder === withoutLastSlash(resolve('.', output))) continue;
    const manifest = await readManifest(folder, { toReplace: true });
    if (manifest && answersFor(manifest, job)) folders.add(folder);
    else {
      const problem = manifest ? OTHER_JOB : 'it is not a folder that `enrich` wrote';
      job.hooks.onWarning?.(`The answers in ${displayPath(path)} cannot be used again: ${problem}.`);
    }
  }
  return [...folders];
}

/** A folder has its buckets, and a file is cut into row ranges. */
async function openInput(path: string, output: string, reading: ReadOptions, work: WorkContext): Promise<Dataset> {
  if ((await stat(path))?.kind !== 'file') return openBuckets(path, reading, work);
  const table = await openInputs([path], reading, work);
  const bucketColumn = findClash(table.schema.columns, 'bucket') < 0 ? 'bucket' : WORK_BUCKET_COLUMN;
  const ranges = evenRanges(table, parseOptions(bucketizeOptions, { output, bucketColumn }));
  return { ...ranges, folder: path, steps: [{ command: 'read', files: await table.files() }] };
}

/** Adds a plugin's columns to a folder of buckets, or to one shard of it. */
export async function enrich(
  plugin: JobSpec['plugin'],
  given: { input: unknown },
  runner = localRunner,
): Promise<Summary> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(enrichOptions, given, ['input', ...Object.keys(pluginOptions(plugin))]);
  const { shard, compression, dryRun, overwrite } = options;
  if (options.output === undefined && !dryRun)
    throw usageError('--output is missing.', 'Give it: the folder to write the buckets to.');
  if (!runner.isLocal && shard.count > 1)
    throw usageError('--shard has no use with --spark, which runs every shard.', 'Leave one of them out.');

  return withCommandContext(options.maxTime, hooks, async (context) => {
    const work = { ...context.hooks, scratch: context.scratch };
    const output = options.output ?? (await context.scratch());
    const defersCopies = !runner.isLocal && !dryRun;
    const opened = await openInput(inputOf(given), output, { ...options, defersCopies }, work);
    const names = opened.schema.columns.map(nameOf);
    const numbers = bucketNumberOf(opened);
    const spec: JobSpec = {
      plugin,
      flags: flagsOfCall(given),
      shard,
      compression,
      rowColumns: names.filter((name) => name !== numbers),
      keptColumns: names,
      partitionColumns: opened.partitions.map(({ column }) => nameOf(column)),
      isNumbered: numbers !== undefined || opened.partitions.length === 0,
    };
    const definition = await defineJob(spec, opened.schema.columns, context.hooks);
    await checkOutputFolder({ output, overwrite }, [opened.folder]);
    const stateFolder = join(output, STATE_FOLDER);

    async function enrichBuckets(job: Job, input: Dataset): Promise<Summary> {
      const own = input.buckets.filter((_, index) => index % shard.count === shard.index);
      const rows = sum(own, ({ entry }) => entry.rows);
      const stats = new RunStats(job, started, rows);
      const earlier = {
        previousTable: await describeOtherJob(job, output),
        previousFolders: await findPreviousFolders(job, options.previousOutput ?? [], output),
      };
      if (dryRun)
        return estimateEnrichment(
          await planEnrichment(await applyRefresh(job, stateFolder), input, output, earlier),
          stats,
        );
      return stats.withSummary(async () => {
        await runner.run({ job, input, destination: { output, overwrite }, stats, ...earlier });
        throwIfTooManyFailed(stats.summary, job, output);
      });
    }
    return withJob(definition, context, async (loaded) => {
      const job = await chooseLegacyJob(loaded, output);
      const reading = { type: options.type, tableVersion: options.tableVersion };
      return withWholeGroups({ job, input: opened, reading, output, runner }, (input) => enrichBuckets(job, input));
    });
  });
}
