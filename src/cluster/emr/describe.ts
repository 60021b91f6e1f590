import type { StepSummary } from '@aws-sdk/client-emr';
import { parseCallOptions } from '../../commands/call-options.js';
import { join, withoutLastSlash } from '../../storage/paths.js';
import { Emr } from './client.js';
import { awsOptions } from './options.js';
import { clusterIdOf, type Positionals } from './positionals.js';
import type { ClusterDescription, ClusterInfo, ClusterStep } from './results.js';

export const hasEnded = ({ state }: ClusterInfo): boolean => state.startsWith('TERMINATED');
export const isEnding = ({ state }: ClusterInfo): boolean => state.startsWith('TERMINAT');
export const isOver = ({ state }: ClusterStep): boolean => !['PENDING', 'RUNNING', 'CANCEL_PENDING'].includes(state);

const timeOf = (date?: Date): string | null => date?.toISOString() ?? null;
const textOf = (parts: Array<string | undefined>): string | null =>
  [...new Set(parts.map((part) => part?.trim().replace(/\.$/, '')).filter(Boolean))].join(': ') || null;

export async function readCluster(emr: Emr, ClusterId: string): Promise<ClusterInfo> {
  const { Cluster = {} } = await emr.ask('DescribeCluster', (api, options) =>
    api.describeCluster({ ClusterId }, options),
  );
  const { State = 'STARTING', StateChangeReason: change, Timeline, ErrorDetails = [] } = Cluster.Status ?? {};
  return {
    clusterId: ClusterId,
    name: Cluster.Name ?? '',
    region: emr.region,
    state: State,
    reason: textOf([change?.Message, ...ErrorDetails.map((detail) => detail.ErrorMessage)]),
    reasonCode: change?.Code ?? null,
    release: Cluster.ReleaseLabel ?? null,
    keepAlive: !Cluster.AutoTerminate,
    usesFleets: Cluster.InstanceCollectionType === 'INSTANCE_FLEET',
    // EMR gives it back with the scheme s3n.
    logUri: Cluster.LogUri ? withoutLastSlash(Cluster.LogUri.replace(/^s3[an]:/, 's3:')) : null,
    createdAt: timeOf(Timeline?.CreationDateTime),
    endedAt: timeOf(Timeline?.EndDateTime),
  };
}

function stepOf({ clusterId, logUri }: ClusterInfo, { Id = '', Name = '', Config, Status }: StepSummary): ClusterStep {
  const { State = 'PENDING', FailureDetails: details, StateChangeReason: change, Timeline } = Status ?? {};
  return {
    stepId: Id,
    name: Name,
    state: State,
    reason: textOf([details?.Reason, details?.Message, change?.Message]),
    log: details?.LogFile || (logUri && `${join(logUri, clusterId, 'steps', Id)}/`),
    args: Config?.Args ?? [],
    startedAt: timeOf(Timeline?.StartDateTime),
    endedAt: timeOf(Timeline?.EndDateTime),
  };
}

/** Oldest first. With `StepIds`, of which EMR takes ten, only those. */
export async function readSteps(emr: Emr, cluster: ClusterInfo, StepIds?: string[]): Promise<ClusterStep[]> {
  const steps: StepSummary[] = [];
  let Marker: string | undefined;
  do {
    const page = await emr.ask('ListSteps', (api, options) =>
      api.listSteps({ ClusterId: cluster.clusterId, StepIds, Marker }, options),
    );
    steps.push(...(page.Steps ?? []));
    Marker = page.Marker;
  } while (Marker);
  return steps.reverse().map((step) => stepOf(cluster, step));
}

async function listMachines(emr: Emr, cluster: ClusterInfo): Promise<ClusterDescription['machines']> {
  const input = { ClusterId: cluster.clusterId };
  const roleOf = (role = ''): string => (role === 'MASTER' ? 'primary' : role.toLowerCase());
  if (cluster.usesFleets) {
    const { InstanceFleets = [] } = await emr.ask('ListInstanceFleets', (api, options) =>
      api.listInstanceFleets(input, options),
    );
    return InstanceFleets.map((fleet) => ({
      role: roleOf(fleet.InstanceFleetType),
      instanceTypes: (fleet.InstanceTypeSpecifications ?? []).flatMap((each) => each.InstanceType ?? []),
      count: (fleet.TargetOnDemandCapacity ?? 0) + (fleet.TargetSpotCapacity ?? 0),
    }));
  }
  const { InstanceGroups = [] } = await emr.ask('ListInstanceGroups', (api, options) =>
    api.listInstanceGroups(input, options),
  );
  return InstanceGroups.map((group) => ({
    role: roleOf(group.InstanceGroupType),
    instanceTypes: group.InstanceType ? [group.InstanceType] : [],
    count: group.RequestedInstanceCount ?? 0,
  }));
}

const ROLES = ['primary', 'core', 'task'];

export const readMachines = async (emr: Emr, cluster: ClusterInfo): Promise<ClusterDescription['machines']> =>
  (await listMachines(emr, cluster)).sort((a, b) => ROLES.indexOf(a.role) - ROLES.indexOf(b.role));

export async function clusterDescribe(given: Positionals): Promise<ClusterDescription> {
  const { options, hooks } = parseCallOptions(awsOptions, given, ['cluster']);
  const id = clusterIdOf(given);
  const emr = await Emr.connect(options.region, hooks.signal);
  const cluster = await readCluster(emr, id);
  return { ...cluster, machines: await readMachines(emr, cluster), steps: await readSteps(emr, cluster) };
}
