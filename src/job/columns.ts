import { Utf8 } from 'apache-arrow';
import { usageError } from '../common/errors.js';
import { plural } from '../common/format.js';
import type { NewColumn } from '../formats/parquet/new-columns.js';
import type { PluginPlan, PluginShape } from '../plugins/definition.js';

export interface ColumnPlan {
  reads: string[];
  /** The plugin's columns. */
  results: NewColumn[];
  /** The column that says why a row failed. A table function has none. */
  errorColumn?: string;
  drops: string[];
  /** Set for a table function, whose columns take the place of all others. */
  table?: PluginPlan['table'];
}

interface Naming {
  as?: string[];
  prefix?: string;
  replace?: boolean;
}

export const addedColumns = ({ results, errorColumn }: Pick<ColumnPlan, 'results' | 'errorColumn'>): NewColumn[] =>
  errorColumn === undefined ? results : [...results, { name: errorColumn, type: new Utf8() }];

/** Spark and DuckDB ignore letter case, so names that differ only in that clash. */
const findNamesake = (names: readonly string[], name: string): string | undefined =>
  names.includes(name) ? name : names.find((each) => each.toLowerCase() === name.toLowerCase());

export function withPrefix<T extends NewColumn>(result: T, prefix = ''): T {
  const { column } = result;
  const name = prefix + result.name;
  if (!prefix || !column) return { ...result, name };
  return {
    ...result,
    name,
    column: { ...column, node: { ...column.node, name }, arrowField: column.arrowField?.clone({ name }) },
  };
}

function nameColumns(shape: PluginShape, naming: Naming): Pick<ColumnPlan, 'results' | 'errorColumn'> {
  const namesErrorColumn = shape.errorColumn !== undefined && naming.as?.length === 1;
  const as = namesErrorColumn ? undefined : naming.as;
  if (shape.adds.length === 0) throw usageError('The plugin adds no column.', 'List at least one in its `adds`.');
  if (as && as.length !== shape.adds.length) {
    const message = `--as gives ${plural(as.length, 'name')} for ${plural(shape.adds.length, 'new column')}.`;
    throw usageError(message, 'Give one name for each.');
  }
  const { prefix = '' } = naming;
  const results = shape.adds.map((column, index) =>
    withPrefix({ ...column, name: as?.[index] ?? column.name }, prefix),
  );
  const ownErrorColumn = namesErrorColumn ? `${naming.as?.[0]}_error` : shape.errorColumn;
  const errorColumn = ownErrorColumn === undefined ? `${results[0].name}_error` : prefix + ownErrorColumn;
  const names = [...results.map(({ name }) => name), errorColumn];
  const twice = names.find((name, index) => findNamesake(names.slice(0, index), name) !== undefined);
  if (twice !== undefined) throw usageError(`Two new columns would be named "${twice}".`, 'Choose other names.');
  return { results, errorColumn };
}

/** Names the new columns, and refuses names that the input has. */
export function planColumns(
  plugin: PluginPlan,
  naming: Naming,
  { keptColumns, partitionColumns }: Record<'keptColumns' | 'partitionColumns', readonly string[]>,
): ColumnPlan {
  const { table } = plugin;
  const reads = table ? [...plugin.reads] : [...new Set(plugin.reads)];
  // The plugin may read columns that --columns leaves out. They are in the buckets and go no further.
  const drops = [
    ...((table ? keptColumns : plugin.drops) ?? []),
    ...reads.filter((name) => !keptColumns.includes(name)),
  ];
  if (table && naming.prefix) throw usageError('A table function names its own columns.', 'Leave out --prefix.');
  if (table) return { reads, results: [...plugin.adds], drops, table };
  const named = nameColumns(plugin, naming);
  const staying = keptColumns.filter((name) => !drops.includes(name));
  for (const { name } of addedColumns(named)) {
    if (findNamesake(partitionColumns, name) !== undefined)
      throw usageError(`"${name}" is the name of a partition column.`, 'Choose another with --as.');
    const clash = findNamesake(staying, name);
    if (clash !== undefined && !naming.replace) {
      const remedy = 'To keep both, add --prefix v2_. To put the new one in its place, add --replace.';
      throw usageError(`The table already has a column "${clash}".`, remedy);
    }
  }
  return { reads, ...named, drops };
}
