import { inputOf, parseCallOptions } from '../commands/call-options.js';
import { BucketlineError, toBucketlineError, usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { names, ONLY_SHARD } from '../common/option-types.js';
import { Lease } from '../dataset/lease.js';
import { beginRefresh, endRefresh, refreshUnderWay } from '../dataset/refresh.js';
import { withCommandContext } from '../job/context.js';
import type { ShardRunner } from '../stages/enrich/shard-runner.js';
import { shortPath } from '../storage/paths.js';
import { PipelineBudget } from './budget.js';
import { PipelineDryRun } from './dry-run.js';
import { selectSteps } from './graph.js';
import { loadPipeline, type Pipeline } from './load.js';
import { pipelineOptions } from './options.js';
import { loadPluginInfo } from './plugin-info.js';
import { locate, type PipelineHooks, type RunnerContext, StepRunner } from './runner.js';
import type { Step } from './step.js';
import { combineErrors, type PipelineSummary, summarize } from './summary.js';
import { asTrial } from './trial.js';
import { Variables } from './variables.js';

type Request = { input: unknown; steps?: string | readonly string[] } & PipelineHooks;

/** A mistake in a plugin's keys stops everything. Code that does not load fails only its step. */
async function checkPlugins(
  { file, options }: Pipeline,
  steps: readonly Step[],
  { signal }: Hooks,
): Promise<RunnerContext['plugins']> {
  const all: RunnerContext['plugins'] = new Map();
  for (const step of steps) {
    if (!step.plugin) continue;
    const info = await loadPluginInfo(step.plugin, step.flags, signal).catch(toBucketlineError);
    all.set(step, info);
    if (info instanceof BucketlineError) {
      if (info.code === 'usage') throw locate(info, step, file);
    } else if (
      info.meter?.hasPrice === false &&
      !step.flags.price &&
      (options.maxCost ?? step.flags.maxCost) !== undefined
    ) {
      const remedy = 'Give the step a "price", in US dollars for a million tokens.';
      throw locate(usageError('max-cost needs a price, and none is known for its model.', remedy), step, file);
    }
  }
  return all;
}

async function runAll(steps: readonly Step[], context: RunnerContext): Promise<StepRunner> {
  const runner = new StepRunner(context);
  for (const step of steps) await runner.run(step);
  return runner;
}

type Plan = Omit<RunnerContext, 'mode' | 'refresh'> & { steps: readonly Step[]; toRefresh?: readonly Step[] };

async function runUnderLease({ steps, toRefresh, ...context }: Plan): Promise<StepRunner> {
  const { workFolder, steps: all } = context.pipeline;
  const lease = await Lease.take(workFolder, shortPath(workFolder), { job: '', shard: ONLY_SHARD });
  try {
    const { staging } = lease;
    const refresh = toRefresh && { steps: toRefresh, since: await beginRefresh(workFolder, ONLY_SHARD, staging) };
    const hooks = { ...context.hooks, signal: AbortSignal.any([lease.lost, context.hooks.signal ?? []].flat()) };
    const runner = await runAll(steps, { ...context, mode: { staging }, refresh, hooks });
    if (runner.errors.length === 0 && (refresh || steps.length === all.length))
      await endRefresh(workFolder, ONLY_SHARD);
    return runner;
  } finally {
    await lease.release();
  }
}

export async function pipeline(given: Request, shardRunner?: ShardRunner): Promise<PipelineSummary> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(pipelineOptions, given, ['input', 'steps', 'onStep']);
  const file = inputOf(given);
  const variables = new Variables(file, options.set);

  async function takeSteps(): Promise<StepRunner> {
    const real = await loadPipeline(file, { ...given }, variables);
    const loaded = asTrial(real, options);
    const wanted = given.steps?.length ? [given.steps].flat().flatMap(names.parse) : [];
    const steps = selectSteps(loaded.steps, wanted);
    const toRefresh = options.refresh
      ? steps.filter(({ name }) => wanted.length === 0 || wanted.includes(name))
      : undefined;
    const budget = new PipelineBudget(real.options, real.workFolder);
    for (const { name } of steps.filter(({ flags }) => loaded !== real && flags.everyRow))
      hooks.onWarning?.(
        `${name}: the rows that this trial sends will be sent again by the real run, in spite of every-row.`,
      );

    return withCommandContext(loaded.options.maxTime, hooks, async ({ scratch, hooks: timed }) => {
      const info = await checkPlugins(loaded, steps, timed);
      const context = {
        pipeline: loaded,
        variables,
        budget,
        plugins: info,
        runner: shardRunner,
        hooks: { ...timed, onStep: given.onStep },
      };
      if (!options.dryRun) return runUnderLease({ ...context, steps, toRefresh });
      const refresh = toRefresh && {
        steps: toRefresh,
        since: (await refreshUnderWay(loaded.workFolder, ONLY_SHARD)) ?? Date.now(),
      };
      const runner = await runAll(steps, {
        ...context,
        mode: { dryRun: new PipelineDryRun(steps, scratch) },
        refresh,
      });
      if (budget.isExceeded)
        hooks.onWarning?.('The pipeline is larger than its budget, which takes more than one run.');
      return runner;
    });
  }

  const { steps, errors } = await takeSteps().catch((error: unknown) => {
    throw variables.maskError(toBucketlineError(error));
  });
  const summary = summarize(steps, started, options.dryRun ?? false);
  if (errors.length > 0) throw combineErrors(errors, summary);
  return summary;
}
