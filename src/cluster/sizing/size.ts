import { parseCallOptions } from '../../commands/call-options.js';
import type { Hooks } from '../../common/hooks.js';
import { chooseCluster, type Requirements } from './choose.js';
import type { Memory } from './executor-layout.js';
import { TABLE_DATE } from './instances.js';
import { sizeOptions } from './options.js';

type Container = { cores: number } & Memory;

/** A cluster and the Spark settings that fill it. A GB is 1024 MB, as in Spark. */
export interface ClusterSize {
  instanceType: string;
  /** The instances that run executors. EMR's primary node is one more. */
  instances: number;
  instance: { vcpus: number; memoryGb: number; yarnMemoryGb: number };
  /** The month of the instance table, or null for a type that is not in it and whose figures are estimates. */
  tableDate: string | null;
  executorsPerInstance: number;
  executors: number;
  executor: Container;
  /** An executor by AWS's method alone, before it is shrunk to fit what EMR gives YARN. */
  byMethod: Memory;
  /** Null when the driver takes no executor's place. */
  driver: Container | null;
  parallelism: number;
  /** Totals for all executors. `storageMemoryGb` is the part of the usable memory that cached data may keep. */
  vcpus: number;
  usableMemoryGb: number;
  storageMemoryGb: number;
  conf: Record<string, string>;
}

const confOf = (role: string, { cores, memoryGb, overheadGb }: Container): Record<string, string> => ({
  [`spark.${role}.cores`]: String(cores),
  [`spark.${role}.memory`]: `${memoryGb}g`,
  [`spark.${role}.memoryOverhead`]: `${overheadGb}g`,
});

export function sizeFor(requirements: Requirements, { onWarning }: Hooks): ClusterSize {
  const { instance, count, perInstance, byMethod, executor: memory, usableGb } = chooseCluster(requirements);
  const { vcpusPerExecutor: cores, driverExecutors: places } = requirements;
  if (instance.isEstimate)
    onWarning?.(`${instance.type} is not in the instance table; its figures are estimated from its name.`);
  const executors = count * perInstance - places;
  const executor = { cores, ...memory };
  const driver =
    places === 0
      ? null
      : { cores: places * cores, memoryGb: places * memory.memoryGb, overheadGb: places * memory.overheadGb };
  const parallelism = executors * cores * requirements.partitionsPerVcpu;
  return {
    instanceType: instance.type,
    instances: count,
    instance: { vcpus: instance.vcpus, memoryGb: instance.memoryGb, yarnMemoryGb: instance.yarnMb / 1024 },
    tableDate: instance.isEstimate ? null : TABLE_DATE,
    executorsPerInstance: perInstance,
    executors,
    executor,
    byMethod,
    driver,
    parallelism,
    vcpus: executors * cores,
    usableMemoryGb: Number((executors * usableGb).toFixed(2)),
    storageMemoryGb: Number((executors * usableGb * requirements.storageFraction).toFixed(2)),
    conf: {
      'spark.executor.instances': String(executors),
      ...confOf('executor', executor),
      ...(driver && confOf('driver', driver)),
      'spark.default.parallelism': String(parallelism),
      'spark.sql.shuffle.partitions': String(parallelism),
      'spark.memory.fraction': String(requirements.memoryFraction),
      'spark.memory.storageFraction': String(requirements.storageFraction),
      // EMR turns it on, and the number of executors would then be only where it starts.
      'spark.dynamicAllocation.enabled': 'false',
    },
  };
}

export function clusterSize(given: object | undefined): ClusterSize {
  const { options, hooks } = parseCallOptions(sizeOptions, given);
  return sizeFor(options, hooks);
}
