import { dirname, resolve } from 'node:path';
import { BucketlineError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { Flags } from '../../common/options.js';
import { readDocument } from '../../pipeline/document.js';
import { loadPipeline, type Pipeline } from '../../pipeline/load.js';
import { resolvePaths } from '../../pipeline/paths.js';
import { Variables } from '../../pipeline/variables.js';
import { builtInPlugins, type PluginName } from '../../plugins/index.js';
import { packPlugin } from './dependencies.js';
import type { JobFiles } from './job-files.js';

export function readPipeline(file: string, flags: Flags): Promise<Pipeline> {
  const variables = new Variables(file, flags.set as string[] | undefined);
  return loadPipeline(file, flags, variables).catch((error: unknown) => {
    throw error instanceof BucketlineError ? variables.maskError(error) : error;
  });
}

/** If the file is a pipeline, packs what its steps name. Its variables may have no values yet, so those are passed over. */
export async function packSteps(file: string, jobFiles: JobFiles, hooks: Hooks): Promise<void> {
  const root = /\.ya?ml$/.test(file) ? await readDocument(file).catch(() => undefined) : undefined;
  const steps = root?.kind === 'map' ? root.entries.get('steps')?.value : undefined;
  for (const { value: step } of steps?.kind === 'map' ? steps.entries.values() : []) {
    const texts = [...(step.kind === 'map' ? step.entries : [])].flatMap(([key, { value }]) =>
      value.kind === 'text' ? [[key, value.text]] : [],
    );
    const plugin = Object.fromEntries(texts).run as PluginName;
    if (!Object.hasOwn(builtInPlugins, plugin)) continue;
    const { options } = builtInPlugins[plugin];
    const known = texts.filter(([key]) => Object.hasOwn(options, key));
    // A remote model needs no packing, and one from a variable is not known to be local.
    if (known.some(([key, text]) => key === 'model' && plugin === 'embed' && !/^local:[^$]*$/.test(text))) continue;
    const naming = known.filter(([key, text]) => !text.includes('${') && (key !== 'model' || plugin === 'embed'));
    const flags = await resolvePaths(Object.fromEntries(naming), options, dirname(resolve(file)), plugin);
    await packPlugin(plugin, flags, jobFiles, hooks);
  }
}
