import type { Hooks } from '../common/hooks.js';
import type { Declarations, Parsed } from '../common/options.js';
import type { Plugin, Price } from '../engine/plugin.js';
import type { Column } from '../table/columns.js';
import type { BuiltInPlugin } from './built-in-plugin.js';

export interface ColumnInfo {
  name: string;
  /** Such as `string` or `list<float32>`. */
  type: string;
}

export interface TableInfo {
  columns: readonly ColumnInfo[];
  /** Throws a usage error that names `flag` and the nearest column, unless there is one of that name. */
  find(name: string, flag: string): ColumnInfo;
  /** Each of `columns` with its exact type. */
  stored: readonly Column[];
  /** The columns that make up a row, for a plugin that is told of none. */
  rowColumns: readonly string[];
  /** Buckets are known by their numbers, not by the values in their folder names. */
  isNumbered: boolean;
  /** The column that `--chunk` names. */
  chunkColumn?: string;
}

export interface PlanContext {
  hooks: Hooks;
  as?: string[];
  timeoutMs?: number;
  batchSize?: number;
  concurrency: number | 'auto';
  /** A rate or a budget counts its calls. */
  isCounted: boolean;
  everyRow?: boolean;
  offline?: boolean;
}

export type PluginShape = Pick<Plugin, 'reads' | 'adds' | 'errorColumn' | 'drops'>;

export interface LoadContext extends Hooks {
  /** Nothing may be sent, downloaded or written, and the plugin will not be called. */
  dryRun: boolean;
  /** Nothing may be sent or downloaded, so no key is needed. */
  offline?: boolean;
  /** `--price`, with which no list price is needed. */
  price?: Price;
}

/** A plugin's columns, known at once, and the way to the plugin itself, which may need a key or a download. */
export interface PluginPlan extends PluginShape {
  /** Set for a table plugin, whose results take the place of the input. */
  table?: { groupBy: string[] };
  /** The plugin costs nothing, and its results do not depend on where buckets begin and end. */
  takesAnyBuckets?: boolean;
  load(context: LoadContext): Promise<BuiltInPlugin>;
}

/** Collects what a job needs on another machine. Each `add…` gives the path as that machine will have it. */
export interface DependencyCollector {
  /** A script brings what it imports. A file on a remote store stays there, and needs only its credentials. */
  addFile(path: string): string;
  /** A folder that has to exist, without its content. */
  addFolder(path: string): string;
  /** `name` is what follows `local:`. */
  addLocalModel(name: string): Promise<string>;
  addVariables(names: readonly string[]): void;
}

export interface Reference {
  /** The value with its relative paths made to start from `folder`, which is that of a pipeline file. */
  resolve?(value: string, folder: string): string | Promise<string>;
  /** Names all that the value needs, and gives the value as it must be written on another machine. */
  collect(
    value: string,
    collector: DependencyCollector,
    flags: Readonly<Record<string, unknown>>,
  ): string | Promise<string>;
}

/** What can be known of a plugin without opening its input, which may be costly or not yet made. */
export interface PluginInfo {
  /** Changes with its code, the files and variables that it reads, and the service or model that it calls. */
  identity: unknown;
  /** The identity will be another once the model has been downloaded. */
  isProvisional?: boolean;
  /** Set if it counts tokens. */
  meter?: { hasPrice: boolean };
  /** The default for `--max-age`. */
  maxAgeMs?: number;
  /** Its inputs depend on files that rows only name. */
  readsFiles?: boolean;
  /** Its output is its input with more columns. */
  keepsRows: boolean;
}

export interface PluginModule<D extends Declarations = Declarations> {
  plan(options: Parsed<D>, table: TableInfo, context: PlanContext): PluginPlan | Promise<PluginPlan>;
  /** For each flag that can name a file, a model or a variable. Pipelines resolve these, and clusters pack them. */
  references: Partial<Record<keyof D, Reference>>;
  /** For a plugin that can be planned only for real columns. */
  inspect?(options: Parsed<D>, hooks: Hooks): Promise<PluginInfo>;
}

/** A built-in plugin as commands see it. Help is made from it, so its module imports nothing heavy. */
export interface PluginDefinition<D extends Declarations = Declarations> {
  summary: string;
  options: D;
  /** What follows the input in each example. */
  examples: ReadonlyArray<{ comment: string; flags: string }>;
  load(): Promise<PluginModule<D>>;
}
