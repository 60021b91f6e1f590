import { parseCallOptions } from '../../commands/call-options.js';
import { failure } from '../../common/errors.js';
import { withScratch } from '../../storage/scratch.js';
import { Emr } from './client.js';
import { isEnding, readCluster, readMachines } from './describe.js';
import { submitOptions } from './options.js';
import { clusterIdOf, jobOf, type Positionals } from './positionals.js';
import type { ClusterRequest } from './results.js';
import { Staging } from './staging.js';
import { checkJob, planStep } from './step.js';
import { waitFor, withOutcome } from './wait.js';

export async function clusterSubmit(given: Positionals): Promise<ClusterRequest> {
  const { options, hooks } = parseCallOptions(submitOptions, given, ['cluster', 'job']);
  const [clusterId, job] = [clusterIdOf(given), jobOf(given)];
  checkJob(job, options);
  // A dry run asks about the cluster only to learn where files would go.
  const emr = options.dryRun && options.staging ? undefined : await Emr.connect(options.region, hooks.signal);
  const cluster = emr && (await readCluster(emr, clusterId));
  if (cluster && isEnding(cluster))
    throw failure(
      `Cluster ${clusterId} is ${cluster.state} and takes no more jobs${cluster.reason ? `: ${cluster.reason}` : ''}.`,
      'Start another with `bucketline cluster create`.',
    );
  async function workerTypes(): Promise<string[]> {
    const machines = emr && cluster ? await readMachines(emr, cluster) : [];
    // The primary node runs containers only when it is alone.
    const workers = machines.filter(({ role }) => role !== 'primary' || machines.length === 1);
    return workers.flatMap(({ instanceTypes }) => instanceTypes);
  }

  const sent = await withScratch(async (scratch): Promise<ClusterRequest> => {
    const staging = new Staging(options.staging, cluster?.logUri, hooks);
    const release = cluster?.release ?? null;
    const step = await planStep(job, options, { release, workerTypes, staging, scratch, hooks });
    const request = { JobFlowId: clusterId, Steps: [step] };
    const planned = { operation: 'AddJobFlowSteps', request, uploads: staging.urls } as const;
    if (!emr || options.dryRun) return { dryRun: true, clusterId, stepId: null, ...planned };

    const { StepIds: [stepId] = [] } = await staging.uploadAndSend(step, () =>
      emr.start('AddJobFlowSteps', emr.command(`describe ${clusterId}`), (api) => api.addJobFlowSteps(request)),
    );
    hooks.onNote?.(`Added step ${stepId} to ${clusterId}.`);
    return { dryRun: false, clusterId, stepId, ...planned };
  });
  if (!emr || !sent.stepId || !options.wait) return sent;
  return withOutcome(sent, waitFor(emr, clusterId, sent.stepId, options, hooks));
}
