import type { Field } from 'apache-arrow';
import { failure, usageError } from '../common/errors.js';
import { formatList } from '../common/format.js';
import { didYouMean } from '../common/nearest.js';
import { annotatedNode } from './arrow/annotate.js';
import { typeName } from './logical-type.js';
import type { SchemaNode } from './schema.js';

export interface Column {
  /** The column's Parquet type, exactly as it was read. */
  readonly node: SchemaNode;
  /** Its Arrow type where the file gave one, which adds what Parquet cannot say, such as a time zone. */
  readonly arrowField?: Field;
  /** A dictionary column's categories, in order, with a character for each byte. */
  readonly categories?: readonly string[];
  /** Why the column cannot be read, if the table's files disagree about it. */
  readonly conflict?: string;
  /** Such as `interval day to second`. Spark stores it as a plain integer. */
  readonly sparkInterval?: string;
  /** It is a pandas index that the files have only as a rule in their footers. */
  readonly isRangeIndex?: boolean;
}

export interface TableSchema {
  readonly columns: readonly Column[];
  /** The file's own key-value pairs, such as those of pandas and GeoParquet. */
  readonly metadata: ReadonlyMap<string, Uint8Array | undefined>;
  /** The metadata of the Arrow schema, if the file had one. */
  readonly arrowMetadata?: Map<string, string>;
  /** Set if the Arrow fields or metadata are not simply those of the first file. It changes whenever they do. */
  readonly mergeId?: string;
}

export const nameOf = (column: Column): string => column.node.name;

export const typeOf = (column: Column): string => typeName(annotatedNode(column));

export function refuseConflicts(columns: readonly Column[]): void {
  const conflict = columns.find((column) => column.conflict)?.conflict;
  if (conflict)
    throw failure(
      conflict,
      'Leave it out with --columns (--drop in merge), write the files alike, or read them apart. The type in a CSV or JSON file can be set with --type.',
    );
}

/** The name as the table spells it. Another letter case matches when only one name fits. */
export function matchName(names: readonly string[], wanted: string, flag: string, noun = 'column'): string {
  const exact = names.filter((name) => name === wanted);
  const fitting = exact.length > 0 ? exact : names.filter((name) => name.toLowerCase() === wanted.toLowerCase());
  if (fitting.length === 1) return fitting[0];
  if (fitting.length > 1) {
    const remedy = exact.length > 0 ? 'Rename one of them in the input.' : `Write one of: ${fitting.join(', ')}.`;
    throw usageError(`${flag}: ${fitting.length} ${noun}s are named "${wanted}".`, remedy);
  }
  throw usageError(
    `${flag}: there is no ${noun} "${wanted}".`,
    `${didYouMean(wanted, names)}The ${noun}s are: ${formatList(names, 20)}.`,
  );
}

/** The positions of the named columns. `flag` says in an error where the names came from. */
export function findColumns(columns: readonly Column[], wanted: readonly string[], flag: string): number[] {
  const names = columns.map(nameOf);
  return wanted.map((name) => names.indexOf(matchName(names, name, flag)));
}

/** The position of a column whose name is taken. Spark and DuckDB ignore letter case, so that counts too. */
export function findClash(columns: readonly Column[], name: string): number {
  const exact = columns.findIndex((column) => nameOf(column) === name);
  return exact >= 0 ? exact : columns.findIndex((column) => nameOf(column).toLowerCase() === name.toLowerCase());
}

export const describeColumn = (column: Column): { name: string; type: string } => ({
  name: nameOf(column),
  type: typeOf(column),
});
