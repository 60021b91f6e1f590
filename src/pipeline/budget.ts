import type { BucketlineError, Summary } from '../common/errors.js';
import { formatCost, plural } from '../common/format.js';
import { type Parsed, parseOptions } from '../common/options.js';
import { remaining, type SharedBudget, type Spending } from '../engine/limits/allowance.js';
import { budgetSpent } from '../engine/limits/budget.js';
import { forOneRun, periodBudgets } from '../job/allowance.js';
import type { PluginInfo } from '../plugins/definition.js';
import { pipelineBudgetOptions } from './options.js';

type Limits = Parsed<typeof pipelineBudgetOptions>;

export interface StepBudget {
  flags: { maxCost?: number; maxRequests?: number; maxTime?: string };
  /** The budgets over a period that `flags` do not have. */
  periods: SharedBudget[];
  /** An error that names the pipeline's budget, in place of one that names what was left of it. */
  explain(error: BucketlineError): BucketlineError;
}

/** Steps run one at a time, so each can be given all that is left. */
export class PipelineBudget {
  readonly #limits: Limits;
  readonly #scope: string;
  readonly #started = performance.now();
  readonly #spent: Spending = { cost: 0, requests: 0 };

  constructor(limits: Limits, workFolder: string) {
    this.#scope = `pipeline ${workFolder}`;
    this.#limits = limits;
  }

  spend({ cost, costAtMost, requests, submitted = 0 }: Partial<Summary>): void {
    this.#spent.cost += costAtMost ?? cost ?? 0;
    this.#spent.requests += (requests ?? 0) + submitted;
  }

  get isExceeded(): boolean {
    const { maxCost, maxRequests } = this.#limits;
    return this.#spent.cost > (maxCost?.amount ?? Infinity) || this.#spent.requests > (maxRequests?.amount ?? Infinity);
  }

  /** A step keeps its own budgets where they are smaller. */
  forStep(stepFlags: object, { meter }: PluginInfo): StepBudget {
    const own = parseOptions(pipelineBudgetOptions, stepFlags);
    const { maxTime } = this.#limits;
    const [maxCost, maxRequests] = [this.#limits.maxCost?.amount, this.#limits.maxRequests?.amount];
    const flags: StepBudget['flags'] = {};
    const names: Array<[left: string, whole: string]> = [];
    const { cost = Infinity, requests = Infinity } = remaining({ cost: maxCost, requests: maxRequests }, this.#spent);
    if (meter && cost < (forOneRun(own.maxCost) ?? Infinity)) {
      flags.maxCost = cost;
      names.push([formatCost(cost), formatCost(maxCost as number)]);
    }
    if (requests < (forOneRun(own.maxRequests) ?? Infinity)) {
      flags.maxRequests = requests;
      names.push([plural(requests, 'request'), plural(maxRequests as number, 'request')]);
    }
    const msLeft = Math.max(1, Math.ceil((maxTime?.ms ?? 0) - (performance.now() - this.#started)));
    if (maxTime && msLeft < (own.maxTime?.ms ?? Number.POSITIVE_INFINITY)) {
      flags.maxTime = `${msLeft}ms`;
      names.push([flags.maxTime, maxTime.text]);
    }
    function explain(error: BucketlineError): BucketlineError {
      const [, whole] = names.find(([left, all]) => left !== all && error.message.endsWith(`budget of ${left}.`)) ?? [];
      return whole ? Object.assign(budgetSpent(whole), { summary: error.summary }) : error;
    }
    const periods = [
      ...periodBudgets(this.#limits, this.#scope).filter(({ unit }) => meter || unit !== 'cost'),
      ...periodBudgets(own).filter(({ unit }) => flags[unit === 'cost' ? 'maxCost' : 'maxRequests'] !== undefined),
    ];
    return { flags, periods, explain };
  }
}
