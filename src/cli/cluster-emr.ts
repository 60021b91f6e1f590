import * as declared from '../cluster/emr/options.js';
import type { ErrorWithResult } from '../cluster/emr/wait.js';
import { executorOptions, machineOptions } from '../cluster/sizing/options.js';
import type { Hooks } from '../common/hooks.js';
import { toJson } from '../common/json.js';
import { printable } from '../common/printable.js';
import {
  type ClusterRequest,
  clusterCreate,
  clusterDescribe,
  clusterSubmit,
  clusterTerminate,
  clusterWait,
} from '../index.js';
import { describeCluster, describeOutcome, describeRequest } from './cluster-reports.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags, type Presentation } from './execute.js';

const ID = 'j-2AXXXXXXGAPLF';
const CLUSTER = ['<cluster>', 'the id that `cluster create` printed'] as const;
const JOB = ['[job...]', 'after --: a bucketline command, or a .py or .jar with its arguments'] as const;

/** A script needs the ids of what was started most of all when waiting for it fails, so stdout has them then too. */
function executeWaiting<Result>(flags: Flags, call: (options: never) => Promise<Result>, shown: Presentation<Result>) {
  const reporting = (options: never): Promise<Result> =>
    call(options).catch(async (error: ErrorWithResult<Result>) => {
      const text = error.result && (flags.json ? toJson(error.result) : await shown.report?.(error.result));
      if (text) process.stdout.write(`${printable(text)}\n`);
      throw error;
    });
  return execute(flags, reporting, shown);
}

/** Stdout gets the new id alone, or on a dry run the request. */
function executeRequest(flags: Flags, call: (options: never) => Promise<ClusterRequest>, id?: 'clusterId' | 'stepId') {
  async function noting(options: Hooks): Promise<ClusterRequest> {
    const result = await call(options as never);
    const note = describeRequest(result);
    if (note) options.onNote?.(note);
    return result;
  }
  return executeWaiting(flags, noting, {
    report: (result) => (result.dryRun ? JSON.stringify(result.request, null, 2) : (id && result[id]) || undefined),
  });
}

/** The usual slip is to leave out the --, and then the job's first flag is unknown. */
const takingJob = (command: DeclaredCommand, positionals = ''): DeclaredCommand =>
  command
    .argument(...JOB)
    .usage(`${positionals}[options] ${positionals ? '-- <job...>' : '[-- <job...>]'}`)
    .configureOutput({
      outputError: (text, write) =>
        write(`${text}${/unknown option/.test(text) ? "A job's words go after --.\n" : ''}`),
    });

export const createExample = {
  comment: 'Start a cluster on EMR for one job, and wait for it',
  line: 'cluster create --min-vcpus 200 --log-uri s3://lake/logs --wait \\\n    -- run embed s3://lake/places --text name -o s3://lake/vectors.parquet',
};

const create = commandWithExamples('create', 'start a cluster on EMR, with or without its first job', [
  createExample,
  {
    comment: 'One to keep for several jobs',
    line: 'cluster create --instance-type c5.9xlarge --instances 4 \\\n    --log-uri s3://lake/logs --keep-alive --idle-timeout 30m',
  },
]);
takingJob(
  withOptions(create, {
    Machines: machineOptions,
    Executors: executorOptions,
    Cluster: declared.launchOptions,
    Job: declared.jobOptions,
    Request: declared.createRequestOptions,
  }),
).action((job: string[], flags: Flags) => executeRequest({ ...flags, job }, clusterCreate, 'clusterId'));

const submit = commandWithExamples('submit', 'add a job to a cluster on EMR', [
  { comment: 'A pipeline', line: `cluster submit ${ID} --wait -- pipeline job.yaml --work-dir s3://lake/work` },
  { comment: 'Your own program', line: `cluster submit ${ID} --bundle deps.tar.gz -- main.py 2025-01` },
]);
takingJob(
  withOptions(submit, { Job: declared.stepOptions, Request: declared.submitRequestOptions }).argument(...CLUSTER),
  '<cluster> ',
).action((cluster: string, job: string[], flags: Flags) =>
  executeRequest({ ...flags, cluster, job }, clusterSubmit, 'stepId'),
);

const wait = commandWithExamples('wait', "wait for a cluster's steps, or until it is ready", [
  { comment: 'For every step that is not over', line: `cluster wait ${ID}` },
  { comment: 'For one, an hour at most', line: `cluster wait ${ID} s-3QM0XXXXXM1W --max-time 1h` },
]);
withOptions(wait, { Options: declared.waitOptions })
  .argument(...CLUSTER)
  .argument('[step]', 'the id that `cluster submit` printed')
  .action((cluster: string, step: string | undefined, flags: Flags) =>
    executeWaiting({ ...flags, cluster, step }, clusterWait, { summary: describeOutcome }),
  );

const describe = commandWithExamples('describe', 'show a cluster and its steps', [
  { comment: 'Its state, and why a step failed', line: `cluster describe ${ID}` },
]);
withOptions(describe, { Options: declared.awsOptions })
  .argument(...CLUSTER)
  .action((cluster: string, flags: Flags) =>
    execute({ ...flags, cluster }, clusterDescribe, { report: describeCluster }),
  );

const terminate = commandWithExamples('terminate', 'end a cluster and whatever runs on it', [
  { comment: 'End it, and see that it has', line: `cluster terminate ${ID} --wait` },
]);
withOptions(terminate, { Options: declared.terminateOptions })
  .argument(...CLUSTER)
  .action((cluster: string, flags: Flags) => executeRequest({ ...flags, cluster }, clusterTerminate));

export const emrCommands: DeclaredCommand[] = [create, submit, wait, describe, terminate];
