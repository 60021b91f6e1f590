// The method of "Best practices for successfully managing memory for Apache Spark applications on Amazon EMR",
// in the AWS Big Data Blog. docs/sizing.md works it through.
import type { Parsed } from '../../common/options.js';
import type { Instance } from './instances.js';
import type { executorOptions } from './options.js';

export type ExecutorOptions = Parsed<typeof executorOptions>;

/** Spark sets this much of a heap aside before it applies `spark.memory.fraction`. */
const RESERVED_GB = 300 / 1024;

export interface Memory {
  memoryGb: number;
  overheadGb: number;
}

export interface ExecutorLayout {
  perInstance: number;
  /** As the method has it, from all of the instance's memory. */
  byMethod: Memory;
  /** An executor's memory, worked out from what YARN has to hand out. */
  executor: Memory;
  usableGb: number;
}

function split(shareGb: number, overheadFraction: number): Memory {
  const whole = Math.floor(shareGb);
  // 50 × 0.14 is a little above 7 in floating point.
  const overheadGb = Math.max(1, Math.ceil(whole * overheadFraction - 1e-9));
  return { memoryGb: whole - overheadGb, overheadGb };
}

/** Why an instance cannot be divided as asked. */
export interface SizingError {
  cause: string;
  remedy: string;
}

export function layOutExecutors(
  { type, vcpus, memoryGb, yarnMb }: Instance,
  shape: ExecutorOptions,
): ExecutorLayout | SizingError {
  const perInstance = Math.floor((vcpus - 1) / shape.vcpusPerExecutor);
  if (perInstance === 0)
    return {
      cause: `${type} has ${vcpus} vCPUs, of which Hadoop keeps one, so an executor of ${shape.vcpusPerExecutor} does not fit`,
      remedy: `Give --vcpus-per-executor ${vcpus - 1} or less`,
    };
  if (shape.driverExecutors > perInstance)
    return {
      cause: `a driver as large as ${shape.driverExecutors} executors does not fit ${type}, which holds ${perInstance}`,
      remedy: `Give --driver-executors ${perInstance} or less`,
    };
  const executor = split(yarnMb / 1024 / perInstance, shape.overheadFraction);
  if (executor.memoryGb < 1)
    return {
      cause: `an executor on ${type} would have less than 1 GB of heap`,
      remedy: 'Raise --vcpus-per-executor or lower --overhead-fraction',
    };
  return {
    perInstance,
    byMethod: split(memoryGb / perInstance, shape.overheadFraction),
    executor,
    usableGb: (executor.memoryGb - RESERVED_GB) * shape.memoryFraction,
  };
}
