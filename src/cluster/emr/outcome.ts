import { type BucketlineError, failure } from '../../common/errors.js';
import { join } from '../../storage/paths.js';
import { isEnding } from './describe.js';
import type { ClusterInfo, ClusterStep } from './results.js';

const REMEDIES: Record<string, string> = {
  VALIDATION_ERROR: 'Check the roles, the subnet and the EC2 quota for vCPUs, and create the cluster again.',
  BOOTSTRAP_FAILURE: 'Fix the bootstrap script, and create the cluster again.',
};

const because = (reason: string | null): string => (reason ? `: ${reason}.` : ', and EMR gives no reason.');

/** The cluster ended before it was ready, or before `step` was done. */
export function clusterFailure(cluster: ClusterInfo, step?: ClusterStep): BucketlineError {
  const { clusterId, reason, reasonCode, logUri } = cluster;
  const logs = logUri ? `Its logs are in ${join(logUri, clusterId)}/` : 'It kept no logs; --log-uri would.';
  return failure(
    `Cluster ${clusterId} ended${step ? ` before step ${step.stepId} was done` : ''}${because(reason)}`,
    `${REMEDIES[reasonCode ?? ''] ?? 'Create another cluster; a bucketline job resumes where it stopped.'}\n${logs}`,
  );
}

function whereToLook(cluster: ClusterInfo, { stepId, log }: ClusterStep): string {
  const { clusterId, logUri } = cluster;
  const own = logUri && `What the job itself printed is in ${join(logUri, clusterId, 'containers')}/`;
  if (log)
    return [`The step's log is ${log}`, own, 'EMR takes some minutes to copy logs there.'].filter(Boolean).join('\n');
  return isEnding(cluster)
    ? 'Its log has gone with the cluster. Give `cluster create` a --log-uri to keep logs.'
    : `Its log is in /mnt/var/log/hadoop/steps/${stepId}/ on the primary node, since the cluster has no log URI.`;
}

export function stepFailure(cluster: ClusterInfo, step: ClusterStep): BucketlineError {
  const subject = `Step ${step.stepId} (${step.name})`;
  if (step.state === 'FAILED') return failure(`${subject} failed${because(step.reason)}`, whereToLook(cluster, step));
  if (isEnding(cluster)) return clusterFailure(cluster, step);
  return failure(
    `${subject} was ${step.state.toLowerCase()}${because(step.reason)}`,
    'Submit it again; a bucketline job resumes where it stopped.',
  );
}
