import type { Declarations } from '../common/options.js';
import { findPlugin, type PluginName } from '../plugins/index.js';
import { resolveUserPath } from '../storage/paths.js';

/** The flags of a pipeline file, with all that names a file made to start from its folder. */
export async function resolvePaths(
  flags: Record<string, unknown>,
  declarations: Declarations,
  folder: string,
  plugin?: PluginName,
): Promise<Record<string, unknown>> {
  const references = plugin && (await findPlugin(plugin).load()).references;
  const resolved = { ...flags };
  for (const [name, value] of Object.entries(flags)) {
    if (typeof value !== 'string') continue;
    resolved[name] = declarations[name].isPath
      ? resolveUserPath(folder, value)
      : ((await references?.[name]?.resolve?.(value, folder)) ?? value);
  }
  return resolved;
}
