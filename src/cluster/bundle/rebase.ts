import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { usageError } from '../../common/errors.js';
import type { Declarations } from '../../common/options.js';
import { enrichOptions, runOptions } from '../../options.js';
import { pipelineOptions } from '../../pipeline/options.js';
import { findPlugin } from '../../plugins/index.js';
import { listAll, realpath } from '../../storage/files.js';
import { isWithin, resolve } from '../../storage/paths.js';
import { sparkOptions } from '../spark/options.js';
import { formatArgv, parseArgv } from './argv.js';
import { enterBundle, useBundledModels } from './job-files.js';
import { readPipeline } from './pipelines.js';

const VERBS = new Map<string, Declarations>([
  ['run', runOptions],
  ['enrich', enrichOptions],
  ['pipeline', pipelineOptions],
]);

async function refuseOutputsIn(bundle: string, file: string, flags: Record<string, unknown>): Promise<void> {
  const { steps, workFolder } = await readPipeline(file, flags);
  const root = await realpath(bundle);
  const isLost = (path: string): boolean => isWithin(path, root);
  if (isLost(workFolder))
    throw usageError(`The work folder of ${file} would be in the bundle, and go with it.`, 'Give --work-dir.');
  const step = steps.find(({ output }) => isLost(output));
  if (step)
    throw usageError(
      `${step.name} would write ${relative('.', step.output)} in the bundle, which is removed afterwards.`,
      'Give its "to" an absolute path or a URL.',
    );
}

/**
 * Moves into an unpacked bundle, where a command's code and templates are. Resolves to the command with the paths of
 * its data still starting from the folder that it was given in.
 */
export async function rebaseCommand(bundle: string, argv: readonly string[]): Promise<readonly string[]> {
  useBundledModels(bundle);
  const own = VERBS.get(argv[0]);
  const isHelp = argv.includes('--help') || argv.includes('-h');
  if (!own || isHelp || (await listAll(join(bundle, 'files'))).length === 0) return argv;
  const isPipeline = argv[0] === 'pipeline';
  const declared = { ...own, ...sparkOptions, ...(!isPipeline && findPlugin(argv[1] ?? '').options) };
  const line = parseArgv(argv, declared);
  const outside = process.cwd();
  const fromOutside = (path: string): string => (path === '-' ? path : resolve(outside, path));
  for (const key of ['output', 'workDir', 'cacheDir'])
    if (line.flags[key] !== undefined) line.flags[key] = fromOutside(line.flags[key] as string);
  line.flags.previousOutput &&= (line.flags.previousOutput as string[]).map(fromOutside);
  enterBundle(bundle);

  const [, file] = line.positionals;
  if (!isPipeline) line.positionals.push(...line.positionals.splice(2).map(fromOutside));
  else if (file && existsSync(file)) await refuseOutputsIn(bundle, file, line.flags);
  else if (file) line.positionals[1] = fromOutside(file);
  return formatArgv(line, declared);
}
