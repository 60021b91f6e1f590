import { BucketlineError, describeError, type Summary, stopReason, toBucketlineError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { type Flags, parseOptions } from '../common/options.js';
import { secondsSince } from '../common/timers.js';
import { isVolatile } from '../formats/sql/volatile.js';
import { cacheOptions } from '../options.js';
import type { PluginInfo } from '../plugins/definition.js';
import type { ShardRunner } from '../stages/enrich/shard-runner.js';
import { displayPath, isLocal, join } from '../storage/paths.js';
import { type Scratch, withScratch } from '../storage/scratch.js';
import type { PipelineBudget } from './budget.js';
import type { PipelineDryRun } from './dry-run.js';
import { codeHash, hashInputs, readOutputVersion, settingsHash } from './fingerprint.js';
import type { Pipeline } from './load.js';
import { loadPluginInfo } from './plugin-info.js';
import { prepareStep, runStep } from './run-step.js';
import { type Fingerprint, readState, staleReason, writeState } from './state.js';
import type { Step } from './step.js';
import type { StepSummary } from './summary.js';
import type { Variables } from './variables.js';

export type PipelineHooks = Hooks & {
  onStep?: (step: StepSummary) => void;
};

export interface RunnerContext {
  pipeline: Pipeline;
  variables: Variables;
  budget: PipelineBudget;
  /** What is known of each step's plugin, or why it cannot be loaded. */
  plugins: Map<Step, PluginInfo | BucketlineError>;
  /** A dry run has its estimator, and a real one a place to stage files. */
  mode: { dryRun: PipelineDryRun } | { staging: string };
  refresh?: { since: number; steps: readonly Step[] };
  hooks: PipelineHooks;
  runner?: ShardRunner;
}

const FINISHED: Array<StepSummary['status']> = ['done', 'would-run', 'up-to-date'];

/** The error under the step's name, and with the line of the key that it is about. */
export function locate({ code, message, remedy, cause }: BucketlineError, step: Step, file: string): BucketlineError {
  const key = /^(?:--)?([a-z-]+)[: ]/.exec(message)?.[1] ?? '';
  const place =
    code === 'usage' || code === 'failed' ? `${displayPath(file)}:${step.lines.get(key) ?? step.line}: ` : '';
  return new BucketlineError(code, `${place}${step.name}: ${message}`, remedy.replace('--output', '"to"'), cause);
}

export class StepRunner {
  readonly steps: StepSummary[] = [];
  readonly errors: BucketlineError[] = [];
  readonly #context: RunnerContext;

  constructor(context: RunnerContext) {
    this.#context = context;
  }

  async run(step: Step): Promise<void> {
    const { pipeline, variables, budget, hooks } = this.#context;
    const { name, needs } = step;
    const started = performance.now();
    const summary: StepSummary = { name, status: 'blocked', needs, output: variables.mask(displayPath(step.output)) };
    const unfinished = this.steps.find((other) => needs.includes(other.name) && !FINISHED.includes(other.status));
    if (unfinished) summary.reason = `${unfinished.name} did not finish`;
    else if (hooks.signal?.aborted) {
      summary.reason = 'the run was stopped';
      const reason = stopReason(hooks.signal);
      if (!this.errors.some(({ message }) => message.endsWith(reason.message))) this.errors.push(reason);
    } else {
      await withScratch((scratch) => this.#attempt(step, summary, scratch)).catch((thrown: unknown) => {
        const error = variables.maskError(toBucketlineError(thrown));
        const status = error.code === 'try-later' || error.code === 'interrupted' ? 'stopped' : 'failed';
        Object.assign(summary, error.summary, { status, error: describeError(error) });
        this.errors.push(locate(error, step, pipeline.file));
      });
      summary.seconds = secondsSince(started);
      summary.firstRequest &&= variables.mask(summary.firstRequest);
      budget.spend(summary);
    }
    this.steps.push(summary);
    hooks.onStep?.(summary);
  }

  #hooksFor({ name }: Step): Hooks {
    const { variables, hooks } = this.#context;
    return {
      signal: hooks.signal,
      onProgress({ subject, ...progress }) {
        const shownSubject = subject && progress.phase === 'download' ? variables.mask(subject) : name;
        hooks.onProgress?.({ ...progress, subject: shownSubject });
      },
      onWarning: (message) => hooks.onWarning?.(`${name}: ${variables.mask(message)}`),
      onNote: (message) => hooks.onNote?.(`${name}: ${variables.mask(message)}`),
    };
  }

  /** Fills in `summary` as it goes, so that an error leaves what was known. */
  async #attempt(step: Step, summary: StepSummary, scratch: Scratch): Promise<void> {
    const { pipeline, mode, refresh } = this.#context;
    const info = this.#context.plugins.get(step);
    if (info instanceof BucketlineError) throw info;
    const state = await readState(pipeline.workFolder, step.name);
    const finished = state === 'unfinished' ? undefined : state;
    // A refresh that was stopped goes on, or under a budget it would never reach the last steps.
    const isRefreshed =
      !!step.flags.refresh || (!!refresh?.steps.includes(step) && finished?.refresh !== refresh.since);
    const flags: Flags = { cacheDir: pipeline.options.cacheDir, ...step.flags, ...(isRefreshed && { refresh: true }) };

    const awaited = this.steps.find(({ name, status }) => step.needs.includes(name) && status === 'would-run');
    // Taken before the work, so that an input which changes meanwhile is seen to have changed the next time.
    const [settings, code, inputs, output] = await Promise.all([
      settingsHash(step),
      codeHash(step, info),
      awaited ? (finished?.inputs ?? '') : hashInputs(step, scratch),
      readOutputVersion(step),
    ]);
    const now = { settings, code, inputs, output };
    const maxAgeMs = parseOptions(cacheOptions, flags).maxAge?.ms ?? info?.maxAgeMs;
    summary.reason = isRefreshed
      ? 'a refresh was asked for'
      : (staleReason(state, now, maxAgeMs) ??
        ([step.sql, flags.where].some(isVolatile) ? 'it reads the clock or a random number' : undefined) ??
        (info?.readsFiles ? 'the files that it attaches may have changed' : undefined) ??
        (awaited && `${awaited.name} would run`));

    if (summary.reason === undefined) Object.assign(summary, { status: 'up-to-date', rows: finished?.rows });
    else if ('dryRun' in mode)
      Object.assign(summary, await mode.dryRun.estimate({ ...step, flags }, info, this.#hooksFor(step)), {
        status: 'would-run',
      });
    else {
      await writeState(pipeline.workFolder, step.name, 'unfinished', mode.staging);
      const began = Date.now();
      // Counted before the state is written, since that can fail and the money is spent.
      Object.assign(summary, await this.#work({ ...step, flags }, info, mode.staging, scratch));
      await this.#saveState(step, { ...now, began }, summary, mode.staging);
      summary.status = 'done';
    }
  }

  async #work(step: Step, info: PluginInfo | undefined, staging: string, scratch: Scratch): Promise<Partial<Summary>> {
    const hooks = this.#hooksFor(step);
    const work = await prepareStep(step, { ...hooks, scratch });
    const share = info && this.#context.budget.forStep(step.flags, info);
    const flags: Flags = { ...work.flags, ...share?.flags };
    const folder = isLocal(staging) ? async () => join(staging, 'buckets') : scratch;
    return runStep(step, { ...work, flags }, folder, hooks, this.#context.runner, share?.periods).catch(
      (error: unknown) => {
        throw share && error instanceof BucketlineError ? share.explain(error) : error;
      },
    );
  }

  async #saveState(
    step: Step,
    { began, ...before }: Fingerprint & { began: number },
    summary: StepSummary,
    staging: string,
  ) {
    const { pipeline, plugins, refresh, hooks } = this.#context;
    const { plugin, flags } = step;
    const { rows = 0, failed = 0, oldestAnswerSeconds } = summary;
    const isProvisional = plugin && (plugins.get(step) as PluginInfo).isProvisional;
    const finished = {
      ...before,
      code: isProvisional ? await codeHash(step, await loadPluginInfo(plugin, flags, hooks.signal)) : before.code,
      output: await readOutputVersion(step),
      rows,
      // Rows that were appended are never tried again.
      failed: flags.append ? 0 : failed,
      oldestAnswer: Math.min(began, Date.now() - 1000 * (oldestAnswerSeconds ?? 0)),
      refresh: refresh?.steps.includes(step) ? refresh.since : undefined,
    };
    await writeState(pipeline.workFolder, step.name, finished, staging);
  }
}
