import { usageError } from '../common/errors.js';
import type { Flags } from '../common/options.js';
import { basename, join } from '../storage/paths.js';
import type { Pipeline } from './load.js';
import type { Step } from './step.js';

const TRIAL_FOLDER = 'trial';

interface Trial {
  limit?: number;
  sample?: number;
  seed?: number;
}

/** Steps without a plugin are free, and a join of two samples would be empty, so only the last of those are limited. */
function limitedFlags(step: Step, isLast: boolean, { limit, sample, seed }: Trial): Flags {
  const { append: _, minRows: __, ...flags } = step.flags;
  if (!step.plugin && !isLast) return flags;
  const atMost = (own: unknown, given?: number): unknown => (given === undefined || Number(own) < given ? own : given);
  return {
    ...flags,
    limit: atMost(flags.limit, limit),
    sample: atMost(flags.sample, sample),
    seed: seed ?? flags.seed,
  };
}

/** The pipeline for `--limit` or `--sample`. It has its own state and tables, and shares only the cache with the real one. */
export function asTrial(pipeline: Pipeline, trial: Trial): Pipeline {
  if (trial.seed !== undefined && trial.sample === undefined)
    throw usageError('--seed has no use without --sample.', 'Leave it out.');
  if ((trial.limit ?? trial.sample) === undefined) return pipeline;
  const workFolder = join(pipeline.workFolder, TRIAL_FOLDER);
  const outputs = new Map(
    pipeline.steps.map(({ name, output }) => [name, join(workFolder, 'tables', name, basename(output))]),
  );
  const steps = pipeline.steps.map((step) => {
    const unnamed = step.needs.find((name) => !step.sources.some((source) => source.step === name));
    if (unnamed)
      throw usageError(
        `${step.name} reads what ${unnamed} writes as part of a folder or a pattern, which a trial would have to change.`,
        `Name ${unnamed} in its "from".`,
      );
    const isLast = !pipeline.steps.some(({ needs }) => needs.includes(step.name));
    return {
      ...step,
      output: outputs.get(step.name) as string,
      sources: step.sources.map((source) => ({ ...source, path: outputs.get(source.step ?? '') ?? source.path })),
      flags: Object.fromEntries(
        Object.entries(limitedFlags(step, isLast, trial)).filter(([, value]) => value !== undefined),
      ),
    };
  });
  return { ...pipeline, steps, workFolder };
}
