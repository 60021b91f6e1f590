import { sparkOptions } from './cluster/spark/options.js';
import type { CacheStats, PruneSummary } from './commands/cache.js';
import type { TableSummary } from './commands/call-options.js';
import type { CompileSummary } from './commands/compile.js';
import type { Inspection } from './commands/inspection.js';
import type { SearchResult } from './commands/search.js';
import type { Status } from './commands/status.js';
import { type Summary, usageError } from './common/errors.js';
import type { Hooks } from './common/hooks.js';
import type { RawOptions } from './common/options.js';
import type { Plugin, Row } from './engine/plugin.js';
import type { TableWriter } from './formats/table-writer.js';
import type * as declared from './options.js';
import type { pipelineOptions } from './pipeline/options.js';
import type { PipelineHooks } from './pipeline/runner.js';
import type { PipelineSummary, StepSummary } from './pipeline/summary.js';
import type { builtInPlugins, PluginName } from './plugins/index.js';
import type { InlineFunction, inlineOptions } from './plugins/inline/options.js';
import type { ShardRunner } from './stages/enrich/shard-runner.js';

export * from './cluster/library.js';
export { BucketlineError, type ErrorCode, type Summary } from './common/errors.js';
export type { Progress } from './common/hooks.js';
export type { Value } from './common/value.js';
export { FatalError, InputError, ThrottledError, TransientError } from './engine/call-errors.js';
export type { CallContext, Plugin, Row } from './engine/plugin.js';
export { defineFunction, type FunctionContext, type FunctionSignature } from './plugins/fn/define.js';
export type {
  CacheStats,
  CompileSummary,
  InlineFunction,
  Inspection,
  PipelineSummary,
  PruneSummary,
  SearchResult,
  Status,
  StepSummary,
  TableSummary,
};

type Request<Declared> = { input: string | readonly string[] } & RawOptions<Declared> & Hooks;
/** Paths, or rows as objects, or an Arrow table. */
type TableInput =
  string | readonly string[] | readonly object[] | { readonly schema: object; readonly batches: readonly object[] };
type TableRequest<Declared> = { input: TableInput } & RawOptions<Declared> & Hooks;
type AnyPlugin = PluginName | Plugin | InlineFunction;
type OnSpark = RawOptions<typeof sparkOptions>;
type PluginOptions<P> = P extends PluginName
  ? RawOptions<(typeof builtInPlugins)[P]['options']>
  : P extends InlineFunction
    ? RawOptions<typeof inlineOptions>
    : unknown;

export type BucketizeOptions = TableRequest<typeof declared.bucketizeOptions>;
export type EnrichOptions<P extends AnyPlugin = Plugin> = Request<typeof declared.enrichOptions> &
  OnSpark &
  PluginOptions<P>;
export type MergeOptions = Request<typeof declared.mergeOptions>;
export type RunOptions<P extends AnyPlugin = Plugin> = TableRequest<typeof declared.runOptions> &
  OnSpark &
  PluginOptions<P>;
export type SearchOptions = Request<typeof declared.searchOptions & typeof declared.queryOptions> & { query: string };
export type PipelineOptions = { input: string; steps?: readonly string[] } & RawOptions<typeof pipelineOptions> &
  OnSpark &
  PipelineHooks;

/** Gives a command a runner for Spark if any of its options is about that. */
async function withRunner<O extends Hooks, T>(
  options: O,
  plugin: unknown,
  use: (options: O, runner?: ShardRunner) => Promise<T>,
): Promise<T> {
  const entries = Object.entries(options ?? {});
  const rest = Object.fromEntries(entries.filter(([key]) => !(key in sparkOptions))) as O;
  if (!entries.some(([key, value]) => key.startsWith('spark') && value !== undefined)) return use(rest);
  return (await import('./cluster/spark/index.js')).withSpark(options, plugin, (runner) => use(rest, runner));
}

/** Gives a command the path of a temporary file in place of an input that is in memory. */
async function withInputPath<O extends { input: TableInput }, T>(
  options: O,
  use: (options: O) => Promise<T>,
): Promise<T> {
  const input: unknown = options?.input;
  const isInMemory = Array.isArray(input) ? typeof input[0] === 'object' : !!input && 'batches' in Object(input);
  if (!isInMemory) return use(options);
  if ('append' in options && options.append)
    throw usageError(
      'append knows an input by its files, and this one is in memory.',
      'Write the rows to a file first.',
    );
  const { withInputFile } = await import('./commands/memory-input.js');
  return withInputFile(input as object[], (path) => use({ ...options, input: path }));
}

