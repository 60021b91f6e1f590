import { Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import type { PluginShape } from '../../plugins/definition.js';
import { type Column, findClash, findColumns, nameOf, type TableSchema } from '../../table/columns.js';
import { defineColumns, type NewColumn } from '../../table/new-columns.js';

/** What an enrichment does to a table's columns, by name. */
export interface Layout {
  reads: string[];
  /** The plugin's columns, then the error column. */
  adds: NewColumn[];
  drops: string[];
}

/** A layout applied to one table. */
export interface Arrangement {
  schema: TableSchema;
  /** Positions in the input. */
  reads: number[];
  kept: number[];
  /** The positions in the output of the layout's `adds`. */
  added: number[];
  /** Puts the kept and the added columns in the output's order. */
  combine<T>(kept: readonly T[], added: readonly T[]): T[];
}

interface Naming {
  as?: string[];
  replace?: boolean;
}

function newColumns(shape: PluginShape, { as }: Naming): NewColumn[] {
  if (shape.adds.length === 0) throw usageError('The plugin adds no column.', 'List at least one in its `adds`.');
  if (as && as.length !== shape.adds.length) {
    const message = `--as gives ${plural(as.length, 'name')} for ${plural(shape.adds.length, 'new column')}.`;
    throw usageError(message, 'Give one name for each.');
  }
  const adds = shape.adds.map(({ name, type }, index) => ({ name: as?.[index] ?? name, type }));
  adds.push({ name: shape.errorColumn ?? `${adds[0].name}_error`, type: new Utf8() });
  const twice = adds.find(
    ({ name }, index) => adds.findIndex((each) => each.name.toLowerCase() === name.toLowerCase()) < index,
  );
  if (twice) throw usageError(`Two new columns would be named "${twice.name}".`, 'Choose other names.');
  return adds;
}

/** `columns` are those that the output would keep, and `partitions` those that folder names stand for. */
export function planLayout(
  shape: PluginShape,
  naming: Naming,
  columns: readonly Column[],
  partitions: readonly Column[],
): Layout {
  const adds = newColumns(shape, naming);
  const drops = [...(shape.drops ?? [])];
  const staying = columns.filter((column) => !drops.includes(nameOf(column)));
  for (const { name } of adds) {
    if (findClash(partitions, name) >= 0) {
      throw usageError(`"${name}" is the name of a partition column.`, 'Choose another with --as.');
    }
    const clash = findClash(staying, name);
    if (clash >= 0 && !naming.replace) {
      const remedy = 'Choose another name with --as, or add --replace.';
      throw usageError(`The table already has a column "${nameOf(staying[clash])}".`, remedy);
    }
  }
  return { reads: [...new Set(shape.reads)], adds, drops };
}

export async function arrange({ reads, adds, drops }: Layout, input: TableSchema): Promise<Arrangement> {
  const staying = [...input.columns.keys()].filter((position) => !drops.includes(nameOf(input.columns[position])));
  const stayingColumns = staying.map((position) => input.columns[position]);
  let next = staying.length;
  // A column that is replaced gives up its place.
  const added = adds.map(({ name }) => findClash(stayingColumns, name)).map((place) => (place >= 0 ? place : next++));
  const kept = staying.filter((_, place) => !added.includes(place));

  function combine<T>(keptItems: readonly T[], addedItems: readonly T[]): T[] {
    let nextKept = 0;
    return Array.from({ length: next }, (_, place) =>
      added.includes(place) ? addedItems[added.indexOf(place)] : keptItems[nextKept++],
    );
  }
  const columns = combine(
    kept.map((position) => input.columns[position]),
    await defineColumns(adds),
  );
  return {
    schema: { ...input, columns },
    reads: findColumns(input.columns, reads, 'The plugin'),
    kept,
    added,
    combine,
  };
}
