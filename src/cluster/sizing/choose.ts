import { usageError } from '../../common/errors.js';
import { formatCount, plural } from '../../common/format.js';
import type { Parsed } from '../../common/options.js';
import { type Instance, instanceNamed, instancesFor } from './instances.js';
import { type Division, divide, type Obstacle } from './method.js';
import { DEFAULT_MIN_MEMORY_GB, MAX_INSTANCES, type sizeOptions } from './options.js';

export type Wishes = Parsed<typeof sizeOptions>;

export interface Choice extends Division {
  instance: Instance;
  count: number;
}

function fewestExecutors({ usableGb }: Division, wishes: Wishes): number {
  // Whoever names both the type and the count has asked for no minimum but their own.
  const isSettled = wishes.instanceType !== undefined && wishes.instances !== undefined;
  const minMemory = wishes.minMemory ?? (isSettled ? 0 : DEFAULT_MIN_MEMORY_GB);
  return Math.max(1, Math.ceil(minMemory / usableGb), Math.ceil((wishes.minVcpus ?? 0) / wishes.vcpusPerExecutor));
}

function tryInstance(instance: Instance, wishes: Wishes): Choice | Obstacle {
  const division = divide(instance, wishes);
  if ('cause' in division) return division;
  const executors = fewestExecutors(division, wishes);
  const needed = Math.ceil((executors + wishes.driverExecutors) / division.perInstance);
  if (needed > MAX_INSTANCES)
    return {
      cause: `the minimums need ${formatCount(needed)} × ${instance.type}, and at most ${formatCount(MAX_INSTANCES)} are planned`,
      remedy: 'Lower --min-memory or --min-vcpus',
    };
  const count = wishes.instances ?? needed;
  if (count >= needed) return { ...division, instance, count };
  const left = count * division.perInstance - wishes.driverExecutors;
  const has =
    left === 0
      ? 'no executor beside the driver'
      : `${plural(left, 'executor')} with ${plural(left * wishes.vcpusPerExecutor, 'vCPU')} and ${formatCount(Math.floor(left * division.usableGb))} GB of usable memory, which is below the minimums`;
  return {
    cause: `${count} × ${instance.type} would have ${has}`,
    remedy: `Give --instances ${needed} or lower ${left === 0 ? '--vcpus-per-executor' : '--min-memory or --min-vcpus'}`,
  };
}

/** The cheapest cluster that meets the wishes. Within a family the price goes by the vCPU. */
export function choose(wishes: Wishes): Choice {
  const named = wishes.instanceType === undefined ? undefined : instanceNamed(wishes.instanceType);
  if (named && wishes.optimize && wishes.optimize !== named.purpose)
    throw usageError(`${named.type} is not a type for --optimize ${wishes.optimize}.`, 'Leave one of the two out.');
  const tried = (named ? [named] : instancesFor(wishes.optimize ?? 'memory')).map((each) => tryInstance(each, wishes));
  const [best] = tried
    .filter((each) => 'count' in each)
    .sort((a, b) => a.count * a.instance.vcpus - b.count * b.instance.vcpus || a.count - b.count);
  if (best) return best;
  const { cause, remedy } = tried.at(-1) as Obstacle;
  throw usageError(`No cluster fits: ${cause}.`, `${remedy}${named ? ', or take a larger type' : ''}.`);
}
