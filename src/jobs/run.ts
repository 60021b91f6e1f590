import { BucketlineError, failure, type Summary } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import { type Dataset, openFinished } from '../dataset/dataset.js';
import { choiceOf } from '../dataset/delta/sources.js';
import { combineStamps, inputRowsOf, isCurrent, newStamp, type Stamp } from '../dataset/format.js';
import { bucketsInPlace } from '../dataset/in-place.js';
import { type InputTable, outlineInputs } from '../dataset/inputs.js';
import type { Lease } from '../dataset/lease.js';
import { WORK, WORK_BUCKET_COLUMN } from '../dataset/output-file.js';
import { OutputFolder } from '../dataset/output-folder.js';
import { withIndexColumn, withIndexFor } from '../dataset/range-index.js';
import { endRefresh } from '../dataset/refresh.js';
import type { Scratch } from '../dataset/scratch.js';
import type { Plugin } from '../engine/plugin.js';
import { describe, remove } from '../storage/files.js';
import { join } from '../storage/paths.js';
import { findColumns, nameOf } from '../table/columns.js';
import { targetOf } from '../table/output/formats.js';
import { type BucketizeSettings, planBuckets, withNeededIndex } from './bucketize/plan.js';
import { bucketizeTable, sourceOf } from './bucketize.js';
import type { Assignment, Crew } from './enrich/crew.js';
import { dryRun } from './enrich/dry-run.js';
import { enrichDataset } from './enrich/enrich-dataset.js';
import { resumeFormerJob } from './enrich/former-identity.js';
import { bucketsForTable } from './enrich/groups.js';
import { adoptType, applyRefresh, choosePlugin, isTypeOpen, type Job, withJob } from './enrich/job.js';
import { arrange, planLayout } from './enrich/layout.js';
import { withResources } from './enrich/resources.js';
import { Account, checkFailedRows } from './enrich/summary.js';
import { joinColumns } from './merge/columns.js';
import { type EarlierOutput, type Output, openOutput } from './merge/output.js';
import { bucketOptions, rowOptions, runOptions } from './options.js';
import { inputsOf, readRequest } from './request.js';

/** One `run`: bucketize, enrich and merge through a work folder, skipping whatever is already there. */
interface Run {
  /** Its rows cannot be read, as those of a Delta table are not fetched until there is work to do. */
  table: InputTable;
  whole(): Promise<InputTable>;
  bucketing: BucketizeSettings;
  /** The input itself serves as the buckets. */
  isInPlace: boolean;
  job: Job;
  /** The columns of the enriched buckets that the output leaves out. */
  drop: string[];
  output: Output;
  account: Account;
  scratch: Scratch;
  /** Has other machines enrich the buckets. */
  delegate?(assignment: Omit<Assignment, 'plugin' | 'given' | 'subject'>): Promise<void>;
}

/** The stamp's name for the job. */
const idOf = ({ job, drop }: Pick<Run, 'job' | 'drop'>): string => hashValue(['run', job.id, drop]);

async function bucketize(run: Run, output: string): Promise<Dataset> {
  const { bucketing, job, scratch } = run;
  const table = await run.whole();
  if (run.isInPlace) {
    // Such buckets end where row groups do, and two copies of a Delta table may differ in that.
    const id = table.formats.includes('delta') ? hashValue([table.id, table.parts.map((part) => part.id)]) : table.id;
    return bucketsInPlace({ ...table, id });
  }
  const { stamp } = (await run.output.earlier()) ?? {};
  const coding = stamp?.job === idOf(run) ? (stamp.coding ?? 1) : undefined;
  await bucketizeTable(table, { ...bucketing, output, overwrite: true }, { ...job.hooks, scratch, coding });
  return openFinished(output);
}

/** The output, if it is this job's, for the same input or else the same buckets, with answers that are young enough. */
async function earlierOutput(run: Run, buckets?: Dataset): Promise<EarlierOutput | undefined> {
  const file = await run.output.earlier();
  const hasSameRows = (stamp: Stamp): boolean =>
    buckets ? stamp.input === buckets.origin : stamp.source === sourceOf(run.table, run.bucketing);
  const { inferred } = file?.stamp ?? {};
  if (file && inferred?.job === run.job.openId && hasSameRows(file.stamp) && isTypeOpen(run.job))
    adoptType(run.job, inferred.type);
  const fits =
    file?.stamp.job === idOf(run) && hasSameRows(file.stamp) && isCurrent(file.stamp, run.job.settings.notBefore);
  return fits ? file : undefined;
}

