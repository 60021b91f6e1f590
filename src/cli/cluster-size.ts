import { executorOptions, machineOptions } from '../cluster/sizing/options.js';
import { formatCount } from '../common/format.js';
import { oneOf } from '../common/option-types.js';
import { type Declarations, parseOptions } from '../common/options.js';
import { type ClusterSize, type ClusterSizeOptions, clusterSize } from '../index.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';
import { formatTable } from './summaries.js';

const outputOptions = {
  format: { type: oneOf(['table', 'json', 'conf']), default: 'table', help: 'table, json, or conf for spark-submit' },
} satisfies Declarations;

function asTable(size: ClusterSize): string {
  const { instance, executor, byMethod, driver } = size;
  const memory = ({ memoryGb, overheadGb }: ClusterSize['byMethod']): string => `${memoryGb} + ${overheadGb} GB`;
  const container = (each: typeof executor): string =>
    `${each.cores} cores, ${each.memoryGb} GB of memory + ${each.overheadGb} GB of overhead`;
  const table = formatTable([
    ['Instances', `${formatCount(size.instances)} × ${size.instanceType}, and a primary node`],
    ['Each has', `${instance.vcpus} vCPUs and ${instance.memoryGb} GB, of which YARN gets ${instance.yarnMemoryGb}`],
    [
      'Executors',
      `${formatCount(size.executors)} (${size.executorsPerInstance} to an instance${driver ? ', less the driver' : ''})`,
    ],
    ['Executor', container(executor)],
    ['Driver', driver ? container(driver) : 'runs elsewhere'],
    ['Parallelism', formatCount(size.parallelism)],
    ['In all', `${formatCount(size.vcpus)} vCPUs, ${formatCount(Math.floor(size.usableMemoryGb))} GB of usable memory`],
  ]);
  const isShrunk = memory(byMethod) !== memory(executor);
  const notes = [
    isShrunk && `AWS's method gives executors of ${memory(byMethod)}; they are shrunk to fit YARN.`,
    size.tableDate && `The instance table is of ${size.tableDate}.`,
  ];
  return `${table}\n\n${notes.filter(Boolean).join('\n')}`.trimEnd();
}

const asConf = ({ conf }: ClusterSize): string =>
  Object.entries(conf)
    .map(([key, value]) => `--conf ${key}=${value}`)
    .join('\n');

export const sizeExample = { comment: 'A cluster with 500 GB for data', line: 'cluster size --min-memory 500GB' };

const command = commandWithExamples('size', 'choose instances, and the Spark settings that fill them', [
  sizeExample,
  { comment: 'One for a local model', line: 'cluster size --optimize compute --min-vcpus 200' },
  {
    comment: 'Settings for spark-submit',
    line: 'cluster size --instance-type r5.12xlarge --instances 19 --format conf',
  },
]);

export const sizeCommand: DeclaredCommand = withOptions(command, {
  Machines: machineOptions,
  Executors: executorOptions,
  Output: outputOptions,
}).action(({ format, ...flags }: Flags) => {
  const chosen = String(format).toLowerCase();
  function call(options: ClusterSizeOptions): Promise<ClusterSize> {
    parseOptions(outputOptions, { format });
    return clusterSize(options);
  }
  return execute({ ...flags, json: flags.json || chosen === 'json' }, call, {
    report: chosen === 'conf' ? asConf : asTable,
  });
});
