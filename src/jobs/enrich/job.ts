import { BucketlineError, usageError } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import type { Hooks } from '../../common/hooks.js';
import { didYouMean } from '../../common/nearest.js';
import type { Shard } from '../../common/option-kinds.js';
import { type Declarations, type Parsed, parseOptions } from '../../common/options.js';
import type { Inferred } from '../../dataset/format.js';
import type { Lease } from '../../dataset/lease.js';
import { beginRefresh, refreshUnderWay } from '../../dataset/refresh.js';
import { cacheJobOf } from '../../engine/cache/folder.js';
import type { Plugin } from '../../engine/plugin.js';
import type { EngineSettings } from '../../engine/settings.js';
import type { PluginDefinition, PluginPlan, TableInfo } from '../../plugins/definition.js';
import { builtInPlugins } from '../../plugins/index.js';
import { findCredentials } from '../../plugins/secrets/credentials.js';
import { Secrets } from '../../plugins/secrets/secrets.js';
import type { BuiltInPlugin, Inference } from '../../plugins/whole-columns.js';
import { type Column, describeColumn, findColumns, nameOf } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import type { engineOptions } from '../options.js';
import type { Layout } from './layout.js';
import { checkPlugin, guardPlugin } from './own-plugin.js';

export type EngineOptions = Parsed<typeof engineOptions> & { compression?: Compression };

const DEFAULT_TIMEOUT_MS = 60_000;

/** A plugin that is ready to work on one table, with all that was chosen for the run. */
export interface Job {
  plugin: BuiltInPlugin;
  layout: Layout;
  /** Changes with anything that would change the output for the same input. */
  id: string;
  /** The id that it had before its type was inferred. */
  openId: string;
  /** That type, if it is to be remembered. */
  inferred?: Inferred;
  options: EngineOptions;
  shard: Shard;
  settings: EngineSettings;
  hooks: Hooks;
  /** What no error may show, whether it fails a row or the run. */
  secrets: Secrets;
  /** Set for a task on a cluster: a folder on its own machine, for all that it cannot keep on a shared disk. */
  ownFolder?: string;
}

/** The table that a plugin is planned for. `rowColumns` leaves out those that only the run needs. */
export interface Subject {
  columns: readonly Column[];
  rowColumns: readonly Column[];
  isNumbered: boolean;
}

/** A built-in plugin by its name, or the caller's own. */
export interface PluginChoice {
  options: Declarations;
  plan(given: object, table: Subject, options: EngineOptions, hooks: Hooks): Promise<PluginPlan>;
}

const tableInfo = ({ columns, rowColumns, isNumbered }: Subject): TableInfo => ({
  stored: columns,
  rowColumns: rowColumns.map(nameOf),
  isNumbered,
  columns: columns.map(describeColumn),
  find: (name, flag) => describeColumn(columns[findColumns(columns, [name], flag)[0]]),
});

function ownPlugin(plugin: Plugin): PluginChoice {
  checkPlugin(plugin);
  async function plan(_: object, table: Subject): Promise<PluginPlan> {
    const guarded = guardPlugin(plugin);
    const { reads, adds, errorColumn, drops } = guarded;
    for (const name of reads) {
      const found = tableInfo(table).find(name, plugin.name).name;
      if (found !== name) throw usageError(`${plugin.name}: there is no column "${name}".`, `Did you mean "${found}"?`);
    }
    return { reads, adds, errorColumn, drops, load: async () => guarded };
  }
  return { options: {}, plan };
}

export function choosePlugin(plugin: string | Plugin): PluginChoice {
  if (typeof plugin !== 'string') return ownPlugin(plugin);
  const known = Object.keys(builtInPlugins);
  if (!known.includes(plugin)) {
    throw usageError(
      `There is no plugin "${plugin}".`,
      `${didYouMean(plugin, known)}The plugins are: ${known.join(', ')}.`,
    );
  }
  const { options, plan } = (builtInPlugins as Record<string, PluginDefinition>)[plugin];
  return {
    options,
    plan(given, table, { as, timeout, batchSize, concurrency, rate, maxRequests }, hooks) {
      const isCounted = (rate ?? maxRequests) !== undefined;
      const context = { hooks, as, timeoutMs: timeout?.ms, batchSize, concurrency, isCounted };
      return plan(parseOptions(options, given), tableInfo(table), context);
    },
  };
}

