// Where a job's paid answers are found, and where new ones go.
import { type AnswerStore, type Hit, lookUpAll } from '../../cache/answer-store.js';
import { ExportedAnswers } from '../../cache/exported-answers.js';
import { answersFolder, cacheNamespace, chosenCacheDir } from '../../cache/folder.js';
import { SqliteStore } from '../../cache/sqlite-store.js';
import { type Tier, TieredStore } from '../../cache/tiered-store.js';
import { messageOf } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import { STATE_FOLDER } from '../../dataset/manifest.js';
import { prepareInput } from '../../engine/inputs.js';
import type { Job } from '../../job/job.js';
import type { EnrichPlan, Task } from '../../job/plan.js';
import { answersPath, exportedAnswersFolder, fallbackAnswersFolder } from '../../job/state-paths.js';
import { stat } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { EnrichContext } from './executor.js';
import { readInput } from './read-input.js';

const ROWS_IN_EXPORTED_FILE = 1000;

function openSqlite(folder: string, job: Job): Promise<SqliteStore> {
  const { plugin, options, hooks } = job;
  const location = {
    path: answersPath(folder, job),
    namespace: cacheNamespace(plugin),
    label: plugin.label ?? plugin.name,
    hasLargeAnswers: plugin.adds.some(({ type }) => String(type) === 'List<Float32>'),
    readOnly: options.dryRun ?? false,
  };
  return SqliteStore.open(location, hooks.onWarning);
}

function localCacheTier(job: Job): Tier {
  const { cacheDir } = job.options;
  let hasOpened = false;
  return {
    async open() {
      const store = await openSqlite(answersFolder(cacheDir), job);
      hasOpened = true;
      return store;
    },
    onError(error) {
      // A container's home is often read-only. A folder that the user chose has to work.
      if (!hasOpened && chosenCacheDir(cacheDir) !== undefined) throw error;
      job.hooks.onWarning?.(`${messageOf(error)} This run goes on without the cache, so later ones may pay again.`);
    },
  };
}

const exportsOf = ({ job, path }: EnrichPlan): ExportedAnswers =>
  new ExportedAnswers(exportedAnswersFolder(join(path, STATE_FOLDER)), cacheNamespace(job.plugin));

const exportPrefix = (job: Job, { entry }: Task): string =>
  hashValue([cacheNamespace(job.plugin), entry.path, entry.input]);

/**
 * The tiers, in order:
 * 1. This machine's cache.
 * 2. A file beside the output, which keeps a stopped run's answers when there is no cache or it cannot be written.
 * 3. What a stopped task on a cluster exported for the buckets of this plan.
 */
export async function openAnswerStore(plan: EnrichPlan, taskFolder?: string): Promise<AnswerStore> {
  const { job, path, tasks } = plan;
  const folder = taskFolder ? join(taskFolder, 'answers') : fallbackAnswersFolder(join(path, STATE_FOLDER), job);
  let prefixes: Set<string> | undefined;
  const isOfPlan = (name: string): boolean => {
    prefixes ??= new Set(tasks.map((task) => exportPrefix(job, task)));
    return prefixes.has(name.split('-')[0]);
  };
  const exported = await exportsOf(plan).open(isOfPlan);
  return TieredStore.open([
    ...(job.options.cache && !job.settings.everyRow ? [localCacheTier(job)] : []),
    { open: () => openSqlite(folder, job), isEmpty: !(await stat(answersPath(folder, job))) },
    ...(exported.hasAnswers ? [{ open: async () => exported, promotes: !job.options.dryRun }] : []),
  ]);
}

/** Puts the answers that `store` has for these buckets beside the output, for whichever machine comes next. */
export async function exportAnswers(
  { plan, folder }: EnrichContext,
  tasks: readonly Task[],
  store: AnswerStore,
): Promise<void> {
  const { plugin, settings } = plan.job;
  const exported = exportsOf(plan);
  for await (const { task, rows } of readInput(tasks, plan.schema)) {
    for (let from = 0; from < rows.length; from += ROWS_IN_EXPORTED_FILE) {
      const inputs = Array.from({ length: Math.min(rows.length - from, ROWS_IN_EXPORTED_FILE) }, (_, index) =>
        prepareInput(plugin, rows, from + index, settings.everyRow),
      ).filter((row) => row.kind === 'input');
      let first = rows.start + from;
      for await (const found of lookUpAll(store, inputs, settings.notBefore)) {
        const answers = found.flatMap(([{ key }, hit]): Array<[string, Hit]> => (hit ? [[key, hit]] : []));
        await exported.write(`${exportPrefix(plan.job, task)}-${first}.json`, answers, folder.lease.staging);
        first += found.length;
      }
    }
  }
}
