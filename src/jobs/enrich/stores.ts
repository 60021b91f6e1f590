import { messageOf } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import { type AnswerStore, SqliteStore } from '../../engine/cache/answer-store.js';
import { answersFolder, cacheJobOf, chosenCacheDir, JOB_FILE_SUFFIX } from '../../engine/cache/folder.js';
import type { Hit } from '../../engine/cache/job-file.js';
import { describe, makeFolder, readText } from '../../storage/files.js';
import { dirname, isUrl, join } from '../../storage/paths.js';
import { writeAtomically } from '../../storage/staged-file.js';
import type { Job } from './job.js';

/** What a shard keeps beside the output until all its buckets are written. */
export const shardState = (stateFolder: string, { shard }: Job): string =>
  join(stateFolder, `shard-${shard.index}-of-${shard.count}`);

/** SQLite needs a disk, so the answers for a remote output wait on this machine. */
export function localShardState(stateFolder: string, job: Job): string {
  if (job.ownFolder) return join(job.ownFolder, 'answers');
  if (!isUrl(stateFolder)) return shardState(stateFolder, job);
  return join(dirname(answersFolder(job.options.cacheDir)), 'unfinished', hashValue(shardState(stateFolder, job)));
}

const failuresPath = (stateFolder: string, job: Job): string =>
  join(shardState(stateFolder, job), `failures-${job.openId}.json`);

/** The inputs that failed in runs that a budget then stopped. Trying them again first could use up every later budget. */
export async function loadFailures(stateFolder: string, job: Job): Promise<Map<string, string>> {
  try {
    return new Map(JSON.parse((await readText(failuresPath(stateFolder, job))) ?? '[]'));
  } catch {
    return new Map();
  }
}

export async function saveFailures(
  stateFolder: string,
  job: Job,
  failures: ReadonlyMap<string, string>,
  staging: string,
): Promise<void> {
  if (failures.size === 0) return;
  const redacted = [...failures].map(([key, error]) => [key, job.secrets.redact(error)]);
  await makeFolder(shardState(stateFolder, job));
  await writeAtomically(failuresPath(stateFolder, job), JSON.stringify(redacted), staging);
}

/**
 * A job's answers: in the cache, or else in a store beside the output. That one is for runs that use no cache or cannot
 * write it, which without it would lose what they have paid for whenever they stop.
 */
export class JobAnswers implements AnswerStore {
  hasAnswers = false;
  readonly #job: Job;
  readonly #ownFolder: string;
  #cache?: SqliteStore;
  #own?: Promise<SqliteStore>;
  #canWriteCache = true;

  private constructor(job: Job, stateFolder: string) {
    this.#job = job;
    this.#ownFolder = localShardState(stateFolder, job);
  }

  static async open(job: Job, stateFolder: string): Promise<JobAnswers> {
    const { options, settings } = job;
    const answers = new JobAnswers(job, stateFolder);
    try {
      if (options.cache && !settings.everyRow) answers.#cache = await answers.#openIn(answersFolder(options.cacheDir));
    } catch (error) {
      // A container's home is often read-only. A folder that the user chose has to work.
      if (chosenCacheDir(options.cacheDir) !== undefined) throw error;
      answers.#giveUpCache(error);
    }
    const needsOwn = !answers.#cache || (await describe(answers.#pathIn(answers.#ownFolder)));
    answers.hasAnswers = (needsOwn && (await answers.#openOwn()).hasAnswers) || (answers.#cache?.hasAnswers ?? false);
    return answers;
  }

  async lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    const [cached, own] = await Promise.all([
      this.#cache?.lookUp(keys, notBefore),
      this.#own?.then((store) => store.lookUp(keys, notBefore)),
    ]);
    return Array.from({ length: Math.min((cached ?? keys).length, (own ?? keys).length) }, (_, index) =>
      (own?.[index]?.answeredAt ?? -1) >= (cached?.[index]?.answeredAt ?? -1) ? own?.[index] : cached?.[index],
    );
  }

  async save(keys: string[], answers: Uint8Array[], answeredAt: number): Promise<void> {
    try {
      if (this.#cache && this.#canWriteCache) return await this.#cache.save(keys, answers, answeredAt);
    } catch (error) {
      this.#giveUpCache(error);
    }
    return (await this.#openOwn()).save(keys, answers, answeredAt);
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#cache?.close(), this.#own?.then((store) => store.close())]);
  }

  #giveUpCache(error: unknown): void {
    if (this.#canWriteCache)
      this.#job.hooks.onWarning?.(
        `${messageOf(error)} This run goes on without the cache, so later ones may pay again.`,
      );
    this.#canWriteCache = false;
  }

  #pathIn(folder: string): string {
    return join(folder, cacheJobOf(this.#job.plugin) + JOB_FILE_SUFFIX);
  }

  #openOwn(): Promise<SqliteStore> {
    this.#own ??= this.#openIn(this.#ownFolder);
    return this.#own;
  }

  #openIn(folder: string): Promise<SqliteStore> {
    const { plugin, options, hooks } = this.#job;
    const location = {
      path: this.#pathIn(folder),
      job: cacheJobOf(plugin),
      label: plugin.label ?? plugin.name,
      isBulky: plugin.adds.some(({ type }) => String(type) === 'List<Float32>'),
      readOnly: options.dryRun ?? false,
    };
    return SqliteStore.open(location, hooks.onWarning);
  }
}
