import type { Dataset } from '../dataset/dataset.js';
import type { Partition } from '../dataset/partitions.js';
import { withColumns } from '../formats/metadata/metadata.js';
import { defineColumns } from '../formats/parquet/new-columns.js';
import { TableReader } from '../formats/parquet/table-reader.js';
import { type Column, findClash, findColumns, nameOf, type TableSchema } from '../table/columns.js';
import { addedColumns, type ColumnPlan } from './columns.js';

/** A job's columns, applied to one dataset. */
export interface OutputSchema {
  /** The schema of the output's files, which do not hold the partition columns. */
  stored: TableSchema;
  partitions: Partition[];
  /** The plugin's columns. */
  results: Column[];
  /** The plugin's columns, and then the error column if there is one. */
  added: Column[];
  /** Readers of the input columns that the plugin needs, and of those that are copied to the output. */
  reads: TableReader;
  kept: TableReader;
  /** Puts the kept and the added columns in the files' order. */
  combine<T>(kept: readonly T[], added: readonly T[]): T[];
}

/** The results' columns, less those that folder names stand for. What the input said of its own no longer holds. */
function resolveTableSchema(added: Column[], reads: TableReader, { schema, partitions }: Dataset): OutputSchema {
  const inFolders = partitions.map(({ column }) => column);
  const isStored = (_: unknown, index: number): boolean => findClash(inFolders, nameOf(added[index])) < 0;
  return {
    stored: { columns: added.filter(isStored), metadata: new Map(), arrowMetadata: new Map() },
    partitions: partitions.map((each) => {
      const position = each.isNumber ? -1 : findClash(added, nameOf(each.column));
      return { ...each, position: position < 0 ? undefined : position };
    }),
    results: added,
    added,
    reads,
    kept: new TableReader(schema, []),
    combine: (_, addedItems) => addedItems.filter(isStored),
  };
}

export async function resolveSchema(plan: ColumnPlan, input: Dataset): Promise<OutputSchema> {
  const { schema, partitions } = input;
  const added = await defineColumns(addedColumns(plan));
  const reads = new TableReader(schema, findColumns(schema.columns, plan.reads, 'The plugin'));
  if (plan.table) return resolveTableSchema(added, reads, input);
  const partitionOf = (column: Column): Partition | undefined =>
    partitions.find((each) => nameOf(each.column) === nameOf(column));
  const isTrailing = (column: Column): boolean => !!partitionOf(column) && partitionOf(column)?.position === undefined;
  const columns = schema.columns.filter(
    (column) => !isTrailing(column) && (partitionOf(column) || !plan.drops.includes(nameOf(column))),
  );
  // A column that is replaced gives up its place.
  for (const column of added) {
    const clash = findClash(columns, nameOf(column));
    columns[clash >= 0 ? clash : columns.length] = column;
  }

  const stored = columns.filter((column) => !partitionOf(column));
  const kept = stored.filter((column) => !added.includes(column));
  const places = stored.map((column) =>
    added.includes(column) ? kept.length + added.indexOf(column) : kept.indexOf(column),
  );
  const keptPositions = kept.map((column) => schema.columns.indexOf(column));
  return {
    stored: { ...withColumns(schema, [...columns, ...schema.columns.filter(isTrailing)]), columns: stored },
    partitions: partitions.map((each) =>
      each.position === undefined ? each : { ...each, position: findClash(columns, nameOf(each.column)) },
    ),
    results: added.slice(0, plan.results.length),
    added,
    reads,
    kept: new TableReader(schema, keptPositions),
    combine(keptItems, addedItems) {
      const items = [...keptItems, ...addedItems];
      return places.map((place) => items[place]);
    },
  };
}
