import { failure } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import { needsInference } from '../../job/job.js';
import { type EnrichPlan, type OutputPlan, planWithType } from '../../job/plan.js';
import type { TypeInference } from '../../plugins/built-in-plugin.js';
import { readText, writeIfAbsent } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { EnrichContext, Executor, PendingResults } from './executor.js';

/** The fewest rows that a type is inferred from, if there are that many. */
const SAMPLE_ROWS = 1000;

/** Where the first shard to infer a type tells the others. */
export const sharedTypePath = (plan: OutputPlan): string =>
  join(plan.stateFolder, `type-${hashValue([plan.job.untypedId, plan.input.origin])}`);

/** Resolves to the plan with the type that the results have shown. Of shards that infer it at once, the first decides. */
async function finalizeSchema(context: EnrichContext, hasFailures: boolean): Promise<EnrichPlan> {
  const { plan, lease } = context;
  const inference = plan.job.plugin.inference as TypeInference;
  const { knows } = inference;
  const proposed = inference.propose();
  // Results that only failed say nothing, so the next run infers afresh.
  const isFinal = knows !== 'nothing' || !hasFailures;
  const isShared = isFinal && plan.job.spec.shard.count > 1;
  const path = sharedTypePath(plan);
  const hasRows = plan.input.buckets.some(({ entry }) => entry.rows > 0);
  if (knows === 'nothing' && isShared && hasRows && !(await readText(path)))
    throw failure(
      "This shard's first results are all null or empty, so they say nothing of their type.",
      'Give --returns, or run it again after the other shards.',
    );
  const isLate = isShared && !(await writeIfAbsent(path, proposed, lease.staging));
  const typed = await planWithType(plan, (isLate && (await readText(path))) || proposed, isFinal);
  if (!isLate && knows !== 'all' && isFinal) {
    const empty = hasRows ? 'The first results are all null or empty' : 'There is no result';
    const what = knows === 'nothing' ? empty : 'A part of the first results is always null or empty';
    plan.job.hooks.onWarning?.(`${what}, so the type is a guess. --returns sets it.`);
  }
  return typed;
}

/** Holds back the first results until their type has been inferred. For a plugin whose type is known, it does nothing. */
export class InferenceBuffer {
  /** Resolves to whether the type is known. */
  readonly isTyped: Promise<boolean>;
  readonly #context: EnrichContext;
  readonly #executor: Omit<Executor, 'submit'>;
  readonly #unseen: PendingResults[] = [];
  #resolve?: (isTyped: boolean) => void;
  #rows = 0;
  #hasSeen = false;

  constructor(context: EnrichContext, executor: Omit<Executor, 'submit'>) {
    this.#context = context;
    this.#executor = executor;
    this.isTyped = new Promise((resolve) => {
      if (needsInference(context.plan.job)) this.#resolve = resolve;
      else resolve(true);
    });
  }

  async add(results: PendingResults, rows: number): Promise<void> {
    if (!this.#resolve) return;
    this.#unseen.push(results);
    this.#rows += rows;
    if (this.#rows < SAMPLE_ROWS && this.#executor.hasRoom) return;
    await this.#infer();
    if (this.#context.plan.job.plugin.inference?.knows === 'all' || !this.#executor.hasRoom) await this.end();
  }

  /** A run that was stopped uses the results that it has, so that they are not lost. */
  async end(): Promise<void> {
    const resolve = this.#resolve;
    if (!resolve) return;
    this.#resolve = undefined;
    try {
      await this.#infer();
      const { control, counts, failure } = this.#executor;
      const hasFailures = counts.failed > 0 || !!failure || control.signal.aborted;
      if (this.#hasSeen || !control.signal.aborted)
        this.#context.plan = await finalizeSchema(this.#context, hasFailures);
    } finally {
      resolve(!needsInference(this.#context.plan.job));
    }
  }

  async #infer(): Promise<void> {
    this.#executor.flush?.();
    for (const results of this.#unseen.splice(0)) {
      if (!(await results.done)) continue;
      results.addTo(this.#context.plan.job.plugin.inference as TypeInference);
      this.#hasSeen = true;
    }
  }
}
