import type { Hooks } from '../common/hooks.js';
import type { Declarations, Parsed } from '../common/options.js';
import type { Plugin } from '../engine/plugin.js';

export interface ColumnInfo {
  name: string;
  /** Such as `string` or `list<float32>`. */
  type: string;
}

/** The table that a plugin is to work on. */
export interface TableInfo {
  columns: readonly ColumnInfo[];
  /** Throws a usage error that names `flag` and the nearest column, unless there is one of that name. */
  find(name: string, flag: string): ColumnInfo;
}

export type PluginShape = Pick<Plugin, 'reads' | 'adds' | 'errorColumn' | 'drops'>;

export interface LoadContext extends Hooks {
  /** Nothing may be sent, downloaded or written, and the plugin will not be called. */
  dryRun: boolean;
}

/** A plugin's columns, known at once, and the way to the plugin itself, which may need a key or a download. */
export interface PluginPlan extends PluginShape {
  load(context: LoadContext): Promise<Plugin>;
}

/** A built-in plugin as commands see it. Help is made from it, so its module imports nothing heavy. */
export interface PluginDefinition<D extends Declarations = Declarations> {
  summary: string;
  options: D;
  /** What follows the input in each example. */
  examples: ReadonlyArray<{ comment: string; flags: string }>;
  plan(options: Parsed<D>, table: TableInfo): Promise<PluginPlan>;
}
