// A whole command, made ready to run on a cluster that sees nothing of this machine.
import { readFileSync } from 'node:fs';
import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { Declarations, Parsed } from '../../common/options.js';
import { bucketizeOptions, enrichOptions, mergeOptions, runOptions } from '../../options.js';
import { pipelineOptions } from '../../pipeline/options.js';
import { findPlugin, type PluginName } from '../../plugins/index.js';
import { isLocal } from '../../storage/paths.js';
import { sparkOptions } from '../spark/options.js';
import { writeArchive } from './archive.js';
import { type CommandLine, formatArgv, parseArgv } from './argv.js';
import {
  checkVariables,
  isAmazonVariable,
  packPlugin,
  readVariables,
  relativePath,
  variablesOfPaths,
} from './dependencies.js';
import { JobFiles } from './job-files.js';
import type { packingOptions } from './options.js';
import { readPipeline } from './pipelines.js';
import { listRuntimeFiles } from './runtime.js';

export interface PackedJob {
  argv: string[];
  /** The variables that it reads, keys among them. */
  env: Record<string, string>;
}

interface Packing {
  jobFiles: JobFiles;
  hooks: Hooks & { dryRun: boolean };
}

/** What a command reads and writes, and the variables that it needs. */
interface Dependencies {
  paths: string[];
  variables: string[];
  env?: Record<string, string>;
}

const { sparkShards, sparkEnv } = sparkOptions;
const ON_SPARK = { sparkShards, sparkEnv };
const VERBS: Record<string, Declarations | undefined> = {
  run: { ...runOptions, ...ON_SPARK },
  enrich: { ...enrichOptions, ...ON_SPARK },
  pipeline: { ...pipelineOptions, ...ON_SPARK },
  bucketize: bucketizeOptions,
  merge: mergeOptions,
};

async function packPipeline(line: CommandLine, { jobFiles, hooks }: Packing): Promise<Dependencies> {
  const [, file] = line.positionals;
  if (!file || !isLocal(file)) throw usageError('The job names no pipeline file.', 'Give its path on this machine.');
  jobFiles.add(file, 'pipeline');
  const assignments = (line.flags.set ?? []) as string[];
  const { steps, workFolder } = await readPipeline(file, line.flags);
  if (isLocal(workFolder))
    throw usageError("The pipeline's work folder would go with the cluster.", 'Give it --work-dir s3://….');

  const variables = [...readFileSync(file, 'utf8').matchAll(/\$\{(\w+)/g)].map(([, name]) => name);
  for (const { plugin, flags } of steps)
    if (plugin) variables.push(...(await packPlugin(plugin, flags, jobFiles, hooks)).variables);
  line.positionals[1] = relativePath(file);
  // Such a value may be secret, and the file takes it from the environment just as well.
  line.flags.set = undefined;
  return {
    paths: steps.flatMap(({ sources, output }) => [output, ...sources.flatMap(({ path, step }) => (step ? [] : path))]),
    variables,
    env: Object.fromEntries(assignments.map((each) => each.split(/=(.*)/s, 2))),
  };
}

async function packTableJob(
  line: CommandLine,
  plugin: string | undefined,
  { jobFiles, hooks }: Packing,
): Promise<Dependencies> {
  const inputs = line.positionals.slice(plugin ? 2 : 1);
  if (inputs.length === 0) throw usageError('The job has no input.', 'Give its path.');
  if (line.flags.output === undefined) throw usageError('--output is missing.', 'Give the job an s3:// path to write.');
  const packed = plugin ? await packPlugin(plugin as PluginName, line.flags, jobFiles, hooks) : undefined;
  line.flags = packed?.flags ?? line.flags;
  const previous = (line.flags.previousOutput ?? []) as string[];
  return { paths: [...inputs, ...previous, line.flags.output as string], variables: packed?.variables ?? [] };
}

async function prepare(argv: readonly string[], include: readonly string[], packing: Packing): Promise<PackedJob> {
  const [verb = ''] = argv;
  const own = Object.hasOwn(VERBS, verb) ? VERBS[verb] : undefined;
  if (!own) throw usageError(`A cluster cannot run "${verb}".`, `Give one of: ${Object.keys(VERBS).join(', ')}.`);
  const plugin = verb === 'run' || verb === 'enrich' ? (argv[1] ?? '') : undefined;
  const declared = { ...own, ...(plugin !== undefined && findPlugin(plugin).options) };
  const line = parseArgv(argv, declared);
  for (const path of include) packing.jobFiles.add(path, '--include');

  const dependencies = await (verb === 'pipeline' ? packPipeline(line, packing) : packTableJob(line, plugin, packing));
  const local = dependencies.paths.find((path) => isLocal(path));
  if (local !== undefined)
    throw usageError(`${local} is on this machine, where the cluster cannot see it.`, 'Give an s3:// path.');
  const named = line.flags.sparkEnv ? sparkEnv.type.parse(line.flags.sparkEnv as string) : [];
  checkVariables(named, '--spark-env');
  // The cluster reaches S3 by its own role.
  const found = [...dependencies.variables, ...variablesOfPaths(dependencies.paths)].filter(
    (name) => !isAmazonVariable(name),
  );
  const variables = [...found, ...named].filter((name) => name !== 'HOME' && name !== 'PATH');
  return { argv: formatArgv(line, declared), env: { ...readVariables(variables), ...dependencies.env } };
}

type Options = Parsed<typeof packingOptions>;

/** Checks a command, and says how it reads in a bundle. Nothing is downloaded or written. */
export const checkCommand = (argv: readonly string[], { include = [] }: Options, hooks: Hooks): Promise<PackedJob> =>
  prepare(argv, include, { jobFiles: new JobFiles(), hooks: { ...hooks, dryRun: true } });

export async function packCommand(
  argv: readonly string[],
  { include = [], node }: Options,
  output: string,
  hooks: Hooks,
): Promise<PackedJob> {
  const jobFiles = new JobFiles();
  const job = await prepare(argv, include, { jobFiles, hooks: { ...hooks, dryRun: false } });
  await writeArchive([...listRuntimeFiles(node, hooks), ...jobFiles.entries], output, hooks.signal);
  return job;
}
