import { existsSync } from 'node:fs';
import { locateCache } from '../../cache/location.js';
import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { Parsed } from '../../common/options.js';
import { partsIn } from '../../dataset/dataset.js';
import type { JobSpec } from '../../job/job.js';
import type { OutputPlan } from '../../job/plan.js';
import { isLocal, resolve } from '../../storage/paths.js';
import type { Scratch } from '../../storage/scratch.js';
import { ARCHIVE, cachedArchive } from '../bundle/archive.js';
import {
  checkVariables,
  isAmazonVariable,
  packPlugin,
  readVariables,
  variablesOfPaths,
} from '../bundle/dependencies.js';
import { checkExists, JobFiles } from '../bundle/job-files.js';
import { listRuntimeFiles } from '../bundle/runtime.js';
import type { sparkOptions } from './options.js';
import type { TaskSpec } from './task-spec.js';

export interface JobArtifacts {
  /** Without `runtime`, they use the bundle that the driver itself runs from. */
  archives: { runtime?: string; files: string };
  job: JobSpec;
  env: TaskSpec['env'];
}

/** What this process has of a bundle that it runs from. */
export interface Bundled {
  hasRuntime: boolean;
  /** The folder of the user's files in it, if the job uses them. */
  files?: string;
}

interface PackContext {
  options: Parsed<typeof sparkOptions>;
  scratch: Scratch;
  bundled?: Bundled;
}

/** Refuses flags that name what cannot be shipped. */
export function checkSparkFiles({ sparkEnv = [], sparkInclude = [], sparkRuntime }: PackContext['options']): void {
  checkVariables(sparkEnv, '--spark-env');
  for (const path of sparkInclude) checkExists(path, '--spark-include');
  if (sparkRuntime === undefined) return;
  const remedy = 'Give a .tar.gz on this machine, made by `bucketline cluster bundle`.';
  if (!existsSync(sparkRuntime)) throw usageError(`--spark-runtime: there is no bundle ${sparkRuntime}.`, remedy);
  if (!ARCHIVE.test(sparkRuntime)) throw usageError(`--spark-runtime: ${sparkRuntime} is not a bundle.`, remedy);
}

async function packRuntime({ options, scratch, bundled }: PackContext, hooks: Hooks): Promise<string | undefined> {
  if (options.sparkRuntime !== undefined) return resolve('.', options.sparkRuntime);
  return bundled?.hasRuntime ? undefined : cachedArchive(listRuntimeFiles(undefined, hooks), scratch, hooks.signal);
}

export type PackedPlan = Pick<OutputPlan, 'job' | 'input' | 'path'>;

export async function packJob({ job, input, path: output }: PackedPlan, context: PackContext): Promise<JobArtifacts> {
  const { options, scratch, bundled } = context;
  const { hooks } = job;
  const jobFiles = new JobFiles();
  for (const path of [...(options.sparkInclude ?? []), bundled?.files ?? []].flat())
    jobFiles.add(path, '--spark-include');
  const { flags, variables } = await packPlugin(job.spec.plugin as string, job.spec.flags, jobFiles, hooks);
  const cache = locateCache(job.options.cacheDir);
  // A local folder in the driver's environment says nothing of the executors.
  const cacheDir = isLocal(cache.root) ? job.options.cacheDir : cache.root;
  const stores = variablesOfPaths([...input.buckets.flatMap(partsIn).map(({ path }) => path), output, cache.root]);
  const files = await cachedArchive(jobFiles.entries, scratch, hooks.signal);
  return {
    archives: { runtime: await packRuntime(context, hooks), files },
    job: { ...job.spec, flags: { ...flags, cacheDir: cacheDir && resolve('.', cacheDir) } },
    // A base URL or key that only an executor has would make it another job. Its own way to S3 does no harm.
    env: {
      ...Object.fromEntries(variables.filter((name) => !isAmazonVariable(name)).map((name) => [name, null])),
      ...readVariables([...variables, ...stores, ...(options.sparkEnv ?? [])]),
    },
  };
}