function settingsOf(plugin: BuiltInPlugin, options: EngineOptions, { index, count }: Shard): EngineSettings {
  const { maxCost, maxRequests, concurrency, batchSize } = options;
  const listed = plugin.meter?.price ?? (plugin.local && { input: 0 });
  const price = options.price ?? listed;
  const name = plugin.label ?? plugin.name;
  if (!plugin.meter && !plugin.local && (options.tokenRate ?? options.price ?? maxCost) !== undefined) {
    throw usageError(
      `${name} counts no tokens, so it has no price and no token rate.`,
      'Use --max-requests and --rate.',
    );
  }
  if (maxCost !== undefined && !price) {
    throw usageError(
      `--max-cost needs a price, and none is known for ${name}.`,
      'Give --price, in US dollars for a million tokens.',
    );
  }
  if (maxRequests && maxRequests < count)
    throw usageError(
      `--max-requests ${maxRequests} leaves some of ${count} shards no request.`,
      'Give every shard the whole budget: each takes its share.',
    );
  const maxAgeMs = options.maxAge?.ms ?? (plugin.cache ? plugin.cache.maxAgeMs : undefined);
  return {
    rates: { requests: options.rate, tokens: options.tokenRate },
    share: 1 / count,
    concurrency: concurrency === 'auto' ? (plugin.local?.concurrency ?? 'auto') : concurrency,
    batchSize,
    retries: options.retries,
    timeoutMs: plugin.timesItself
      ? undefined
      : (options.timeout?.ms ?? (plugin.local ? undefined : DEFAULT_TIMEOUT_MS)),
    price,
    maxCost: maxCost && maxCost / count,
    maxRequests: maxRequests && Math.floor(maxRequests / count) + (index < maxRequests % count ? 1 : 0),
    notBefore: maxAgeMs === undefined ? 0 : Date.now() - maxAgeMs,
    everyRow: options.everyRow === true || plugin.cache === false,
  };
}

/** Under `--refresh`, rules out the answers from before the refresh began. Without a lease, nothing is written. */
export async function applyRefresh(
  { options, settings, shard }: Job,
  stateFolder: string,
  lease?: Lease,
): Promise<void> {
  if (!options.refresh) return;
  const since = await (lease ? beginRefresh(stateFolder, shard, lease.staging) : refreshUnderWay(stateFolder, shard));
  settings.notBefore = Math.max(settings.notBefore, since ?? Date.now());
}

/** Names the work in a lease. Shards coexist only if they agree on it. */
export const purposeOf = (job: Job, input: { origin: string }): string => `${job.openId} ${input.origin}`;

export const isTypeOpen = ({ plugin, id, openId }: Job): boolean => !!plugin.inference && id === openId;

/** Gives a job the type that was inferred for it, now or by an earlier run. */
export function adoptType(job: Job, type: string, isRemembered = true): void {
  const columns = (job.plugin.inference as Inference).adopt(type);
  job.layout = { ...job.layout, adds: [...columns, ...job.layout.adds.slice(columns.length).slice(-1)] };
  job.id = hashValue([job.openId, type]);
  if (isRemembered) job.inferred = { job: job.openId, type };
}

function jobIdOf({
  plugin,
  layout,
  settings,
  options,
}: Pick<Job, 'plugin' | 'layout' | 'settings' | 'options'>): string {
  const adds = layout.adds.map(({ name, type }) => [name, String(type)]);
  return hashValue([cacheJobOf(plugin), plugin.settings, { ...layout, adds }, settings.everyRow, options.compression]);
}

/** A new job as the first release would have named it. */
export function withFormerIdentity(job: Job): Job {
  const { former } = job.plugin;
  const plugin = former ? { ...job.plugin, identity: former.identity } : job.plugin;
  const id = jobIdOf({ ...job, plugin });
  return { ...job, plugin, id, openId: id };
}

/** Loads the plugin for as long as `use` takes. */
export async function withJob<T>(
  plan: PluginPlan,
  {
    layout,
    options,
    shard,
    hooks,
    deadline,
  }: Pick<Job, 'layout' | 'options' | 'shard' | 'hooks'> & Pick<EngineSettings, 'deadline'>,
  use: (job: Job) => Promise<T>,
): Promise<T> {
  const plugin = await plan.load({ ...hooks, dryRun: options.dryRun ?? false });
  const secrets = plugin.secrets ?? new Secrets(findCredentials());
  try {
    const settings = { ...settingsOf(plugin, options, shard), deadline };
    const id = jobIdOf({ plugin, layout, settings, options });
    return await use({ plugin, layout, id, openId: id, options, shard, settings, hooks, secrets });
  } catch (error) {
    if (error instanceof BucketlineError) error.message = secrets.redact(error.message);
    throw error;
  } finally {
    await plugin.close?.();
  }
}
