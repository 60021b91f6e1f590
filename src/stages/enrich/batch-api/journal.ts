// What a job keeps beside its output while it goes through a batch API. docs/format.md describes the files.

import * as z from 'zod/mini';
import { cacheNamespace, type Digest, KEY_BYTES } from '../../../cache/keys.js';
import { failure, tryOr, usageError } from '../../../common/errors.js';
import { hashValue } from '../../../common/hash.js';
import type { Lease } from '../../../dataset/lease.js';
import type { Attempt } from '../../../engine/attempts.js';
import { BATCHES_FOLDER, type BatchRecord, readBatchRecords, recordPath } from '../../../job/batch-records.js';
import type { Job } from '../../../job/job.js';
import { shardStateFolder } from '../../../job/state-paths.js';
import {
  list,
  makeFolder,
  readBytes,
  readText,
  remove,
  removeIfEmpty,
  syncFolder,
  writeAtomically,
} from '../../../storage/files.js';
import { dirname, displayPath, join } from '../../../storage/paths.js';

const KEYS_SUFFIX = '.keys';

const amount = z.optional(z.number());
const stateShape = z.object({
  firstSubmittedAt: amount,
  queue: z.object({ batchTokens: amount, queueTokens: amount, statedTokens: amount }),
  /** The answers so far that were cut off and that were whole, under the settings with that hash. */
  lengths: z.optional(z.object({ settings: z.string(), cutOff: z.int(), whole: z.int() })),
});

/** It lasts until the output is written. */
export type BatchJobState = z.infer<typeof stateShape>;

export type Outcome = [digest: Digest, attempt: Attempt];

export interface JobPlace {
  job: Job;
  stateFolder: string;
}

export class BatchJournal {
  /** This job's and this shard's, oldest first. */
  records: BatchRecord[] = [];
  /** Those of other jobs with the same output. */
  foreign: BatchRecord[] = [];
  state: BatchJobState = { queue: {} };
  readonly namespace: string;
  readonly settings: string;
  readonly #stateFolder: string;
  readonly #jobFolder: string;
  readonly #lease?: Lease;

  private constructor({ job, stateFolder }: JobPlace, lease?: Lease) {
    this.namespace = cacheNamespace(job.plugin);
    this.settings = hashValue([job.plugin.batchApi?.requestSettings]);
    this.#stateFolder = stateFolder;
    this.#jobFolder = join(shardStateFolder(stateFolder, job), `batches-${this.namespace}`);
    this.#lease = lease;
  }

  /** Without a lease it is only read. */
  static async open(place: JobPlace, lease?: Lease): Promise<BatchJournal> {
    const journal = new BatchJournal(place, lease);
    const { shard } = place.job.spec;
    const all = await readBatchRecords(place.stateFolder);
    const ofJob = all.filter(({ namespace }) => namespace === journal.namespace);
    const count = ofJob.find((record) => record.shard.count !== shard.count)?.shard.count;
    if (count)
      throw usageError(
        `This job has open batches from a run with ${count > 1 ? `${count} shards` : 'no shards'}.`,
        `Finish it ${count > 1 ? `with --shard i/${count}` : 'without --shard or --spark'}.`,
      );
    journal.records = ofJob.filter((record) => record.shard.index === shard.index);
    journal.foreign = all.filter((record) => !ofJob.includes(record) && !record.collected);
    if (!journal.isInUse(place.job)) return journal;
    const text = await readText(join(journal.#jobFolder, 'state.json'));
    journal.state = stateShape.safeParse(tryOr(() => JSON.parse(text ?? ''))).data ?? journal.state;
    return journal;
  }

  /** The batches whose answers are still to come. */
  get open(): BatchRecord[] {
    return this.records.filter((record) => !record.collected);
  }

  isInUse({ plugin: { batchApi } }: Job): boolean {
    return !!batchApi && (batchApi.isOn || this.records.length > 0);
  }

  pathOf({ name }: BatchRecord): string {
    return displayPath(recordPath(this.#stateFolder, name));
  }

  /** The digests go first, so that no record is without them. */
  async add(record: BatchRecord, digests: readonly Digest[]): Promise<void> {
    await this.#write(recordPath(this.#stateFolder, record.name, KEYS_SUFFIX), [
      Buffer.from(digests.join(''), 'latin1'),
    ]);
    await this.update(record, {});
    this.records.push(record);
  }

  async update(record: BatchRecord, changes: Partial<BatchRecord>): Promise<void> {
    await this.#write(recordPath(this.#stateFolder, record.name), JSON.stringify({ ...record, ...changes }));
    Object.assign(record, changes);
  }

  async remove(record: BatchRecord): Promise<void> {
    for (const suffix of ['.json', KEYS_SUFFIX]) await remove(recordPath(this.#stateFolder, record.name, suffix));
    this.records = this.records.filter((each) => each !== record);
  }

  /** Removes what a kill has left of records. Only a run without shards can tell that no other is writing them. */
  async tidy({ spec }: Job): Promise<void> {
    const folder = join(this.#stateFolder, BATCHES_FOLDER);
    const names = spec.shard.count === 1 ? await list(folder) : [];
    for (const name of names)
      if (name.endsWith(KEYS_SUFFIX) && !names.includes(name.replace(KEYS_SUFFIX, '.json')))
        await remove(join(folder, name));
    if (spec.shard.count === 1) await removeIfEmpty(folder);
  }

  async readDigests(record: BatchRecord): Promise<Digest[]> {
    const path = recordPath(this.#stateFolder, record.name, KEYS_SUFFIX);
    const bytes = await readBytes(path);
    if (bytes?.length !== record.inputs * KEY_BYTES)
      throw failure(
        `${displayPath(path)} is missing or damaged, and it listed the rows of a batch that may be paid for.`,
        `Restore it, or remove ${this.pathOf(record)} to send those rows again.`,
      );
    return Array.from({ length: record.inputs }, (_, at) =>
      bytes.toString('latin1', at * KEY_BYTES, (at + 1) * KEY_BYTES),
    );
  }

  saveState(): Promise<void> {
    return this.#write(join(this.#jobFolder, 'state.json'), JSON.stringify(this.state));
  }

  /** What became of a batch's inputs that got no answer. It counts only under the same settings. */
  async saveOutcomes({ name, createdAt, settings }: BatchRecord, outcomes: readonly Outcome[]): Promise<void> {
    if (outcomes.length === 0) return;
    const text = JSON.stringify(
      outcomes.map(([digest, attempt]) => [Buffer.from(digest, 'latin1').toString('hex'), attempt]),
    );
    await this.#write(join(this.#jobFolder, `outcomes-${settings}-${createdAt}-${name}.json`), text);
  }

  /** A batch at a time, oldest first. */
  async *readOutcomes(): AsyncGenerator<Outcome[]> {
    const names = (await list(this.#jobFolder)).filter((name) => name.startsWith(`outcomes-${this.settings}-`));
    for (const name of names.sort()) {
      const text = await readText(join(this.#jobFolder, name));
      const stored: Outcome[] = tryOr(() => JSON.parse(text ?? ''), []);
      yield stored.map(([hex, attempt]) => [Buffer.from(hex, 'hex').toString('latin1'), attempt]);
    }
  }

  async #write(path: string, content: string | Uint8Array[]): Promise<void> {
    const lease = this.#lease as Lease;
    await lease.confirm();
    await makeFolder(dirname(path));
    await writeAtomically(path, content, lease.staging);
    await syncFolder(dirname(path));
  }
}
