import { usageError } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import type { Hooks } from '../../common/hooks.js';
import { didYouMean } from '../../common/nearest.js';
import type { Shard } from '../../common/option-kinds.js';
import { type Declarations, type Parsed, parseOptions } from '../../common/options.js';
import type { Lease } from '../../dataset/lease.js';
import { beginRefresh, refreshUnderWay } from '../../dataset/refresh.js';
import { cacheJobOf } from '../../engine/cache/folder.js';
import type { Plugin } from '../../engine/plugin.js';
import type { EngineSettings } from '../../engine/settings.js';
import type { PluginDefinition, PluginPlan, TableInfo } from '../../plugins/definition.js';
import { builtInPlugins } from '../../plugins/index.js';
import { type Column, describeColumn, findColumns } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import type { engineOptions } from '../options.js';
import type { Layout } from './layout.js';

export type EngineOptions = Parsed<typeof engineOptions> & { compression?: Compression };

const DEFAULT_TIMEOUT_MS = 60_000;

/** A plugin that is ready to work on one table, with all that was chosen for the run. */
export interface Job {
  plugin: Plugin;
  layout: Layout;
  /** Changes with anything that would change the output for the same input. */
  id: string;
  options: EngineOptions;
  shard: Shard;
  settings: EngineSettings;
  hooks: Hooks;
}

/** A built-in plugin by its name, or the caller's own. */
export interface PluginChoice {
  options: Declarations;
  plan(given: object, columns: readonly Column[]): Promise<PluginPlan>;
}

const tableInfo = (columns: readonly Column[]): TableInfo => ({
  columns: columns.map(describeColumn),
  find: (name, flag) => describeColumn(columns[findColumns(columns, [name], flag)[0]]),
});

function ownPlugin(plugin: Plugin): PluginChoice {
  const isWhole = Array.isArray(plugin?.reads) && Array.isArray(plugin.adds) && plugin.identity !== undefined;
  if (!isWhole || !plugin.name || typeof plugin.input !== 'function' || typeof plugin.call !== 'function') {
    throw usageError('The plugin is not complete.', 'Give it a name, reads, adds, identity, input and call.');
  }
  async function plan(_: object, columns: readonly Column[]): Promise<PluginPlan> {
    const { reads, adds, errorColumn, drops } = plugin;
    for (const name of reads) {
      const found = tableInfo(columns).find(name, plugin.name).name;
      if (found !== name) throw usageError(`${plugin.name}: there is no column "${name}".`, `Did you mean "${found}"?`);
    }
    return { reads, adds, errorColumn, drops, load: async () => plugin };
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
  return { options, plan: (given, columns) => plan(parseOptions(options, given), tableInfo(columns)) };
}

function settingsOf(plugin: Plugin, options: EngineOptions, { index, count }: Shard): EngineSettings {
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
    timeoutMs: options.timeout?.ms ?? (plugin.local ? undefined : DEFAULT_TIMEOUT_MS),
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
  try {
    const settings = { ...settingsOf(plugin, options, shard), deadline };
    const adds = layout.adds.map(({ name, type }) => [name, String(type)]);
    const id = hashValue([
      cacheJobOf(plugin),
      plugin.settings,
      { ...layout, adds },
      settings.everyRow,
      options.compression,
    ]);
    return await use({ plugin, layout, id, options, shard, settings, hooks });
  } finally {
    await plugin.close?.();
  }
}
