import { parseOptions } from '../common/options.js';
import { TEXT_COLUMN } from '../common/text.js';
import { engineOptions } from '../options.js';
import type { PluginInfo, TableInfo } from '../plugins/definition.js';
import { findPlugin, type PluginName } from '../plugins/index.js';

const ANY_TABLE: TableInfo = {
  columns: [{ name: TEXT_COLUMN, type: 'string' }],
  find: (name) => ({ name, type: 'string' }),
  stored: [],
  rowColumns: [],
  isNumbered: true,
};

/** It sends, downloads and prints nothing, and throws for flags that the plugin would refuse. */
export async function loadPluginInfo(
  name: PluginName,
  flags: object,
  signal: AbortSignal | undefined,
): Promise<PluginInfo> {
  const hooks = { signal };
  const definition = findPlugin(name);
  const options = parseOptions(definition.options, flags);
  const { plan, inspect } = await definition.load();
  if (inspect) return inspect(options, hooks);
  const { offline, everyRow } = parseOptions(engineOptions, flags);
  const planned = await plan(options, ANY_TABLE, { hooks, concurrency: 'auto', isCounted: false, offline });
  const plugin = await planned.load({ ...hooks, dryRun: true });
  await plugin.close?.();
  const { identity, settings, reads, meter, cache, readsFiles } = plugin;
  return {
    identity: [identity, settings, reads],
    isProvisional: 'notDownloaded' in Object(identity),
    meter: meter && { hasPrice: meter.price !== undefined },
    maxAgeMs: cache && !everyRow ? cache.maxAgeMs : undefined,
    readsFiles,
    keepsRows: true,
  };
}
