// States are EMR's own words, and times are ISO 8601.
import type { ClusterSize } from '../sizing/size.js';

export interface ClusterStep {
  stepId: string;
  name: string;
  state: string;
  /** What EMR says of a step that failed or was cancelled. */
  reason: string | null;
  /** Null if the cluster keeps no logs on S3. */
  log: string | null;
  /** The arguments of command-runner.jar, starting with `spark-submit`. */
  args: string[];
  startedAt: string | null;
  endedAt: string | null;
}

export interface ClusterInfo {
  clusterId: string;
  name: string;
  region: string;
  state: string;
  /** Why it came to that state, in words and as EMR's code. */
  reason: string | null;
  reasonCode: string | null;
  release: string | null;
  keepAlive: boolean;
  usesFleets: boolean;
  logUri: string | null;
  createdAt: string | null;
  endedAt: string | null;
}

export interface ClusterOutcome extends ClusterInfo {
  steps: ClusterStep[];
}

/** A cluster with all its steps, oldest first. In a fleet, `count` is in its units of capacity. */
export interface ClusterDescription extends ClusterOutcome {
  machines: Array<{ role: string; instanceTypes: string[]; count: number }>;
}

/** What was asked of EMR, or on a dry run would be. */
export interface ClusterRequest {
  dryRun: boolean;
  operation: 'RunJobFlow' | 'AddJobFlowSteps' | 'TerminateJobFlows';
  request: object;
  /** The objects on S3 that the request names and bucketline puts there. */
  uploads: string[];
  /** Null until EMR has given one. */
  clusterId: string | null;
  stepId: string | null;
  /** Set for a new cluster. */
  size?: ClusterSize;
  /** After waiting, or when there was nothing to terminate. */
  outcome?: ClusterOutcome;
}
