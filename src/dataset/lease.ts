import { randomUUID } from 'node:crypto';
import { BucketlineError, codeOf, failure, messageOf, tryOr } from '../common/errors.js';
import type { Shard } from '../common/option-types.js';
import { hasEnded, type ProcessIdentity, thisProcess } from '../common/process-identity.js';
import { sleep } from '../common/timers.js';
import { storageError } from '../storage/errors.js';
import { list, makeFolder, readText, remove, removeIfEmpty, stat, writableStoreFor } from '../storage/files.js';
import { capabilitiesOf, join } from '../storage/paths.js';
import type { WritableStore } from '../storage/store.js';

const RENEW_MS = 10_000;
const EXPIRY_MS = 60_000;
/** A lease file is written in one go, so one that stays unreadable was left by a crash. */
const UNREADABLE_EXPIRY_MS = 2000;
const CONTEST_MS = 10_000;

export interface LeaseKey {
  job: string;
  shard: Shard;
}

type Holder = LeaseKey & ProcessIdentity;

const leaseName = (id: string): string => `lease-${id}.json`;
const stagingName = (id: string): string => `staging-${id}`;

const canCoexist = (a: LeaseKey, b: LeaseKey): boolean =>
  a.job === b.job && a.shard.count === b.shard.count && a.shard.index !== b.shard.index;

function parseHolder(text: string | undefined): Holder | undefined {
  const holder = tryOr(() => JSON.parse(text ?? ''));
  return holder?.shard ? holder : undefined;
}

/**
 * The right to write an output, or one shard of it. A run first writes a file of its own and then looks for others,
 * so of two that ask at once at least one sees the other. The winner makes its staging folder; askers that only see
 * each other step back and ask again. No file is ever contended, so taking over from a dead run cannot race.
 */
export class Lease {
  /** For files that are being written. It goes with the lease, or is removed by whoever finds the lease dead. */
  readonly staging: string;
  readonly #store: WritableStore;
  readonly #folder: string;
  readonly #id = randomUUID();
  readonly #holder: Holder;
  readonly #lost = new AbortController();
  readonly #output: string;
  #renewal?: NodeJS.Timeout;
  #renewing?: Promise<void>;
  #renewedAt = performance.now();

  private constructor(store: WritableStore, folder: string, output: string, key: LeaseKey) {
    this.#store = store;
    this.#output = output;
    this.#folder = folder;
    this.#holder = { ...key, ...thisProcess() };
    this.staging = join(folder, stagingName(this.#id));
  }

  /** `folder` holds the leases of `output`, which errors name. */
  static async take(folder: string, output: string, key: LeaseKey): Promise<Lease> {
    const lease = new Lease(await writableStoreFor(folder), folder, output, key);
    try {
      await lease.#contend(output);
    } catch (error) {
      await lease.release();
      throw storageError('write', output, error);
    }
    lease.#renewal = setInterval(
      () => lease.#renew().catch((error: unknown) => lease.#stopIfExpiring(error)),
      RENEW_MS,
    ).unref();
    return lease;
  }

  /** Fires if the lease is taken away. Its staging folder goes too, so nothing more can be committed. */
  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  /** Throws if the lease is lost. An object is not renamed from the staging folder, so call this before one is committed. */
  async confirm(): Promise<void> {
    if (!capabilitiesOf(this.#folder).canRename && performance.now() - this.#renewedAt > EXPIRY_MS / 2)
      await this.#renew();
    this.#lost.signal.throwIfAborted();
  }

  async release(): Promise<void> {
    clearInterval(this.#renewal);
    await this.#renewing?.catch(() => {});
    await this.#clear(this.#id).catch(() => {});
    await removeIfEmpty(this.#folder);
  }

  get #path(): string {
    return join(this.#folder, leaseName(this.#id));
  }

  #renew(): Promise<void> {
    const renew = async (): Promise<void> => {
      const started = performance.now();
      if (await this.#store.renewLock(this.#path, JSON.stringify(this.#holder))) this.#renewedAt = started;
      else {
        const message = `This run lost its lease on ${this.#output}: it stood still for too long, or the folder was removed.`;
        this.#lost.abort(new BucketlineError('try-later', message, 'Run the same command again.'));
      }
    };
    this.#renewing ??= renew().finally(() => {
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  /** Another run would take the output over. A remote store may only be out of reach, and `confirm` asks it again. */
  #stopIfExpiring(error: unknown): void {
    if (!capabilitiesOf(this.#folder).canRename || performance.now() - this.#renewedAt < EXPIRY_MS - 2 * RENEW_MS)
      return;
    const remedy = 'Write to a folder whose files can be written again, or to s3://. Finished work is kept.';
    this.#lost.abort(failure(`The lease on ${this.#output} cannot be renewed: ${messageOf(error)}.`, remedy));
  }

  async #clear(id: string): Promise<void> {
    await this.#store.clearStaging(join(this.#folder, stagingName(id)));
    await remove(join(this.#folder, leaseName(id)));
  }

  async #contend(output: string): Promise<void> {
    for (const giveUpAt = performance.now() + CONTEST_MS; ; await sleep(10 + 90 * Math.random())) {
      const isLastTry = performance.now() > giveUpAt;
      try {
        await makeFolder(this.#folder);
        await this.#store.createLock(this.#path, JSON.stringify(this.#holder));
      } catch (error) {
        // A run that has just ended removed the folder.
        if (!isLastTry && [error, (error as Error).cause].some((each) => codeOf(each) === 'ENOENT')) continue;
        throw error;
      }
      const conflicts = await this.#findConflicts();
      if (conflicts.length === 0) return this.#store.makeStaging(this.staging);
      const winner = conflicts.find((conflict) => conflict.holds) ?? (isLastTry ? conflicts[0] : undefined);
      if (winner) {
        const who = winner.holder ? ` (process ${winner.holder.pid} on ${winner.holder.host})` : '';
        throw new BucketlineError(
          'try-later',
          `Another run${who} is writing ${output}.`,
          'Run again when it has ended.',
        );
      }
      await this.#clear(this.#id);
    }
  }

  /** The live leases that this one cannot coexist with. Dead ones are removed on the way. */
  async #findConflicts(): Promise<Array<{ holder?: Holder; holds: boolean }>> {
    // The file system's clock, so that hosts whose clocks differ agree on what has expired.
    const now = (await stat(this.#path))?.modifiedAt ?? Date.now();
    const names = await list(this.#folder);
    const conflicts: Array<{ holder?: Holder; holds: boolean }> = [];
    for (const id of new Set(names.map((name) => /^(?:lease|staging)-([\w-]+)/.exec(name)?.[1]))) {
      if (!id || id === this.#id) continue;
      const path = join(this.#folder, leaseName(id));
      const [entry, holder] = await Promise.all([stat(path), readText(path).then(parseHolder)]);
      // With no lease file, only a staging folder is left to remove: the file may be about to be written again.
      if (!entry) {
        if (names.includes(stagingName(id))) await this.#store.clearStaging(join(this.#folder, stagingName(id)));
      } else if (
        now - entry.modifiedAt > (holder ? EXPIRY_MS : UNREADABLE_EXPIRY_MS) ||
        (holder && hasEnded(holder, this.#holder))
      ) {
        await this.#clear(id);
      } else if (!holder || !canCoexist(holder, this.#holder)) {
        conflicts.push({ holder, holds: names.includes(stagingName(id)) });
      }
    }
    return conflicts;
  }
}