const runTo = <P extends AnyPlugin>(plugin: P, options: RunOptions<P>, writer?: TableWriter): Promise<Summary> =>
  withInputPath(options, (withPath) =>
    withRunner(withPath, plugin, async (given, runner) =>
      (await import('./commands/run.js')).run(plugin, given, runner, { writer }),
    ),
  );

// Each function loads its own code when it is called, so that importing the package costs next to nothing.
// Options are the command's flags in camel case. Where the command would not exit 0, a BucketlineError is thrown.

/** Splits a table into hive buckets. */
export const bucketize = async (options: BucketizeOptions): Promise<TableSummary> =>
  withInputPath(options, async (given) => (await import('./commands/bucketize.js')).bucketize(given));

/** Adds a plugin's columns to a folder of buckets. `plugin` is the name of a built-in one, or your own. */
export const enrich = async <P extends AnyPlugin>(plugin: P, options: EnrichOptions<P>): Promise<Summary> =>
  withRunner(options, plugin, async (given, runner) =>
    (await import('./commands/enrich.js')).enrich(plugin, given, runner),
  );

/** Joins a folder of buckets into one table. */
export const merge = async (options: MergeOptions): Promise<TableSummary> =>
  (await import('./commands/merge.js')).merge(options);

/** Bucketize, enrich and merge in one: the same table, in the same order, with the plugin's columns. */
export const run = async <P extends AnyPlugin>(plugin: P, options: RunOptions<P>): Promise<Summary> =>
  runTo(plugin, options);

/** As `run`, but gives the rows in order as they are ready, and then returns the summary. Leaving the loop ends the run. */
export async function* runRows<P extends AnyPlugin>(
  plugin: P,
  options: RunOptions<P> & { output?: never },
): AsyncGenerator<Row, Summary> {
  const unused = ['output', 'format', 'append', 'batchApi'].find((key) => Object(options)[key] !== undefined);
  if (unused) throw usageError(`runRows has no use for ${unused}.`, 'Leave it out, or call run.');
  const { yieldRows } = await import('./commands/run/yield-rows.js');
  return yield* yieldRows((writer, left) => {
    const signal = AbortSignal.any([left, options.signal ?? []].flat());
    return runTo(plugin, { ...options, output: '-', signal }, writer);
  });
}

/** Runs the steps of the YAML file `input` that are out of date: those in `steps` and what they need, or else all. */
export const pipeline = async (options: PipelineOptions): Promise<PipelineSummary> =>
  withRunner(options, undefined, async (given, runner) =>
    (await import('./pipeline/pipeline.js')).pipeline(given, runner),
  );

/** What is done, failed and pending in an output. */
export const status = async (options: { input: string }): Promise<Status> =>
  (await import('./commands/status.js')).status(options);

/** The columns, size and first rows of any table. */
export const inspect = async (options: Request<typeof declared.inspectOptions>): Promise<Inspection> =>
  (await import('./commands/inspect.js')).inspect(options);

/** The rows of a table of vectors that are nearest to `query`. */
export async function search(options: SearchOptions): Promise<SearchResult> {
  const { findMatches, toResult } = await import('./commands/search.js');
  return toResult(await findMatches(options));
}

/** Compiles functions in C or AssemblyScript to one module for the `fn` plugin. */
export const compile = async (options: Request<typeof declared.compileOptions>): Promise<CompileSummary> =>
  (await import('./commands/compile.js')).compile(options);

/** Where the cache is, and what each job holds in it. */
export const cacheStats = async (options?: RawOptions<typeof declared.cacheStatsOptions>): Promise<CacheStats> =>
  (await import('./commands/cache.js')).cacheStats(options);

/** Removes answers from the cache, by age or by job. */
export const cachePrune = async (options: RawOptions<typeof declared.cachePruneOptions>): Promise<PruneSummary> =>
  (await import('./commands/cache.js')).cachePrune(options);
