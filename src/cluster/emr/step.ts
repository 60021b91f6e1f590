import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { ActionOnFailure, StepConfig } from '@aws-sdk/client-emr';
import { usageError } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { flagOf, type Parsed } from '../../common/options.js';
import { basename } from '../../storage/paths.js';
import type { Scratch } from '../../storage/scratch.js';
import { checkNode } from '../bundle/check-node.js';
import { checkVariables, readVariables } from '../bundle/dependencies.js';
import { checkCommand, packCommand } from '../bundle/job.js';
import { DRIVER } from '../bundle/runtime.js';
import type { stepOptions } from './options.js';
import { checkCanPack, checkRelease } from './platform.js';
import { JOB_EXAMPLE } from './positionals.js';
import { refuseSecrets, secretsIn } from './secrets.js';
import type { Staging } from './staging.js';

const ON_EXECUTORS = ['run', 'enrich', 'pipeline'];
const COMMANDS = [...ON_EXECUTORS, 'bucketize', 'merge'];
const ENTRY_POINT = /\.(py|jar)$/;
const BUNDLE = 'bundle.tar.gz';
const RUNNER = 'command-runner.jar';
/** EMR's limit for all the strings of a step together. */
const MAX_CHARACTERS = 10_240;
const PLAIN_WORD = /^[\w@%+=:,./-]+$/;
/** YARN replaces these in a container's command, however they are quoted. */
const REWRITTEN = /\{\{|\}\}|<LOG_DIR>|<CPS>/;

const ACTIONS = {
  continue: 'CONTINUE',
  cancel: 'CANCEL_AND_WAIT',
  terminate: 'TERMINATE_CLUSTER',
} satisfies Record<string, ActionOnFailure>;

export type StepOptions = Parsed<typeof stepOptions> & { dryRun?: boolean };

export interface StepContext {
  /** What is known of the cluster. */
  release: string | null;
  workerTypes(): Promise<string[]>;
  staging: Staging;
  scratch: Scratch;
  hooks: Hooks;
}

const lengthOf = (args: readonly string[]): number => [RUNNER, ...args].join(' ').length;

/** The faults of a job that show without a look at AWS or the disk. */
export function checkJob([first, ...rest]: readonly string[], options: StepOptions): void {
  const isOwn = ENTRY_POINT.test(first ?? '');
  if (!isOwn && !COMMANDS.includes(first))
    throw usageError(
      first === undefined ? 'The job is missing.' : `A job cannot start with "${first}".`,
      `After --, give one of ${COMMANDS.join(', ')} with its arguments, or a .py or .jar: -- ${JOB_EXAMPLE}`,
    );
  if (options.class !== undefined && !first.endsWith('.jar'))
    throw usageError('--class is for a job that is a .jar.', 'Leave it out.');
  refuseSecrets('--spark-conf', options.sparkConf);
  if (!isOwn) return;
  const misplaced = (['sparkEnv', 'include', 'node'] as const).find((key) => options[key] !== undefined);
  if (misplaced)
    throw usageError(
      `${flagOf(misplaced)} is for a bucketline command, not for ${basename(first)}.`,
      misplaced === 'sparkEnv'
        ? 'Have the program fetch its secrets, as from AWS Secrets Manager.'
        : 'Give it to `cluster bundle`, and the archive to --bundle.',
    );
  const mark = REWRITTEN.exec(rest.join(' '))?.[0];
  if (mark)
    throw usageError(
      `YARN would rewrite ${mark} in the arguments of ${basename(first)}.`,
      'Put that text in a file on S3, and give the program its path.',
    );
}

/** The driver hands its executors only the variables that the command names. */
function naming(job: readonly string[], variables: readonly string[] | undefined): readonly string[] {
  if (!variables || !ON_EXECUTORS.includes(job[0])) return job;
  const at = job[0] === 'pipeline' ? 1 : 2;
  return [...job.slice(0, at), '--spark-env', variables.join(','), ...job.slice(at)];
}

async function bundleFor(job: readonly string[], options: StepOptions, context: StepContext) {
  const { staging, hooks } = context;
  const packing = { include: options.include, node: options.node };
  if (options.bundle !== undefined)
    return { ...(await checkCommand(job, packing, hooks)), archive: await staging.file(options.bundle, BUNDLE) };
  checkCanPack(await context.workerTypes());
  // Packing takes a while, so a missing folder is reported first.
  staging.folder();
  if (options.dryRun) checkNode(packing.node, hooks);
  if (options.dryRun) return { ...(await checkCommand(job, packing, hooks)), archive: staging.unmade(BUNDLE) };
  hooks.onNote?.('Packing the bundle.');
  const file = join(await context.scratch(), BUNDLE);
  return { ...(await packCommand(job, packing, file, hooks)), archive: await staging.file(file) };
}

async function commandArgs(head: string[], job: readonly string[], options: StepOptions, context: StepContext) {
  const { staging } = context;
  checkRelease(context.release);
  checkVariables(options.sparkEnv ?? [], '--spark-env');
  const { argv: words, env: needed, archive } = await bundleFor(naming(job, options.sparkEnv), options, context);
  const env = { ...needed, ...readVariables(options.sparkEnv ?? []) };
  const folder = `jobs/${randomUUID()}`;
  const args = [...head, '--archives', `${archive}#bucketline`, await staging.file(DRIVER)];
  if (Object.keys(env).length > 0) args.push('--env-from', staging.json(`${folder}/env.json`, env));
  const secrets = secretsIn(env);
  const isPlain = (word: string): boolean => PLAIN_WORD.test(word) && !secrets.some((key) => word.includes(key));
  return words.every(isPlain) && lengthOf([...args, ...words]) <= MAX_CHARACTERS
    ? [...args, ...words]
    : [...args, '--job-from', staging.json(`${folder}/job.json`, words)];
}

async function entryPointArgs(head: string[], job: readonly string[], options: StepOptions, { staging }: StepContext) {
  return [
    ...head,
    ...(options.class === undefined ? [] : ['--class', options.class]),
    ...(options.bundle === undefined ? [] : ['--archives', `${await staging.file(options.bundle)}#bucketline`]),
    await staging.file(job[0]),
    ...job.slice(1),
  ];
}

/** The step for a job that `checkJob` has passed. Its files are entered in the context's staging. */
export async function planStep(
  job: readonly string[],
  options: StepOptions,
  context: StepContext,
): Promise<StepConfig> {
  // A second attempt would find the job's variables deleted, and would start its budgets anew.
  const conf = { 'spark.yarn.maxAppAttempts': '1', ...options.sparkConf };
  const head = ['spark-submit', '--deploy-mode', 'cluster'].concat(
    Object.entries(conf).flatMap(([key, value]) => ['--conf', `${key}=${value}`]),
  );
  const isOwn = ENTRY_POINT.test(job[0]);
  const Args = await (isOwn ? entryPointArgs : commandArgs)(head, job, options, context);
  if (lengthOf(Args) > MAX_CHARACTERS)
    throw usageError(
      `The step has ${formatCount(lengthOf(Args))} characters, and EMR takes ${formatCount(MAX_CHARACTERS)}.`,
      'Shorten its arguments or --spark-conf.',
    );
  const title = isOwn ? basename(job[0]) : `bucketline ${job[0]} ${basename(job[1] ?? '')}`;
  return {
    Name: options.name ?? title.slice(0, 256),
    ActionOnFailure: ACTIONS[options.onFailure ?? 'continue'],
    HadoopJarStep: { Jar: RUNNER, Args },
  };
}
