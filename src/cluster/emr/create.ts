import { parseCallOptions } from '../../commands/call-options.js';
import { usageError } from '../../common/errors.js';
import { formatDuration } from '../../common/format.js';
import { flagOf, type Parsed } from '../../common/options.js';
import { withScratch } from '../../storage/scratch.js';
import { sizeFor } from '../sizing/size.js';
import { Emr } from './client.js';
import { planJobFlow } from './job-flow.js';
import { createOptions, jobOnlyOptions } from './options.js';
import { isTooOld } from './platform.js';
import { JOB_EXAMPLE, jobOf, type Positionals } from './positionals.js';
import type { ClusterRequest } from './results.js';
import { Staging } from './staging.js';
import { checkJob, planStep, type StepOptions } from './step.js';
import { waitFor, withOutcome } from './wait.js';

function checkLifetime(options: Parsed<typeof createOptions>, hasJob: boolean): void {
  const unused = (Object.keys(jobOnlyOptions) as Array<keyof typeof jobOnlyOptions>).find((key) => options[key]);
  if (!hasJob && unused)
    throw usageError(`${flagOf(unused)} is for a job, and there is none.`, `Give one after --: -- ${JOB_EXAMPLE}`);
  const staysAfterFailure = (options.onFailure ?? 'terminate') !== 'terminate';
  if (hasJob && !options.keepAlive && (options.idleTimeout || staysAfterFailure))
    throw usageError(
      `${staysAfterFailure ? `--on-failure ${options.onFailure}` : '--idle-timeout'} is for a cluster that is kept, and this one ends with its job.`,
      'Add --keep-alive, or leave it out.',
    );
  if (options.driverExecutors === 0)
    throw usageError("On EMR a job's driver runs among the executors.", 'Give --driver-executors 1 or more.');
}

/** The answer to RunJobFlow does not name the step. Failing to learn it must not hide that the cluster exists. */
const firstStepOf = (emr: Emr, ClusterId: string): Promise<string | null> =>
  emr
    .ask('ListSteps', (api, options) => api.listSteps({ ClusterId }, options))
    .then(
      ({ Steps }) => Steps?.at(-1)?.Id ?? null,
      () => null,
    );

export async function clusterCreate(given: Positionals | undefined): Promise<ClusterRequest> {
  const { options, hooks } = parseCallOptions(createOptions, given, ['job']);
  const job = jobOf(given);
  const hasJob = job.length > 0;
  checkLifetime(options, hasJob);
  // Without a job, a cluster that is not kept would end as soon as it had started.
  const keepAlive = options.keepAlive || !hasJob;
  const onFailure = options.onFailure ?? (keepAlive ? 'continue' : 'terminate');
  // The name and the settings are the cluster's.
  const stepOptions: StepOptions = { ...options, onFailure, name: undefined, sparkConf: undefined };
  if (hasJob) checkJob(job, stepOptions);
  const size = sizeFor(options, hooks);
  const staging = new Staging(options.staging, options.logUri, hooks);
  const flow = await planJobFlow({ ...options, keepAlive }, size, staging);
  const emr = options.dryRun ? undefined : await Emr.connect(options.region, hooks.signal);

  const sent = await withScratch(async (scratch): Promise<ClusterRequest> => {
    const workerTypes = async (): Promise<string[]> => [size.instanceType];
    const context = { release: options.release, workerTypes, staging, scratch, hooks };
    const step = hasJob ? await planStep(job, stepOptions, context) : undefined;
    if (!options.logUri) hooks.onWarning?.('Without --log-uri, the logs end with the cluster.');
    if (isTooOld(options.release)) hooks.onWarning?.(`bucketline's own jobs do not run on ${options.release}.`);
    const request = { ...flow, Steps: step && [step] };
    const planned = { operation: 'RunJobFlow', request, uploads: staging.urls, size } as const;
    if (!emr) return { dryRun: true, clusterId: null, stepId: null, ...planned };

    const check = `aws emr list-clusters --active --region ${emr.region}`;
    const { JobFlowId: clusterId = '' } = await staging.uploadAndSend(step, () =>
      emr.start('RunJobFlow', check, (api) => api.runJobFlow(request)),
    );
    const idle = flow.AutoTerminationPolicy?.IdleTimeout;
    const end = idle ? `after ${formatDuration(idle).replace(/ 0\w$/, '')} without work` : 'with its job';
    hooks.onNote?.(
      `Started ${clusterId}: ${size.instances} × ${size.instanceType} and a primary node. It ends ${end}.`,
    );
    return { dryRun: false, clusterId, stepId: step ? await firstStepOf(emr, clusterId) : null, ...planned };
  });
  if (!emr || !sent.clusterId || !options.wait) return sent;
  return withOutcome(sent, waitFor(emr, sent.clusterId, sent.stepId ?? undefined, options, hooks));
}
