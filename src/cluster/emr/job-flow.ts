import type {
  BootstrapActionConfig,
  Configuration,
  JobFlowInstancesConfig,
  RunJobFlowInput,
} from '@aws-sdk/client-emr';
import { parse, quote } from 'shell-quote';
import { usageError } from '../../common/errors.js';
import type { Parsed } from '../../common/options.js';
import { basename } from '../../storage/paths.js';
import type { ClusterSize } from '../sizing/size.js';
import type { launchOptions } from './options.js';
import { isGraviton } from './platform.js';
import { refuseSecrets } from './secrets.js';
import type { Staging } from './staging.js';

type Launch = Parsed<typeof launchOptions>;

const IDLE_SECONDS = 3600;
const MAX_BOOTSTRAP_ACTIONS = 16;
/** AWS's current managed policies for EMR apply only to what has this tag. */
const POLICY_TAG = { 'for-use-with-amazon-emr-managed-policies': 'true' };

function machinesOf({ subnet = [], primaryType }: Launch, size: ClusterSize): JobFlowInstancesConfig {
  const wrong = subnet.find((id) => !/^subnet-[\da-z]+$/.test(id));
  if (wrong) throw usageError(`"${wrong}" is not the id of a subnet.`, 'Give --subnet ids such as subnet-0a1b2c3d.');
  const primary = primaryType ?? (isGraviton(size.instanceType) ? 'm6g.xlarge' : 'm5.xlarge');
  const groups = [
    { Name: 'Primary', role: 'MASTER', InstanceType: primary, count: 1 },
    { Name: 'Core', role: 'CORE', InstanceType: size.instanceType, count: size.instances },
  ] as const;
  // Only fleets can be given a choice of subnets.
  if (subnet.length > 1)
    return {
      InstanceFleets: groups.map(({ Name, role, InstanceType, count }) => ({
        Name,
        InstanceFleetType: role,
        TargetOnDemandCapacity: count,
        InstanceTypeConfigs: [{ InstanceType, WeightedCapacity: 1 }],
      })),
      Ec2SubnetIds: subnet,
    };
  return {
    InstanceGroups: groups.map(({ Name, role, InstanceType, count }) => ({
      Name,
      InstanceRole: role,
      Market: 'ON_DEMAND',
      InstanceType,
      InstanceCount: count,
    })),
    Ec2SubnetId: subnet[0],
  };
}

function configurationsOf({ env = {}, sparkConf }: Launch, size: ClusterSize): Configuration[] {
  refuseSecrets('--env', env);
  refuseSecrets('--spark-conf', sparkConf);
  const variables = Object.entries(env);
  const Properties = {
    ...size.conf,
    // Left on, EMR merges executors into larger ones.
    'spark.yarn.heterogeneousExecutors.enabled': 'false',
    // Containers inherit nothing from spark-env, and in cluster mode the driver is in one too.
    ...Object.fromEntries(
      variables.flatMap(([name, value]) => [
        [`spark.yarn.appMasterEnv.${name}`, value],
        [`spark.executorEnv.${name}`, value],
      ]),
    ),
    ...sparkConf,
  };
  const defaults = { Classification: 'spark-defaults', Properties };
  if (variables.length === 0) return [defaults];
  // EMR writes each value into a shell script as it is.
  const exported = Object.fromEntries(variables.map(([name, value]) => [name, quote([value])]));
  return [
    defaults,
    { Classification: 'spark-env', Configurations: [{ Classification: 'export', Properties: exported }] },
  ];
}

/** Split as a shell would, but with nothing expanded. */
function wordsOf(line: string): string[] {
  const words = line.includes('${')
    ? []
    : parse(line, (name) => `$${name}`).map((word) =>
        typeof word === 'object' && 'pattern' in word ? word.pattern : word,
      );
  if (words.length > 0 && words.every((word) => typeof word === 'string')) return words;
  throw usageError(
    `--bootstrap takes a script and its arguments, and "${line}" is not that.`,
    'Put shell syntax in the script, and quote an argument that has special characters.',
  );
}

/** Executors that were sized by an estimate of YARN's memory fit only if YARN has that much. */
function yarnConfigurationOf({ tableDate, instance }: ClusterSize): Configuration[] {
  const mb = String(instance.yarnMemoryGb * 1024);
  const Properties = { 'yarn.nodemanager.resource.memory-mb': mb, 'yarn.scheduler.maximum-allocation-mb': mb };
  return tableDate ? [] : [{ Classification: 'yarn-site', Properties }];
}

async function bootstrapActionsOf(lines: readonly string[], staging: Staging): Promise<BootstrapActionConfig[]> {
  if (lines.length > MAX_BOOTSTRAP_ACTIONS)
    throw usageError(`EMR takes at most ${MAX_BOOTSTRAP_ACTIONS} bootstrap scripts.`, 'Join some of them.');
  const actions: BootstrapActionConfig[] = [];
  for (const line of lines) {
    const [script, ...Args] = wordsOf(line);
    actions.push({ Name: basename(script), ScriptBootstrapAction: { Path: await staging.file(script), Args } });
  }
  return actions;
}

/** The request for a cluster, without its steps. */
export async function planJobFlow(launch: Launch, size: ClusterSize, staging: Staging): Promise<RunJobFlowInput> {
  const isKept = launch.keepAlive ?? false;
  return {
    Name: launch.name,
    ReleaseLabel: launch.release,
    Applications: [{ Name: 'Spark' }],
    LogUri: launch.logUri,
    ServiceRole: launch.serviceRole,
    JobFlowRole: launch.instanceProfile,
    Instances: { ...machinesOf(launch, size), KeepJobFlowAliveWhenNoSteps: isKept },
    AutoTerminationPolicy: isKept ? { IdleTimeout: launch.idleTimeout ?? IDLE_SECONDS } : undefined,
    Configurations: [...configurationsOf(launch, size), ...yarnConfigurationOf(size)],
    BootstrapActions: launch.bootstrap && (await bootstrapActionsOf(launch.bootstrap, staging)),
    Tags: Object.entries({ ...POLICY_TAG, ...launch.tag }).map(([Key, Value]) => ({ Key, Value })),
  };
}
