import { cacheNamespace } from '../cache/keys.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import type { Shard } from '../common/option-types.js';
import type { Parsed } from '../common/options.js';
import type { Lease } from '../dataset/lease.js';
import type { Inferred } from '../dataset/manifest.js';
import { beginRefresh, refreshUnderWay } from '../dataset/refresh.js';
import type { AllowanceSpec } from '../engine/limits/shared-allowance.js';
import type { Plugin } from '../engine/plugin.js';
import type { EngineSettings } from '../engine/settings.js';
import type { engineOptions } from '../options.js';
import type { BuiltInPlugin, TypeInference } from '../plugins/built-in-plugin.js';
import type { InlineFunction } from '../plugins/inline/options.js';
import type { Secrets } from '../plugins/secrets/secrets.js';
import type { Scratch } from '../storage/scratch.js';
import type { Compression } from '../table/compression.js';
import { addedColumns, type ColumnPlan, withPrefix } from './columns.js';

export type JobOptions = Parsed<typeof engineOptions> & { compression?: Compression };

/** What a user asked for, as plain data. With the name of a built-in plugin, it can be sent to another machine. */
export interface JobSpec {
  plugin: string | Plugin | InlineFunction;
  /** The flags as they were given, in camel case. */
  flags: Readonly<Record<string, unknown>>;
  shard: Shard;
  /** The codec for the enriched buckets. */
  compression?: Compression;
  /** What a plugin gets if it is told of no columns. */
  rowColumns: readonly string[];
  keptColumns: readonly string[];
  /** The columns whose values are in folder names, and not in files. */
  partitionColumns: readonly string[];
  /** Buckets are known by their numbers, not by the values in their folder names. */
  isNumbered: boolean;
  /** The column that `--chunk` names. */
  chunkColumn?: string;
}

/** A spec with its plugin loaded. It is frozen: the `with…` functions below give changed copies. */
export type Job = Readonly<{
  spec: JobSpec;
  plugin: BuiltInPlugin;
  columns: ColumnPlan;
  /** A hash of all that affects the output for a given input. Rates and budgets are not in it. */
  id: string;
  /** The id before the type of the results was inferred. */
  untypedId: string;
  /** The inferred type, if it is to be stored with the output. */
  inferred?: Inferred;
  options: JobOptions;
  settings: Readonly<EngineSettings>;
  /** What the allowance in `settings` was made from. */
  allowanceSpec: AllowanceSpec;
  /** The plugin's `details`, if they may be stored. */
  details?: string;
  hooks: Hooks;
  scratch: Scratch;
  /** What no error may show, whether it fails a row or the run. */
  secrets: Secrets;
}>;

export function freezeJob(job: Job): Job {
  for (const member of [job.spec, job.columns, job.options, job.settings]) Object.freeze(member);
  return Object.freeze(job);
}

/** Stored outputs hold this hash, so what goes into it must not change. */
export function hashJob({
  plugin,
  columns,
  settings,
  options,
}: Pick<Job, 'plugin' | 'columns' | 'settings' | 'options'>): string {
  const { reads, drops, table } = columns;
  const adds = addedColumns(columns).map(({ name, type }) => [name, String(type)]);
  return hashValue([
    cacheNamespace(plugin),
    plugin.settings,
    { reads, adds, drops, table },
    settings.keyByRow,
    options.compression,
  ]);
}

/** The ids that the job had under its plugin's `priorSettings`. */
export const priorJobs = (job: Job): string[] =>
  (job.plugin.priorSettings?.all ?? []).map((settings) => hashJob({ ...job, plugin: { ...job.plugin, settings } }));

export const withId = (job: Job, id: string): Job => freezeJob({ ...job, id, untypedId: id });

export const withSettings = (job: Job, changes: Partial<EngineSettings>): Job =>
  freezeJob({ ...job, settings: { ...job.settings, ...changes } });

export const withNotBefore = (job: Job, time: number): Job =>
  withSettings(job, { notBefore: Math.max(job.settings.notBefore, time) });

/** Under `--refresh`, rules out the answers from before the refresh began. Without a lease, nothing is written. */
export async function applyRefresh(job: Job, stateFolder: string, lease?: Lease): Promise<Job> {
  if (!job.options.refresh) return job;
  const { shard } = job.spec;
  const since = await (lease ? beginRefresh(stateFolder, shard, lease.staging) : refreshUnderWay(stateFolder, shard));
  return withNotBefore(job, since ?? Date.now());
}

export const needsInference = ({ plugin, id, untypedId }: Job): boolean => !!plugin.inference && id === untypedId;

export const typedId = ({ job, type }: Inferred): string => hashValue([job, type]);

/** The job with the type that was inferred for it, now or by an earlier run. The plugin is told the type too. */
export function withInferredType(job: Job, type: string, isStored = true): Job {
  const inferred = { job: job.untypedId, type };
  const results = (job.plugin.inference as TypeInference)
    .adopt(type)
    .map((each) => withPrefix(each, job.options.prefix));
  const columns = { ...job.columns, results };
  return freezeJob({ ...job, columns, id: typedId(inferred), inferred: isStored ? inferred : undefined });
}

export const usesCache = ({ options, settings }: Job): boolean => options.cache && !settings.keyByRow;

/** Whether what an earlier run paid for, or sent, counts for rows that have moved since. */
export const reusesAnswers = (job: Job): boolean => usesCache(job) || job.options.everyRow === true;

/** Whether its answers stay beside a finished output. Under `--every-row` they are the record of what was sent. */
export const keepsAnswersBeside = ({ options, plugin }: Job): boolean => !!(options.everyRow || plugin.readsFiles);

/** Whether nothing may be sent for it, and so nothing new is stored. */
export const isOffline = ({ options, plugin }: Pick<Job, 'options' | 'plugin'>): boolean =>
  !!options.offline && !plugin.local;
