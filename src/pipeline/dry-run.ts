import { BucketlineError, type Summary } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import type { PluginInfo } from '../plugins/definition.js';
import type { Scratch } from '../storage/scratch.js';
import { prepareStep, previewStep, runStep, withoutReadOptions } from './run-step.js';
import type { Step } from './step.js';

/** A temporary table in place of one that a step would write. */
interface TemporaryTable {
  path: string;
  /** It lacks the columns of a plugin. */
  isPartial: boolean;
}

/**
 * Counts what steps would send. Their inputs may not exist yet, so whatever is free is really done, into temporary
 * files: a transform in full, and for a plugin's step only its choice of rows.
 */
export class PipelineDryRun {
  readonly #steps: readonly Step[];
  readonly #scratch: Scratch;
  /** For each step that would run; undefined if its rows cannot be known. */
  readonly #tables = new Map<string, TemporaryTable | undefined>();

  constructor(steps: readonly Step[], scratch: Scratch) {
    this.#steps = steps;
    this.#scratch = scratch;
  }

  async estimate(step: Step, info: PluginInfo | undefined, hooks: Hooks): Promise<Partial<Summary>> {
    const unknown = info ? { cost: null, estimatedSeconds: null } : {};
    const awaited = step.needs.filter((name) => this.#tables.has(name));
    const tables = awaited.map((name) =>
      step.sources.some((source) => source.step === name) ? this.#tables.get(name) : undefined,
    );
    this.#tables.set(step.name, undefined);
    if (tables.includes(undefined)) return unknown;

    const isPartial = tables.some((table) => table?.isPartial);
    const sources = step.sources.map((source) => ({
      ...source,
      path: this.#tables.get(source.step ?? '')?.path ?? source.path,
    }));
    const flags = sources.every((source) => awaited.includes(source.step ?? ''))
      ? withoutReadOptions(step.flags)
      : step.flags;
    try {
      return await this.#count({ ...step, sources, flags }, info, isPartial, hooks);
    } catch (error) {
      // It asked for a column that only a real run would make.
      if (isPartial && error instanceof BucketlineError && error.code === 'usage') return unknown;
      throw error;
    }
  }

  async #count(step: Step, info: PluginInfo | undefined, isPartial: boolean, hooks: Hooks): Promise<Partial<Summary>> {
    const scratch = this.#scratch;
    const work = await prepareStep(step, { ...hooks, scratch });
    const summary = info && (await runStep(step, { ...work, flags: { ...work.flags, dryRun: true } }, scratch, hooks));
    // Where a text is cut depends on the plugin's model, which a preview does not load.
    const keepsRows = !info || (info.keepsRows && step.flags.chunk === undefined);
    const isKnowable = !step.flags.append && !step.flags.replace && keepsRows;
    const isWanted = isKnowable && this.#steps.some(({ needs }) => needs.includes(step.name));
    if (summary && !isWanted) return summary;
    const { path, rows } = await previewStep(work, { ...hooks, scratch });
    if (isKnowable) this.#tables.set(step.name, { path, isPartial: isPartial || !!info });
    return summary ?? { rows };
  }
}