/** Before anything is paid for, refuses columns that the output would. */
async function checkColumns({ output, job, drop }: Run, buckets: Dataset): Promise<void> {
  if (!output.checkColumns) return;
  const { schema, partitions, added } = await arrange(job.layout, buckets);
  const columns = [...schema.columns];
  const placeOf = ({ position }: { position?: number }): number => position ?? Number.MAX_SAFE_INTEGER;
  for (const partition of partitions.toSorted((a, b) => placeOf(a) - placeOf(b)))
    columns.splice(placeOf(partition), 0, partition.column);
  const isOpen = isTypeOpen(job);
  const known = columns.filter((column) => !drop.includes(nameOf(column)) && !(isOpen && added.includes(column)));
  output.checkColumns(known, !isOpen);
}

/** Whether an append has nothing to add. If so, its rows are counted. */
function isAppended({ output, account }: Run): boolean {
  if (!output.isAppended()) return false;
  account.addFinished(newStamp({ job: '', input: '', rows: account.rows }));
  return true;
}

/** Rows that were appended stay as they are, so too many failed ones hold all of them back. */
function checkBeforeAppend({ account, job, output }: Run): void {
  try {
    checkFailedRows(account.summary, job, output.target.output);
  } catch (error) {
    if (!(error instanceof BucketlineError)) throw error;
    throw failure(`Nothing was appended: ${error.message}`, error.remedy);
  }
}

/** The buckets go to a temporary folder, so that the count is exactly that of a real run. */
async function forecast(run: Run): Promise<Summary> {
  const { job, output, account, scratch } = run;
  const nothing = (): Summary => ({ ...account.summary, dryRun: true, estimatedSeconds: null });
  if (isAppended(run)) return nothing();
  await applyRefresh(job, output.workFolder);
  const known = await earlierOutput(run);
  if (!known?.file && isFinished(run, known)) return nothing();
  const buckets = await bucketize(run, await scratch());
  const earlier = await earlierOutput(run, buckets);
  if (!earlier?.file && isFinished(run, earlier)) return nothing();
  await checkColumns(run, buckets);
  return dryRun(buckets, join(output.workFolder, WORK.enriched), job, account, earlier?.file);
}

/** Whether the earlier output leaves nothing to do. If so, its rows are counted. */
function isFinished({ account }: Run, file: EarlierOutput | undefined): boolean {
  if (file?.stamp.failed !== 0) return false;
  account.rows = inputRowsOf(file.stamp);
  account.addFinished(file.stamp);
  return true;
}

async function bringUpToDate(run: Run, lease: Lease): Promise<void> {
  const { job, output, account } = run;
  if (isAppended(run) || isFinished(run, await earlierOutput(run))) return;
  const buckets = await bucketize(run, join(output.workFolder, WORK.buckets));
  // An input that was only touched or copied has the same buckets.
  const merged = await earlierOutput(run, buckets);
  if (isFinished(run, merged)) return;
  await checkColumns(run, buckets);

  const path = join(output.workFolder, WORK.enriched);
  const destination = { output: path, overwrite: true };
  const enrichment = { job, account, merged: merged?.file };
  if (run.delegate) await run.delegate({ ...enrichment, input: buckets, destination, isRefreshApplied: true });
  else {
    const folder = await OutputFolder.take(destination, { job: job.id, shard: job.shard });
    await enrichDataset(buckets, folder, enrichment).finally(() => folder.release());
  }
  if (output.target.append) checkBeforeAppend(run);

  const enriched = await openFinished(path);
  const stamp = combineStamps(enriched.stamps, {
    job: idOf(run),
    input: buckets.origin,
    source: sourceOf(run.table, run.bucketing),
    coding: buckets.coding,
    inferred: job.inferred,
  });
  await output.write(lease, joinColumns([withIndexFor(output.target.format, enriched)], run.drop), stamp);
}

