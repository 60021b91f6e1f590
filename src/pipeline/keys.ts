// What a step may say. The checks and the JSON Schema are both made from this.
import { type Declarations, flagOf, type Option, placeholderOf } from '../common/options.js';
import { bucketOptions, engineOptions, runOptions } from '../options.js';
import { builtInPlugins, type PluginName } from '../plugins/index.js';

export const PLUGINS = Object.keys(builtInPlugins) as PluginName[];

export const STEP_NAME = /^[A-Za-z0-9_][A-Za-z0-9_-]{0,99}$/;

export const OWN_KEYS = {
  from: 'a path, a step, a list of them, or a map of names for `sql` to join',
  sql: "a query in DuckDB's SQL, over `input` or the names in `from`",
  run: 'the plugin that adds columns (default: none, so the step only transforms)',
  to: 'where the table is written (default: the work folder)',
};

export const keyOf = (option: string): string => flagOf(option).slice(2);

const without = (declarations: Declarations, names: readonly string[]): Declarations =>
  Object.fromEntries(Object.entries(declarations).filter(([name]) => !names.includes(name)));

export function flagsOf(plugin: PluginName | undefined): Declarations {
  const common = without(runOptions, ['output', 'dryRun']);
  if (plugin) return { ...common, ...builtInPlugins[plugin].options };
  const refresh = { ...engineOptions.refresh, help: 'run every time, as for SQL that reads the clock' };
  return { ...without(common, Object.keys({ ...engineOptions, ...bucketOptions })), refresh };
}

/** Whether its values are pairs, such as `zip:string` or `sigma=2`, which YAML would rather write as a map. */
export const takesPairs = (option: Option): boolean =>
  !!option.type.repeats && /^\w+[:=]/.test(placeholderOf(option) ?? '');

const ALL_OPTIONS: Declarations = Object.assign({}, ...PLUGINS.map(flagsOf));

/** How the text of a key is used, in whichever kind of step has it. */
export const optionFor = (key: string): Pick<Option, 'syntax' | 'mayHoldSecrets'> =>
  key === 'sql' ? { syntax: 'sql' } : (Object.entries(ALL_OPTIONS).find(([name]) => keyOf(name) === key)?.[1] ?? {});
