import { usageError } from '../../common/errors.js';
import { formatCount, plural } from '../../common/format.js';
import type { Parsed } from '../../common/options.js';
import { type ExecutorLayout, layOutExecutors, type SizingError } from './executor-layout.js';
import { type Instance, instanceNamed, instancesFor } from './instances.js';
import { DEFAULT_MIN_MEMORY_GB, MAX_INSTANCES, type sizeOptions } from './options.js';

export type Requirements = Parsed<typeof sizeOptions>;

export interface ClusterChoice extends ExecutorLayout {
  instance: Instance;
  count: number;
}

function minExecutors({ usableGb }: ExecutorLayout, requirements: Requirements): number {
  // Whoever names both the type and the count has asked for no minimum but their own.
  const isFixed = requirements.instanceType !== undefined && requirements.instances !== undefined;
  const minMemory = requirements.minMemory ?? (isFixed ? 0 : DEFAULT_MIN_MEMORY_GB);
  return Math.max(
    1,
    Math.ceil(minMemory / usableGb),
    Math.ceil((requirements.minVcpus ?? 0) / requirements.vcpusPerExecutor),
  );
}

function tryInstance(instance: Instance, requirements: Requirements): ClusterChoice | SizingError {
  const layout = layOutExecutors(instance, requirements);
  if ('cause' in layout) return layout;
  const executors = minExecutors(layout, requirements);
  const needed = Math.ceil((executors + requirements.driverExecutors) / layout.perInstance);
  if (needed > MAX_INSTANCES)
    return {
      cause: `the minimums need ${formatCount(needed)} × ${instance.type}, and at most ${formatCount(MAX_INSTANCES)} are planned`,
      remedy: 'Lower --min-memory or --min-vcpus',
    };
  const count = requirements.instances ?? needed;
  if (count >= needed) return { ...layout, instance, count };
  const left = count * layout.perInstance - requirements.driverExecutors;
  const has =
    left === 0
      ? 'no executor beside the driver'
      : `${plural(left, 'executor')} with ${plural(left * requirements.vcpusPerExecutor, 'vCPU')} and ${formatCount(Math.floor(left * layout.usableGb))} GB of usable memory, which is below the minimums`;
  return {
    cause: `${count} × ${instance.type} would have ${has}`,
    remedy: `Give --instances ${needed} or lower ${left === 0 ? '--vcpus-per-executor' : '--min-memory or --min-vcpus'}`,
  };
}

/** The cheapest cluster that meets the requirements. Within a family the price goes by the vCPU. */
export function chooseCluster(requirements: Requirements): ClusterChoice {
  const named = requirements.instanceType === undefined ? undefined : instanceNamed(requirements.instanceType);
  if (named && requirements.optimize && requirements.optimize !== named.purpose)
    throw usageError(
      `${named.type} is not a type for --optimize ${requirements.optimize}.`,
      'Leave one of the two out.',
    );
  const tried = (named ? [named] : instancesFor(requirements.optimize ?? 'memory')).map((each) =>
    tryInstance(each, requirements),
  );
  const [best] = tried
    .filter((each) => 'count' in each)
    .sort((a, b) => a.count * a.instance.vcpus - b.count * b.instance.vcpus || a.count - b.count);
  if (best) return best;
  const { cause, remedy } = tried.at(-1) as SizingError;
  throw usageError(`No cluster fits: ${cause}.`, `${remedy}${named ? ', or take a larger type' : ''}.`);
}
