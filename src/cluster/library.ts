import type { Hooks } from '../common/hooks.js';
import type { RawOptions } from '../common/options.js';
import type { ClusterBundle } from './bundle/bundle.js';
import type { bundleOptions } from './bundle/options.js';
import type * as emr from './emr/options.js';
import type { ClusterDescription, ClusterOutcome, ClusterRequest, ClusterStep } from './emr/results.js';
import type { sizeOptions } from './sizing/options.js';
import type { ClusterSize } from './sizing/size.js';

export type { ClusterBundle, ClusterDescription, ClusterOutcome, ClusterRequest, ClusterSize, ClusterStep };

/** `cluster` is an id such as `j-2AXXXXXXGAPLF`. */
type About<Declared> = { cluster: string } & RawOptions<Declared> & Hooks;
/** The words of a bucketline command, such as `['run', 'embed', …]`, or a .py or .jar and its arguments. */
type Job = { job: readonly string[] };

export type ClusterSizeOptions = RawOptions<typeof sizeOptions> & Hooks;
export type ClusterCreateOptions = RawOptions<typeof emr.createOptions> & Partial<Job> & Hooks;
export type ClusterSubmitOptions = About<typeof emr.submitOptions> & Job;

// An error that comes while waiting has, as `result`, what is known by then of what the call would have returned.

/** Chooses instances, and the Spark settings that fill them. */
export const clusterSize = async (options?: ClusterSizeOptions): Promise<ClusterSize> =>
  (await import('./sizing/size.js')).clusterSize(options);

/** Packs bucketline, Node, and the user's modules and models into one archive. */
export const clusterBundle = async (options: RawOptions<typeof bundleOptions> & Hooks): Promise<ClusterBundle> =>
  (await import('./bundle/bundle.js')).bundle(options);

/** Starts a cluster on EMR. With a `job` it ends when that does, unless it is kept alive. */
export const clusterCreate = async (options?: ClusterCreateOptions): Promise<ClusterRequest> =>
  (await import('./emr/create.js')).clusterCreate(options);

export const clusterSubmit = async (options: ClusterSubmitOptions): Promise<ClusterRequest> =>
  (await import('./emr/submit.js')).clusterSubmit(options);

/** Waits for `step`, or for all that are not over, or until a cluster without steps is ready. */
export const clusterWait = async (
  options: About<typeof emr.waitOptions> & { step?: string },
): Promise<ClusterOutcome> => (await import('./emr/wait.js')).clusterWait(options);

export const clusterDescribe = async (options: About<typeof emr.awsOptions>): Promise<ClusterDescription> =>
  (await import('./emr/describe.js')).clusterDescribe(options);

export const clusterTerminate = async (options: About<typeof emr.terminateOptions>): Promise<ClusterRequest> =>
  (await import('./emr/terminate.js')).clusterTerminate(options);
