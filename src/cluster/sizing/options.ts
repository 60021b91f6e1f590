// Help is made from this file, so it imports nothing heavy.
import * as types from '../../common/option-types.js';
import type { Declarations, OptionType } from '../../common/options.js';

const PURPOSES = ['memory', 'compute', 'storage', 'general'] as const;
export type Purpose = (typeof PURPOSES)[number];

export const DEFAULT_MIN_MEMORY_GB = 32;
/** Beyond this, a figure is more likely a slip of the unit than a plan. */
export const MAX_INSTANCES = 5000;

const GB_IN = { m: 1 / 1024, g: 1, t: 1024 };

/** Parsed to GB, which here as in Spark are of 1024 MB. */
const gigabytes = types.optionType<number | string, number>(
  'size',
  'an amount of memory, such as 64GB or 1.5TB',
  (value) => {
    const [, amount, unit = 'g'] = /^(\d+\.?\d*|\.\d+) ?(?:([mgt])(?:i?b)?)?$/.exec(String(value).toLowerCase()) ?? [];
    return amount === undefined ? undefined : Number(amount) * GB_IN[unit as keyof typeof GB_IN];
  },
);

const fraction = (range: string, isInRange: (share: number) => boolean): OptionType<number, number> =>
  types.numeric('0..1', `a fraction ${range}`, (value) => Number(String(value).trim() || Number.NaN), isInRange);

export const instanceType = types.optionType<string, string>(
  'type',
  'an EC2 instance type, such as r5.4xlarge',
  (value) => /^[a-z][\w-]*\.[\w-]+$/.exec(String(value).toLowerCase())?.[0],
);

export const machineOptions = {
  minMemory: {
    type: gigabytes,
    help: `usable memory of all executors together (default: ${DEFAULT_MIN_MEMORY_GB}GB)`,
  },
  minVcpus: { type: types.wholeNumber(1), help: 'vCPUs of all executors together' },
  optimize: {
    type: types.oneOf(PURPOSES),
    placeholder: 'for',
    help: `the family to choose from: ${PURPOSES.join(', ')} (default: memory)`,
  },
  instanceType: { type: instanceType, help: 'take this type, such as r5.4xlarge' },
  instances: { type: types.wholeNumber(1, MAX_INSTANCES), help: 'take this many, besides the primary node' },
} satisfies Declarations;

export const executorOptions = {
  vcpusPerExecutor: { type: types.wholeNumber(1), default: '5', help: 'the cores of an executor' },
  partitionsPerVcpu: { type: types.wholeNumber(1, 1000), default: '2', help: 'sets the parallelism' },
  driverExecutors: { type: types.wholeNumber(0), default: '1', help: 'executors whose place the driver takes' },
  overheadFraction: {
    type: fraction('above 0 and below 1', (share) => share > 0 && share < 1),
    default: '0.1',
    help: "of an executor's memory, what is outside its heap",
  },
  memoryFraction: {
    type: fraction('above 0 and at most 1', (share) => share > 0 && share <= 1),
    default: '0.75',
    help: 'of the heap, what is usable for data',
  },
  storageFraction: {
    type: fraction('from 0 to 1', (share) => share >= 0 && share <= 1),
    default: '0.5',
    help: 'of the usable memory, what cached data may keep',
  },
} satisfies Declarations;

export const sizeOptions = { ...machineOptions, ...executorOptions };