async function execute(run: Run): Promise<void> {
  const { job, output, account } = run;
  // With nothing to do and nothing to clean up, nothing is written, not even a lease.
  const isClean = !job.options.refresh && !(await describe(output.workFolder));
  if (isClean && (isAppended(run) || isFinished(run, await earlierOutput(run)))) return;
  await output.withLease(async (lease) => {
    await applyRefresh(job, output.workFolder, lease);
    await bringUpToDate(run, lease);
    await endRefresh(output.workFolder, job.shard);
    checkFailedRows(account.summary, job, output.target.output);
    // A file gives its good rows back when the failed ones are tried again. For a Delta table the work files do.
    if (output.target.format === 'delta' && !output.target.append && account.summary.failed > 0) return;
    for (const name of Object.values(WORK)) await remove(join(output.workFolder, name));
  });
}

export async function run(plugin: string | Plugin, given: { input: unknown }, crew?: Crew): Promise<Summary> {
  const started = performance.now();
  const choice = choosePlugin(plugin);
  const { options, hooks } = readRequest(runOptions, given, ['input', ...Object.keys(choice.options)]);
  const target = targetOf(options);

  return withResources(options.maxTime, hooks, async ({ scratch, ...timed }) => {
    const input = await outlineInputs(inputsOf(given), { ...options, head: 0 }, scratch, timed.hooks);
    const { columns } = withIndexColumn(input.table).schema;
    const named = (names: string[], flag: string) =>
      findColumns(columns, names, flag).map((position) => columns[position]);
    // A plugin gets a range index only by its name, so that its inputs do not depend on --limit or on other files.
    const rowColumns = options.columns
      ? named(options.columns, '--columns')
      : columns.filter((each) => !each.isRangeIndex);
    const inFolders = named(options.partitionBy ?? [], '--partition-by');
    const subject = { columns, rowColumns, isNumbered: !options.partitionBy };
    const plan = await choice.plan(given, subject, options, timed.hooks);
    const table = withNeededIndex(input.table, options, plan.reads);
    const whole = table === input.table ? input.whole : async () => table;
    const indexes = table.schema.columns.filter((each) => each.isRangeIndex).map(nameOf);
    const kept = [...new Set([...rowColumns, ...named(indexes, '--columns')])];
    const layout = planLayout(plan, options, kept, inFolders);
    // The plugin may read columns that --columns leaves out. They travel in the buckets and go no further.
    const passing = layout.reads.filter((name) => !kept.map(nameOf).includes(name));
    layout.drops.push(...passing);
    const drop = options.partitionBy
      ? inFolders.filter((column) => !kept.includes(column)).map(nameOf)
      : [WORK_BUCKET_COLUMN];

    // Only Parquet output is made of the work files' own chunks, so only it decides their compression.
    const compression = target.format === 'parquet' || target.format === 'delta' ? target.compression : undefined;
    const noText = { text: undefined, separator: '', maxChars: undefined };
    const bucketing = {
      ...options,
      ...noText,
      ...(plan.table && bucketsForTable(table, options, plan.table.groupBy, hooks)),
      compression,
      columns: options.columns && [...kept.map(nameOf), ...passing],
      bucketColumn: WORK_BUCKET_COLUMN,
    };
    // For its checks, which should come before a model is downloaded.
    planBuckets(table.schema, bucketing);
    const output = await openOutput(target, {
      overwrite: options.overwrite,
      roots: table.roots,
      sources: async () => ({ files: await table.files(), choice: choiceOf([options]) }),
      scratch,
      hooks: timed.hooks,
    });

    return withJob(
      plan,
      { ...timed, layout, options: { ...options, compression }, shard: { index: 0, count: 1 } },
      async (fresh) => {
        const job = await resumeFormerJob(fresh, join(output.workFolder, WORK.enriched), async (former) => {
          const { stamp } = (await output.earlier()) ?? {};
          return stamp?.job === idOf({ job: former, drop }) || stamp?.inferred?.job === former.openId
            ? stamp
            : undefined;
        });
        const account = new Account(job, started);
        account.rows = Math.min(table.rows, options.limit ?? table.rows);
        const isInPlace =
          !crew &&
          !!plan.takesAnyBuckets &&
          Object.keys({ ...rowOptions, ...bucketOptions }).every(
            (key) => options[key as keyof typeof options] === undefined,
          );
        const steps: Run = { table, whole, bucketing, isInPlace, job, drop, output, account, scratch };
        if (crew) steps.delegate = (work) => crew.enrich({ ...work, plugin: plugin as string, given, subject });
        return options.dryRun ? forecast(steps) : account.keep(() => execute(steps));
      },
    );
  });
}
