import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Summary } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Parsed } from '../common/options.js';
import { type FinishedDataset, openFinished, readStamped, type Stamped } from '../dataset/dataset.js';
import { combineStamps } from '../dataset/format.js';
import { checkOutputFile } from '../dataset/guards.js';
import type { Lease } from '../dataset/lease.js';
import { leaseOutputFile, locateOutputFile, WORK } from '../dataset/output-file.js';
import { OutputFolder } from '../dataset/output-folder.js';
import { endRefresh } from '../dataset/refresh.js';
import type { Plugin } from '../engine/plugin.js';
import { attempt } from '../storage/errors.js';
import { remove } from '../storage/files.js';
import { findColumns, nameOf } from '../table/columns.js';
import { schemaOf } from '../table/parquet/arrow-hints.js';
import { ParquetFile } from '../table/parquet/file.js';
import { bucketizeFile, sourceOf } from './bucketize.js';
import { withDeadline } from './enrich/deadline.js';
import { dryRun } from './enrich/dry-run.js';
import { enrichDataset } from './enrich/enrich-dataset.js';
import { applyRefresh, choosePlugin, type Job, withJob } from './enrich/job.js';
import { planLayout } from './enrich/layout.js';
import { Account, checkFailedRows } from './enrich/summary.js';
import { isCurrent } from './enrich/tasks.js';
import { writeMerged } from './merge.js';
import { type bucketizeOptions, runOptions } from './options.js';
import { inputOf, readRequest } from './request.js';

/** Never reaches the output, and is unlike any column that a table has. */
const BUCKET_COLUMN = 'bucketline_bucket';

/** One `run`: bucketize, enrich and merge through a work folder, skipping whatever is already there. */
class Run {
  readonly #file: ParquetFile;
  readonly #job: Job;
  readonly #account: Account;
  readonly #bucketing: Parsed<typeof bucketizeOptions>;
  readonly #path: string;
  readonly #workFolder: string;
  /** The stamp's name for the job. */
  readonly #id: string;

  constructor(
    file: ParquetFile,
    job: Job,
    account: Account,
    bucketing: Parsed<typeof bucketizeOptions>,
    place: { path: string; workFolder: string },
  ) {
    this.#file = file;
    this.#job = job;
    this.#account = account;
    this.#bucketing = bucketing;
    this.#path = place.path;
    this.#workFolder = place.workFolder;
    this.#id = hashValue(['run', job.id]);
    account.rows = Math.min(file.rows, bucketing.limit ?? file.rows);
  }

  /** The buckets go to the system's temporary folder, so that the count is exactly that of a real run. */
  async forecast(): Promise<Summary> {
    await applyRefresh(this.#job, this.#workFolder);
    const scratch = await attempt('create a folder in', tmpdir(), () => mkdtemp(join(tmpdir(), 'bucketline-')));
    try {
      const buckets = await this.#bucketize(scratch);
      const merged = await this.#earlierOutput(
        (stamp) => stamp.input === buckets.manifest.origin || stamp.source === this.#source,
      );
      return await dryRun(buckets, join(this.#workFolder, WORK.enriched), this.#job, this.#account, merged);
    } finally {
      await remove(scratch);
    }
  }

  async execute(): Promise<void> {
    const { output } = this.#bucketing;
    const lease = await leaseOutputFile(this.#workFolder, output);
    try {
      await applyRefresh(this.#job, this.#workFolder);
      await this.#bringUpToDate(lease);
      await endRefresh(this.#workFolder);
      checkFailedRows(this.#account.summary, this.#job, output);
      for (const name of Object.values(WORK)) await remove(join(this.#workFolder, name));
    } finally {
      await lease.release();
    }
  }

  get #source(): string {
    return sourceOf(this.#file, this.#bucketing);
  }

  async #bucketize(output: string): Promise<FinishedDataset> {
    await bucketizeFile(this.#file, { ...this.#bucketing, output, overwrite: true }, this.#job.hooks);
    return openFinished(output);
  }

  /** The output, if it is this job's, for the same rows, with answers that are young enough. */
  async #earlierOutput(hasSameRows: (stamp: Stamped['stamp']) => boolean): Promise<Stamped | undefined> {
    const file = await readStamped(this.#path);
    const fits =
      file?.stamp.job === this.#id && hasSameRows(file.stamp) && isCurrent(file.stamp, this.#job.settings.notBefore);
    return fits ? file : undefined;
  }

  async #bringUpToDate(lease: Lease): Promise<void> {
    const job = this.#job;
    const account = this.#account;
    let merged = await this.#earlierOutput((stamp) => stamp.source === this.#source);
    if (merged?.stamp.failed === 0) return account.addFinished(merged.stamp);

    const buckets = await this.#bucketize(join(this.#workFolder, WORK.buckets));
    const { origin } = buckets.manifest;
    // A file that was only touched or copied has the same buckets.
    merged ??= await this.#earlierOutput((stamp) => stamp.input === origin);
    if (merged?.stamp.failed === 0) return account.addFinished(merged.stamp);

    const output = join(this.#workFolder, WORK.enriched);
    const folder = await OutputFolder.take({ output, overwrite: true }, { job: job.id, shard: job.shard });
    await enrichDataset(buckets, folder, { job, account, merged }).finally(() => folder.release());

    const enriched = await openFinished(output);
    const stamps = enriched.buckets.map((bucket) => bucket.file.stamp);
    const stamp = combineStamps(stamps, { job: this.#id, input: origin, source: this.#source });
    await writeMerged(enriched, { path: this.#path, lease, drop: [BUCKET_COLUMN], stamp }, job.hooks);
  }
}

export async function run(plugin: string | Plugin, given: { input: unknown }): Promise<Summary> {
  const started = performance.now();
  const choice = choosePlugin(plugin);
  const { options, hooks } = readRequest(runOptions, given, ['input', ...Object.keys(choice.options)]);

  return withDeadline(options.maxTime, hooks, (timed) =>
    ParquetFile.with(inputOf(given), async (file) => {
      const { columns } = schemaOf(file.footer);
      const kept = options.columns
        ? findColumns(columns, options.columns, '--columns').map((at) => columns[at])
        : columns;
      const plan = await choice.plan(given, columns);
      const layout = planLayout(plan, options, kept, []);
      // The plugin may read columns that --columns leaves out. They travel in the buckets and go no further.
      const passing = layout.reads.filter((name) => !kept.map(nameOf).includes(name));
      layout.drops.push(...passing);
      const bucketing = {
        ...options,
        columns: options.columns && [...kept.map(nameOf), ...passing],
        bucketColumn: BUCKET_COLUMN,
        text: undefined,
        separator: '',
        maxChars: undefined,
      };
      await checkOutputFile(options, [file.source.path]);
      const place = await locateOutputFile(options.output);

      return withJob(plan, { ...timed, layout, options, shard: { index: 0, count: 1 } }, (job) => {
        const account = new Account(job, started);
        const steps = new Run(file, job, account, bucketing, place);
        return options.dryRun ? steps.forecast() : account.keep(() => steps.execute());
      });
    }),
  );
}
