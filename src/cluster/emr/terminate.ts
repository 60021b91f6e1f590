import { parseCallOptions } from '../../commands/call-options.js';
import { Emr } from './client.js';
import { hasEnded, isEnding, readCluster, readSteps } from './describe.js';
import { terminateOptions } from './options.js';
import { clusterIdOf, type Positionals } from './positionals.js';
import type { ClusterOutcome, ClusterRequest } from './results.js';
import { removeVariables } from './secrets.js';
import { watch, withOutcome } from './wait.js';

export async function clusterTerminate(given: Positionals): Promise<ClusterRequest> {
  const { options, hooks } = parseCallOptions(terminateOptions, given, ['cluster']);
  const clusterId = clusterIdOf(given);
  const request = { JobFlowIds: [clusterId] };
  const sent: ClusterRequest = {
    dryRun: options.dryRun ?? false,
    clusterId,
    stepId: null,
    operation: 'TerminateJobFlows',
    request,
    uploads: [],
  };
  if (options.dryRun) return sent;

  const emr = await Emr.connect(options.region, hooks.signal);
  const cluster = await readCluster(emr, clusterId);
  if (!isEnding(cluster)) await emr.ask('TerminateJobFlows', (api, sending) => api.terminateJobFlows(request, sending));
  // The cluster is ending whether or not its steps may be listed.
  for (const step of await readSteps(emr, cluster).catch(() => []))
    if (step.state !== 'COMPLETED') await removeVariables(step, hooks);
  if (hasEnded(cluster)) return { ...sent, outcome: { ...cluster, steps: [] } };
  if (!options.wait) return sent;
  const look = async (patient: Emr): Promise<ClusterOutcome> => ({
    ...(await readCluster(patient, clusterId)),
    steps: [],
  });
  const again = `terminate ${clusterId} --wait`;
  return withOutcome(sent, watch(emr, { look, isDone: hasEnded, again }, options, hooks));
}
