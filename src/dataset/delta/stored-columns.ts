// How the columns of a data file answer to those of its table:
// https://github.com/delta-io/delta/blob/master/PROTOCOL.md#reader-requirements-for-column-mapping
import { legacyCalendarKeys } from '../../formats/metadata/spark.js';
import { isStoredAlike, nullable } from '../../formats/parquet/widen.js';
import { EMBEDDING_KEY } from '../../table/arrow/fields.js';
import { fieldOf } from '../../table/arrow/view.js';
import { type Column, nameOf, type TableSchema, typeOf } from '../../table/columns.js';
import { repeatedChild, wrapsElement } from '../../table/logical-type.js';
import type { SchemaNode } from '../../table/schema.js';
import { type DeltaField, type DeltaType, originOf } from './schema.js';

export interface TableColumns {
  /** The table's fields, without those of its partitions. */
  fields: readonly DeltaField[];
  /** `delta.columnMapping.mode`. */
  mode: string;
  /** The same fields, with the types that DuckDB reads them as. */
  columns: readonly Column[];
}

/** Begins the name of a column that the table no longer has, since another may have been given its name. */
const DROPPED = '\0';

export const isDropped = (column: Column): boolean => nameOf(column).startsWith(DROPPED);

export const physicalNameOf = ({ name, metadata }: DeltaField, mode: string): string =>
  mode === 'none' ? name : String(metadata?.['delta.columnMapping.physicalName']);

const allOf = <T>(items: Array<T | undefined>): T[] | undefined =>
  items.every((item) => item !== undefined) ? items : undefined;

function namedFields(nodes: readonly SchemaNode[], fields: readonly DeltaField[], mode: string) {
  return allOf(
    nodes.map((node) => {
      if (mode === 'id' && node.fieldId === undefined) return undefined;
      const field = fields.find((each) =>
        mode === 'id'
          ? each.metadata?.['delta.columnMapping.id'] === node.fieldId
          : physicalNameOf(each, mode).toLowerCase() === node.name.toLowerCase(),
      );
      return field ? named({ ...node, name: field.name }, field.type, mode) : { ...node, name: DROPPED + node.name };
    }),
  );
}

function namedChildren(node: SchemaNode, type: Exclude<DeltaType, string>, mode: string): SchemaNode[] | undefined {
  if (type.type === 'struct') return namedFields(node.children, type.fields, mode);
  const items = repeatedChild(node, type.type === 'array' ? 'list' : 'map');
  const types = type.type === 'array' ? [type.elementType] : [type.keyType, type.valueType];
  if (items?.children.length !== types.length || (type.type === 'array' && !wrapsElement(node, items)))
    return undefined;
  const children = allOf(items.children.map((child, index) => named(child, types[index], mode)));
  return children && [{ ...items, fieldId: undefined, children }];
}

/** The node with the table's names inside it. Undefined unless it has the usual shape for its type. */
function named(node: SchemaNode, type: DeltaType, mode: string): SchemaNode | undefined {
  if ((typeof type === 'string') !== (node.physical !== undefined)) return undefined;
  const children = typeof type === 'string' ? [] : namedChildren(node, type, mode);
  return children && { ...node, fieldId: undefined, children };
}

const findByName = (columns: readonly Column[], column: Column): Column | undefined =>
  columns.find((each) => nameOf(each) === nameOf(column));

/**
 * A data file's columns under the table's names. Undefined unless each has the type that it has in the table, which is
 * not so after a type was widened or a struct was given another field.
 */
export function schemaInTable(file: TableSchema, { fields, mode, columns }: TableColumns): TableSchema | undefined {
  const nodes = file.columns.map(({ node }) => node);
  const stored = namedFields(nodes, fields, mode)?.map((node) => ({ node }));
  const fits = (column: Column): boolean => {
    const wanted = findByName(columns, column);
    // Spark stores its timestamps as INT96.
    const type = typeOf(column).replaceAll('timestamp(int96)', 'timestamp(us,UTC)');
    return wanted ? type === typeOf(wanted) : isDropped(column);
  };
  return stored?.every(fits) ? { columns: stored, metadata: legacyCalendarKeys(file) } : undefined;
}

/** The table's columns. Where all its files store one in the same way it stays so, and its values need no converting. */
export function tableSchema(
  columns: readonly Column[],
  files: readonly TableSchema[],
  fields: readonly DeltaField[],
): TableSchema {
  const distinct = [...new Set(files)];
  function choose(column: Column): Column {
    const [first, ...others] = distinct.flatMap((file) => findByName(file.columns, column) ?? []);
    const isShared = first && others.every(({ node }) => isStoredAlike(node, first.node));
    return isShared && typeOf(first) === typeOf(column) ? { node: nullable(first.node) } : column;
  }
  function withOrigin(column: Column): Column {
    const origin = originOf(fields.find(({ name }) => name === nameOf(column)));
    if (typeof origin !== 'string') return column;
    return { ...column, arrowField: fieldOf(column).clone({ metadata: new Map([[EMBEDDING_KEY, origin]]) }) };
  }
  return { columns: columns.map(choose).map(withOrigin), metadata: new Map() };
}
