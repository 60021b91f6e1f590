// From a spec to a job, for `run`, `enrich`, a pipeline step and a Spark task alike. It takes two steps, so that a command
// can make its own checks before a key is needed or a model is downloaded.

import { BucketlineError, usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { type Declarations, parseOptions } from '../common/options.js';
import type { SharedBudget } from '../engine/limits/allowance.js';
import { type AllowanceSpec, createAllowance } from '../engine/limits/shared-allowance.js';
import { DEFAULT_TIMEOUT_MS, type EngineSettings } from '../engine/settings.js';
import { engineOptions } from '../options.js';
import type { BuiltInPlugin } from '../plugins/built-in-plugin.js';
import type { PluginPlan, TableInfo } from '../plugins/definition.js';
import { findPlugin } from '../plugins/index.js';
import { inlineOptions } from '../plugins/inline/options.js';
import { findCredentials } from '../plugins/secrets/credentials.js';
import { Secrets } from '../plugins/secrets/secrets.js';
import { type Column, describeColumn, findColumns, nameOf } from '../table/columns.js';
import { planAllowance } from './allowance.js';
import { planColumns } from './columns.js';
import type { CommandContext } from './context.js';
import { freezeJob, hashJob, isOffline, type Job, type JobOptions, type JobSpec } from './job.js';
import { checkPlugin, planOwnPlugin } from './own-plugin.js';

/** A spec that has been checked against the input's columns. */
export interface JobDefinition extends Pick<Job, 'spec' | 'options' | 'columns'> {
  plugin: PluginPlan;
}

/** The flags that a plugin adds to a command. It throws for a plugin that does not exist or is not complete. */
export function pluginOptions(plugin: JobSpec['plugin']): Declarations {
  if (typeof plugin === 'function') return inlineOptions;
  if (typeof plugin === 'string') return findPlugin(plugin).options;
  checkPlugin(plugin);
  return {};
}

async function planPlugin(
  spec: JobSpec,
  columns: readonly Column[],
  options: JobOptions,
  hooks: Hooks,
): Promise<PluginPlan> {
  const table: TableInfo = {
    stored: columns,
    rowColumns: spec.rowColumns.filter((name) => columns.some((column) => nameOf(column) === name)),
    isNumbered: spec.isNumbered,
    chunkColumn: spec.chunkColumn,
    columns: columns.map(describeColumn),
    find: (name, flag) => describeColumn(columns[findColumns(columns, [name], flag)[0]]),
  };
  if (typeof spec.plugin === 'function') {
    const { planInline } = await import('../plugins/inline/plugin.js');
    return planInline(spec.plugin, parseOptions(inlineOptions, spec.flags), table, options);
  }
  if (typeof spec.plugin !== 'string') return planOwnPlugin(spec.plugin, table);
  const definition = findPlugin(spec.plugin);
  const flags = parseOptions(definition.options, spec.flags);
  const { as, timeout, batchSize, concurrency, rate, maxRequests, quota, everyRow, offline } = options;
  const isCounted = (rate ?? maxRequests ?? quota) !== undefined;
  return (await definition.load()).plan(flags, table, {
    hooks,
    as,
    timeoutMs: timeout?.ms,
    batchSize,
    concurrency,
    isCounted,
    everyRow,
    offline,
  });
}

/** Checks a spec, and works out which columns are read and added. Nothing is sent, downloaded or written. */
export async function defineJob(given: JobSpec, columns: readonly Column[], hooks: Hooks): Promise<JobDefinition> {
  const options = { ...parseOptions(engineOptions, given.flags), compression: given.compression };
  if (options.offline && options.refresh)
    throw usageError('--offline and --refresh contradict each other.', 'Give one of them.');
  const plugin = await planPlugin(given, columns, options, hooks);
  // A pandas index that a plugin reads has become a column, and stays one.
  const indexes = columns.filter((column) => column.isRangeIndex && plugin.reads.includes(nameOf(column)));
  const spec = { ...given, keptColumns: [...new Set([...given.keptColumns, ...indexes.map(nameOf)])] };
  return { spec, options, plugin, columns: planColumns(plugin, options, spec) };
}

function engineSettings(plugin: BuiltInPlugin, options: JobOptions): Omit<EngineSettings, 'allowance'> {
  const { maxCost, concurrency, batchSize } = options;
  const price = options.price ?? plugin.meter?.price ?? (plugin.local && { input: 0 });
  const name = plugin.label ?? plugin.name;
  if (!plugin.meter && !plugin.local && (options.tokenRate ?? options.price ?? maxCost) !== undefined)
    throw usageError(
      `${name} counts no tokens, so it has no price and no token rate.`,
      'Use --max-requests and --rate.',
    );
  if (maxCost !== undefined && !price)
    throw usageError(
      `--max-cost needs a price, and none is known for ${name}.`,
      'Give --price, in US dollars for a million tokens.',
    );
  const maxAgeMs = options.maxAge?.ms ?? (plugin.cache && !options.everyRow ? plugin.cache.maxAgeMs : undefined);
  const timeoutMs = options.timeout?.ms ?? (plugin.local ? undefined : DEFAULT_TIMEOUT_MS);
  return {
    rates: { requests: options.rate, tokens: options.tokenRate },
    concurrency: concurrency === 'auto' ? (plugin.local?.concurrency ?? 'auto') : concurrency,
    batchSize,
    retries: options.retries,
    timeoutMs: plugin.handlesTimeout ? undefined : timeoutMs,
    price,
    notBefore: maxAgeMs === undefined ? 0 : Date.now() - maxAgeMs,
    keyByRow: options.everyRow === true || plugin.cache === false,
  };
}

/** What a cluster's driver decides for all its tasks. Without it, a job has its shard's fixed share and its own clock. */
type DriverSettings = { allowance?: AllowanceSpec; notBefore?: number };

/** What a pipeline adds to the job of one of its steps. */
export interface StepContext {
  budgets?: readonly SharedBudget[];
  /** Any of its flags may hold a secret. */
  hasVariables?: boolean;
}

/** Loads the plugin for as long as `use` takes. */
export async function withJob<T>(
  { spec, options, columns: planned, plugin: plan }: JobDefinition,
  {
    hooks,
    scratch,
    deadline,
    allowance,
    notBefore,
    budgets = [],
    hasVariables,
  }: CommandContext & DriverSettings & StepContext,
  use: (job: Job) => Promise<T>,
): Promise<T> {
  const plugin = await plan.load({
    ...hooks,
    dryRun: options.dryRun ?? false,
    offline: options.offline,
    price: options.price,
  });
  const secrets = plugin.secrets ?? new Secrets(findCredentials());
  const results = planned.results.map((each, at) => (at === 0 ? { ...each, metadata: plugin.columnMetadata } : each));
  const columns = { ...planned, results };
  try {
    const isBlocked = isOffline({ options, plugin }) && !plugin.vectorized;
    const allowanceSpec =
      allowance ?? (isBlocked ? { limits: { requests: 0 }, ledgers: [] } : await planAllowance(spec, options, budgets));
    const settings = {
      ...engineSettings(plugin, options),
      allowance: createAllowance(allowanceSpec, spec.shard, hooks),
      deadline,
      ...(notBefore !== undefined && { notBefore }),
    };
    const details = hasVariables ? undefined : plugin.details;
    const id = hashJob({ plugin, columns, settings, options });
    return await use(
      freezeJob({
        spec,
        plugin,
        columns,
        id,
        untypedId: id,
        options,
        settings,
        allowanceSpec,
        hooks,
        scratch,
        secrets,
        details,
      }),
    );
  } catch (error) {
    if (error instanceof BucketlineError) error.message = secrets.redact(error.message);
    throw error;
  } finally {
    await plugin.close?.();
  }
}
