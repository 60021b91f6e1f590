import type { Summary } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { type Flags, parseOptions } from '../common/options.js';
import type { SharedBudget } from '../engine/limits/allowance.js';
import { chunkOptions, readOptions, rowOptions } from '../options.js';
import type { ShardRunner } from '../stages/enrich/shard-runner.js';
import { join } from '../storage/paths.js';
import type { Scratch, WorkContext } from '../storage/scratch.js';
import type { Step } from './step.js';
import { flagsIn, transform } from './transform.js';

/** What a plugin or a transform is to work on. */
export interface StepInput {
  input: string[];
  flags: Flags;
}

export const withoutReadOptions = (flags: Flags): Flags =>
  Object.fromEntries(Object.entries(flags).filter(([name]) => !(name in readOptions)));

/** The step's inputs, or the result of its query. */
export async function prepareStep({ sql, sources, flags }: Step, context: WorkContext): Promise<StepInput> {
  if (sql === undefined) return { input: sources.map(({ path }) => path), flags };
  const tables = new Map<string, string[]>();
  for (const { table, path } of sources) tables.set(table, [...(tables.get(table) ?? []), path]);
  const { query } = await import('./sql/query.js');
  const result = await query(sql, tables, parseOptions(readOptions, flags), context);
  return { input: [result], flags: withoutReadOptions(flags) };
}

/** `folder` is for a transform's buckets. */
export async function runStep(
  { plugin, output, hasVariables }: Step,
  { input, flags }: StepInput,
  folder: Scratch,
  hooks: Hooks,
  runner?: ShardRunner,
  budgets?: readonly SharedBudget[],
): Promise<Partial<Summary> & { rows: number }> {
  if (!plugin) return { rows: (await transform(input, { ...flags, output }, await folder(), hooks)).rows };
  const request = { ...flags, ...hooks, input, output };
  return (await import('../commands/run.js')).run(plugin, request, runner, { budgets, hasVariables });
}

/** The rows that a step would write, without its plugin's columns, in a temporary file. */
export async function previewStep(
  { input, flags }: StepInput,
  { scratch, ...hooks }: WorkContext,
): Promise<{ path: string; rows: number }> {
  const output = join(await scratch(), 'table.parquet');
  const choosing = flagsIn(flags, { ...readOptions, ...rowOptions, ...chunkOptions });
  return { path: output, rows: (await transform(input, { ...choosing, output }, await scratch(), hooks)).rows };
}
