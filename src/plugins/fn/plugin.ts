import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { BuiltInPlugin, VectorizedPlugin } from '../built-in-plugin.js';
import type { PlanContext, PluginInfo, PluginPlan, Reference, TableInfo } from '../definition.js';
import { findCredentials } from '../secrets/credentials.js';
import { skippedRows, skipRuleOf } from './arguments.js';
import { type Binding, bind, type FnOptions } from './bind.js';
import { answerCodec, FunctionCalls } from './calls.js';
import { type FoundFunction, findFunction, splitReference } from './find-function.js';
import { signatureJson } from './signature.js';
import { CORES } from './thread/pool.js';

const BATCH_SIZE = 100;
const CACHED_SERIES_SIZE = 1024;
const WAIT_MS = 60_000;
/** How long the first thread is kept for a plan that is never loaded. */
const UNUSED_MS = 30_000;

/**
 * A function that only computes gets whole columns, which is many times as fast. One that may wait for a service goes
 * through the engine row by row, which stores each answer as it arrives.
 */
function vectorize(
  { kind, signature }: FoundFunction,
  { setup }: Binding,
  calls: FunctionCalls,
  context: PlanContext,
): VectorizedPlugin | undefined {
  const { mode } = setup;
  const { isCounted, batchSize, concurrency } = context;
  const isScriptRow = mode === 'row' && kind !== 'compiled';
  if (signature.cache || mode === 'batch' || (isScriptRow && (kind === 'async' || isCounted || context.everyRow)))
    return undefined;
  const rule = skipRuleOf(setup);
  const whole = Number.POSITIVE_INFINITY;
  return {
    size:
      mode === 'table' ? (isCounted ? 1 : 'timed') : (batchSize ?? (mode === 'series' || isCounted ? whole : 'timed')),
    concurrency: concurrency === 'auto' ? CORES : concurrency,
    skipped: (batch) => skippedRows(batch, rule),
    call: (chunk, signal) => calls.chunk(chunk, signal),
    detectAsync: isScriptRow ? (chunk, signal) => calls.detectAsync(chunk, signal) : undefined,
  };
}

function pluginOf(
  found: FoundFunction,
  binding: Binding,
  table: TableInfo,
  context: PlanContext,
): BuiltInPlugin<unknown[]> {
  const { pool, signature, hash, legacy, kind, file } = found;
  const { setup, resultSchema, reads, groupBy } = binding;
  const { mode, params, args, isRecord } = setup;
  const limit = { ms: context.timeoutMs ?? WAIT_MS, isStrict: context.timeoutMs !== undefined };
  const calls = new FunctionCalls(pool, binding, limit, table.isNumbered);
  const givesCells = kind === 'compiled' || mode === 'series';
  const isSkipped = skipRuleOf(setup);
  const shape = args.map(({ name, position }) => [isRecord && name, position, table.find(reads[position], '').type]);
  for (const secret of findCredentials(params)) pool.secrets.add(secret);
  const declared = signatureJson(setup.signature);
  // Unless results are cached, this size serves only a dry run's count.
  const seriesSize = signature.cache ? CACHED_SERIES_SIZE : Number.MAX_SAFE_INTEGER;
  const size = givesCells ? seriesSize : mode === 'batch' ? BATCH_SIZE : 1;
  const identity = {
    hash,
    name: signature.name,
    mode,
    params,
    shape,
    args: declared.args,
    cells: givesCells && [declared.returns, resultSchema.naming],
  };
  return {
    name: 'fn',
    label: `fn ${file}#${signature.name}`,
    reads,
    adds: resultSchema.adds,
    identity,
    legacy: legacy && { identity: { ...identity, hash: legacy.hash }, omitted: legacy.omitted },
    settings: { returns: declared.returns, groupBy, size: mode === 'series' && context.batchSize },
    cache: signature.cache ? undefined : false,
    batch: { size, maxSize: size === 1 ? 1 : undefined, withinBucket: true },
    local: kind === 'compiled' ? { concurrency: CORES } : undefined,
    handlesTimeout: true,
    callsFunction: true,
    secrets: pool.secrets,
    codec: answerCodec,
    vectorized: vectorize(found, binding, calls, context),
    inference: resultSchema.isInferred ? resultSchema : undefined,
    input: (row) => (isSkipped((position) => row[reads[position]] === null) ? null : reads.map((name) => row[name])),
    call: (inputs, callContext) => calls.rows(inputs, callContext),
    values: (answer) => (givesCells ? (answer as unknown[]) : (resultSchema.known?.type.cellsOf(answer) as unknown[])),
    close: async () => pool.close(),
  };
}

export async function plan(options: FnOptions, table: TableInfo, context: PlanContext): Promise<PluginPlan> {
  const found = await findFunction(options.module, options.maxMemory, context.hooks);
  try {
    const binding = bind(found, options, table, context);
    const { mode } = binding.setup;
    if (context.batchSize && found.kind !== 'compiled' && (mode === 'row' || mode === 'table'))
      throw usageError(`--batch-size is not for a ${mode} function.`, 'Leave it out, or give --mode batch.');
    const unused = setTimeout(() => found.pool.close(), UNUSED_MS).unref();
    return {
      reads: binding.reads,
      adds: binding.resultSchema.adds,
      table: mode === 'table' ? { groupBy: binding.groupBy } : undefined,
      takesAnyBuckets: found.kind === 'compiled' && mode === 'row' && !found.signature.cache,
      async load() {
        clearTimeout(unused);
        return pluginOf(found, binding, table, context);
      },
    };
  } catch (error) {
    found.pool.close();
    throw error;
  }
}

export const references: Record<'module', Reference> = {
  module: {
    async collect(reference, collector) {
      const [file, name] = await splitReference(reference);
      return collector.addFile(file) + (name === undefined ? '' : `#${name}`);
    },
  },
};

export async function inspect({ module, maxMemory, mode, groupBy }: FnOptions, hooks: Hooks): Promise<PluginInfo> {
  const { pool, hash, signature } = await findFunction(module, maxMemory, hooks);
  pool.close();
  return { identity: hash, keepsRows: !groupBy && (signature.mode ?? mode) !== 'table' };
}
