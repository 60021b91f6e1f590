import { randomUUID } from 'node:crypto';
import { countRows } from '../../common/collections.js';
import { BucketlineError, messageOf, throwIfStopped, usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import { hashValue } from '../../common/hash.js';
import { ONLY_SHARD } from '../../common/option-types.js';
import { sleep } from '../../common/timers.js';
import type { OutputSpec } from '../../formats/output-formats.js';
import { list, remove, removeIfEmpty, stat, syncFolder, writeAtomically, writeIfAbsent } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { Column } from '../../table/columns.js';
import { checkOutputFolder } from '../check-output.js';
import { Lease } from '../lease.js';
import { STATE_FOLDER } from '../manifest.js';
import type { Sources } from '../sources.js';
import type { OutputRequest, PreviousOutput, TableContent, TableOutput } from '../table-output.js';
import { changesRows, decodePath } from './actions.js';
import { appendedAt } from './app-transactions.js';
import { isCheckpointDue, writeCheckpoint } from './checkpoint.js';
import { type Change, commitText, readOwnCommit } from './commit.js';
import { planConstraints } from './constraints.js';
import { DATA_FILE, type DataFile, removeDataFiles, writeDataFiles } from './data-files.js';
import { commitPath, LOG_FOLDER, type Log, listLog, readCommit, readSnapshot, type Snapshot } from './log.js';
import { partitionsOf } from './partition-values.js';
import { planSchema, type SchemaPlan } from './plan-schema.js';
import { type DeltaField, fieldsOf } from './schema.js';
import { warnOfLosses } from './warnings.js';
import { checkWritable } from './writer-features.js';

const MAX_TRIES = 50;
const OR_OVERWRITE = 'Add --append to add rows to it or --overwrite to replace them, or choose another --output.';

/** Only an append needs its sources before it writes. */
type DeltaRequest = OutputRequest & { appended?: Sources };

export class DeltaOutput implements TableOutput {
  readonly target: OutputSpec;
  readonly needsWorkFolderToRetry: boolean;
  readonly hasDataFiles = true;
  /** Inside the table, under a name that readers and VACUUM pass over. Appends of other inputs have others. */
  readonly workFolder: string;
  readonly #request: DeltaRequest;
  readonly #table: string;
  readonly #isAppend: boolean;
  #snapshot?: Snapshot;

  private constructor(request: DeltaRequest) {
    const { target, appended } = request;
    this.target = target;
    this.needsWorkFolderToRetry = !target.append;
    this.#request = request;
    this.#table = target.output;
    this.#isAppend = !!target.append;
    const name = appended
      ? `append-${hashValue([appended.files.map(({ id }) => id), appended.filterHash])}`
      : 'overwrite';
    this.workFolder = join(target.output, STATE_FOLDER, name);
  }

  /** Refuses a place that cannot take the table, or whose content would be lost. Nothing is changed. */
  static async open(request: OutputRequest): Promise<DeltaOutput> {
    const { output } = request.target;
    const appended = request.target.append ? await request.listSources() : undefined;
    if (((await stat(output))?.kind ?? 'folder') !== 'folder')
      throw usageError(`The output ${output} is a file, and a Delta table needs a folder.`, 'Choose another --output.');
    await checkOutputFolder({ output, overwrite: true }, request.roots);
    // Listed before the log is, since another writer may be making the table.
    const names = await list(output);
    const table = new DeltaOutput({ ...request, appended });
    await table.#refresh();
    const isForeign = (name: string): boolean =>
      !DATA_FILE.test(name) &&
      name !== STATE_FOLDER &&
      name !== LOG_FOLDER &&
      !(name.includes('=') && names.includes(LOG_FOLDER));
    if (!table.#snapshot && names.some(isForeign)) {
      // Not even with --overwrite: VACUUM would take them for old files of the table.
      throw usageError(
        `${output} is not a Delta table, and holds other files: ${formatList(names.filter(isForeign), 3)}.`,
        'Give an empty or new folder to --output.',
      );
    }
    return table;
  }

  /** The stamp of the table's rows, if they are all from one write of ours and are to be replaced. */
  async readPrevious(): Promise<PreviousOutput | undefined> {
    const own = this.#snapshot && !this.#isAppend ? await readOwnCommit(this.#snapshot) : undefined;
    if (!this.#snapshot || !own?.isWholeTable) return undefined;
    // Not the commit's own files, which OPTIMIZE may have replaced since.
    const { files } = this.#snapshot;
    const keys = partitionsOf(this.#snapshot);
    return {
      stamp: own.stamp,
      partitions: keys.map(({ partition }) => partition),
      files: files.map((file) => ({
        path: join(this.#table, decodePath(file.path)),
        values: keys.map(({ read }) => read(file).value),
      })),
    };
  }

  isAppended(): boolean {
    const { appended } = this.#request;
    const version = appended && appendedAt(this.#snapshot, appended);
    if (version !== undefined)
      this.#request.context.onNote?.(
        `${this.#table} has had this input since version ${version}, so nothing is added.`,
      );
    return version !== undefined;
  }

  checkColumns(columns: readonly Column[], isComplete: boolean): void {
    const fields = fieldsOf(columns);
    if (isComplete) planSchema(this.#snapshot, fields, this.target);
  }

  async withLease<T>(use: (lease: Lease) => Promise<T>): Promise<T> {
    const isNew = !(await stat(this.#table));
    const lease = await Lease.take(this.workFolder, this.#table, { job: '', shard: ONLY_SHARD });
    try {
      await this.#refresh();
      return await use(lease);
    } finally {
      await lease.release();
      await removeIfEmpty(join(this.#table, STATE_FOLDER));
      if (isNew) await removeIfEmpty(this.#table);
    }
  }

  /** Makes the rows the table's next version, or leaves it as it was. Resolves to false if an append adds nothing. */
  async write(lease: Lease, content: TableContent): Promise<boolean> {
    const { schema, stamp, writeElsewhere } = content;
    const sources = this.#request.appended ?? (await this.#request.listSources());
    const fields = fieldsOf(schema.columns);
    await this.#refresh();
    if (this.isAppended() || (this.#isAppend && this.#snapshot && stamp.rows === 0)) return false;
    const { partitionColumns, constraints } = planSchema(this.#snapshot, fields, this.target);
    const { context } = this.#request;
    warnOfLosses({ schema, fields, partitionColumns }, this.#snapshot, this.#request);

    const id = randomUUID();
    const { compression } = this.target;
    const spec = {
      table: this.#table,
      staging: lease.staging,
      commitId: id,
      partitionColumns,
      constraints,
      compression,
    };
    // Data files in a folder with no log would pass for a plain Parquet table.
    const marker = this.#snapshot ? undefined : join(this.#table, LOG_FOLDER, `.${id}.tmp`);
    const state = { mayHaveFiles: false, mayBeCommitted: false };
    async function expectFiles(): Promise<void> {
      if (marker && !state.mayHaveFiles) await writeAtomically(marker, '\n', lease.staging);
      state.mayHaveFiles = true;
    }
    try {
      if (writeElsewhere) await expectFiles();
      const files = await (writeElsewhere?.(spec) ?? writeDataFiles(content, spec, context, expectFiles));
      if (countRows(files) !== stamp.rows)
        throw new Error(`${this.#table} would get ${countRows(files)} rows in place of ${stamp.rows}.`);
      const change = { id, isAppend: this.#isAppend, files, partitionColumns, constraints, sources, stamp };
      const version = await this.#commit(lease, fields, change, state);
      if (version !== undefined) await this.#checkpoint(version, lease);
      return version !== undefined;
    } finally {
      if (state.mayHaveFiles && !state.mayBeCommitted) await removeDataFiles(spec).catch(() => {});
      if (marker) await remove(marker).catch(() => {});
      if (marker && !state.mayBeCommitted) await removeIfEmpty(join(this.#table, LOG_FOLDER));
      if (state.mayBeCommitted) await syncFolder(join(this.#table, LOG_FOLDER));
    }
  }

  /** Tries for the next version until it has one. Whatever another writer did first is judged afresh. Undefined if that appended the same. */
  async #commit(
    lease: Lease,
    fields: DeltaField[],
    change: Change,
    state: { mayBeCommitted: boolean },
  ): Promise<number | undefined> {
    for (let tries = 1; tries <= MAX_TRIES; tries++) {
      const plan = planSchema(this.#snapshot, fields, this.target);
      if (String(plan.partitionColumns) !== String(change.partitionColumns))
        throw this.#tryLater(`Another writer gave ${this.#table} other partitions.`);
      if (plan.constraints.some(({ sql }) => !change.constraints.some((met) => met.sql === sql)))
        throw this.#tryLater(`Another writer gave ${this.#table} a new constraint.`);
      this.#checkNulls(plan, change);
      throwIfStopped(this.#request.context.signal);
      await lease.confirm();
      const version = (this.#snapshot?.version ?? -1) + 1;
      const text = commitText(this.#snapshot, plan, change);
      // A write that fails may still have arrived, and so may one that is refused when it is sent again.
      state.mayBeCommitted = true;
      if (await writeIfAbsent(commitPath(this.#table, version), text, lease.staging)) return version;
      if ((await readCommit(this.#table, version)).some(({ commitInfo }) => commitInfo?.txnId === change.id))
        return version;
      state.mayBeCommitted = false;

      await sleep(Math.random() * Math.min(1000, 20 * tries));
      const snapshot = await this.#read();
      if (!this.#isAppend) await this.#refuseLostRows(version, snapshot?.version ?? version);
      await this.#adopt(snapshot);
      if (this.isAppended()) return undefined;
    }
    throw this.#tryLater(`Other writers took the next version of ${this.#table} ${MAX_TRIES} times in a row.`);
  }

  /** The rows are committed by now, so a failure is only a warning. */
  async #checkpoint(version: number, lease: Lease): Promise<void> {
    if (!this.#snapshot || !isCheckpointDue(this.#snapshot.metadata, version)) return;
    try {
      await writeCheckpoint(await readSnapshot((await listLog(this.#table)) as Log, version), lease.staging);
    } catch (error) {
      this.#request.context.onWarning?.(`Version ${version} of ${this.#table} has no checkpoint: ${messageOf(error)}`);
    }
  }

  /** Rows that were written while these were are not replaced unseen. */
  async #refuseLostRows(first: number, last: number): Promise<void> {
    for (let version = first; version <= last; version++) {
      if ((await readCommit(this.#table, version)).some(changesRows))
        throw this.#tryLater(`Another writer changed ${this.#table} in version ${version}, so it was not replaced.`);
    }
  }

  #tryLater(message: string): BucketlineError {
    return new BucketlineError('try-later', message, 'Run the same command again; finished work is kept.');
  }

  #checkNulls({ notNull }: SchemaPlan, { files }: Change): void {
    const isFull = (name: string, { partitionValues, fullColumns }: DataFile): boolean =>
      Object.hasOwn(partitionValues, name) ? partitionValues[name] !== null : fullColumns.includes(name);
    const name = notNull.find((each) => !files.every((file) => isFull(each, file)));
    if (name === undefined) return;
    throw new BucketlineError(
      'failed',
      `Column "${name}" of ${this.#table} is NOT NULL, and the new rows have nulls in it.`,
      'Leave those rows out with --where, or drop the constraint.',
    );
  }

  async #read(): Promise<Snapshot | undefined> {
    const log = await listLog(this.#table);
    if (log?.latest === undefined) return undefined;
    return log.latest === this.#snapshot?.version ? this.#snapshot : readSnapshot(log);
  }

  async #refresh(): Promise<void> {
    await this.#adopt(await this.#read());
  }

  async #adopt(snapshot: Snapshot | undefined): Promise<void> {
    const isKnown = snapshot === this.#snapshot;
    this.#snapshot = snapshot;
    if (!snapshot || isKnown) return;
    checkWritable(snapshot, this.#isAppend);
    // Only for its refusals, which need not wait for the new columns.
    planConstraints(snapshot, snapshot.metadata);
    if (this.#isAppend || this.#request.overwrite) return;
    const own = await readOwnCommit(snapshot);
    if (own?.isWholeTable) return;
    const what = own?.isAppend ? 'to which rows were appended' : 'whose present state bucketline did not write';
    throw usageError(`${this.#table} is a Delta table ${what}.`, OR_OVERWRITE);
  }
}
