// Delta's types, as its log spells them, and the Parquet columns that hold them.
import { usageError } from '../../common/errors.js';
import { legacyCalendarKeys } from '../../formats/metadata/spark.js';
import { annotatedNode } from '../../table/arrow/annotate.js';
import { EMBEDDING_KEY } from '../../table/arrow/fields.js';
import { type Column, nameOf, type TableSchema, typeOf } from '../../table/columns.js';
import { logicalTypeOf, repeatedChild, wrapsElement } from '../../table/logical-type.js';
import { Physical, Repetition, type SchemaNode } from '../../table/schema.js';
import { scalarNode } from '../../table/schema-nodes.js';

export type DeltaType =
  | string
  | { type: 'struct'; fields: DeltaField[] }
  | { type: 'array'; elementType: DeltaType; containsNull: boolean }
  | { type: 'map'; keyType: DeltaType; valueType: DeltaType; valueContainsNull: boolean };

export interface DeltaField {
  name: string;
  type: DeltaType;
  nullable: boolean;
  metadata?: Record<string, unknown>;
}

const MAX_DIGITS = 38;
const INTEGERS: Record<number, string> = { 8: 'byte', 16: 'short', 32: 'integer', 64: 'long' };
const PLAIN: Record<number, string> = {
  [Physical.boolean]: 'boolean',
  [Physical.float]: 'float',
  [Physical.double]: 'double',
  [Physical.bytes]: 'binary',
};

/** What a column of vectors records of its model. */
export const originOf = (field: DeltaField | undefined): unknown => field?.metadata?.[EMBEDDING_KEY];

export const parseFields = (schemaString: string): DeltaField[] => JSON.parse(schemaString).fields;

export const schemaStringOf = (fields: readonly DeltaField[]): string => JSON.stringify({ type: 'struct', fields });

export function leafType(leaf: SchemaNode): string | undefined {
  // Spark keeps its own timestamps as INT96.
  if (leaf.physical === Physical.int96) return 'timestamp';
  const logical = logicalTypeOf(leaf);
  switch (logical.kind) {
    case 'string':
    case 'json':
      return 'string';
    case 'period':
      return 'long';
    case 'date':
      return 'date';
    case 'integer':
      return logical.signed ? INTEGERS[logical.bits] : undefined;
    case 'decimal':
      return logical.precision <= MAX_DIGITS ? `decimal(${logical.precision},${logical.scale})` : undefined;
    case 'timestamp':
      return logical.digits > 6 ? undefined : logical.utc ? 'timestamp' : 'timestamp_ntz';
    case 'plain':
      return PLAIN[leaf.physical as number];
    default:
      return undefined;
  }
}

const mayBeNull = (node: SchemaNode): boolean => node.repetition === Repetition.optional;

const repeatedName = (nodes: readonly SchemaNode[]): string | undefined =>
  nodes.find(({ name }, index) => nodes.findIndex((each) => each.name.toLowerCase() === name.toLowerCase()) < index)
    ?.name;

const arrayOf = (elementType: DeltaType | undefined, containsNull: boolean): DeltaType | undefined =>
  elementType ? { type: 'array', elementType, containsNull } : undefined;

function elementType(node: SchemaNode): DeltaType | undefined {
  if (node.physical !== undefined) return leafType(node);
  const items = repeatedChild(node, 'list');
  if (items && wrapsElement(node, items)) return arrayOf(nodeType(items.children[0]), mayBeNull(items.children[0]));
  if (items) return nodeType(items);
  const entries = repeatedChild(node, 'map')?.children;
  if (entries) {
    const [keyType, valueType] = entries.map(nodeType);
    return keyType && valueType && { type: 'map', keyType, valueType, valueContainsNull: mayBeNull(entries[1]) };
  }
  const fields = node.children.map(fieldOf);
  const isStruct =
    logicalTypeOf(node).kind === 'plain' && fields.length > 0 && repeatedName(node.children) === undefined;
  return isStruct && fields.every((field) => field !== undefined) ? { type: 'struct', fields } : undefined;
}

const nodeType = (node: SchemaNode): DeltaType | undefined =>
  node.repetition === Repetition.repeated ? arrayOf(elementType(node), false) : elementType(node);

function fieldOf(node: SchemaNode): DeltaField | undefined {
  const type = nodeType(node);
  return type ? { name: node.name, type, nullable: mayBeNull(node), metadata: {} } : undefined;
}

/** The columns as Delta's fields. One for which Delta has no type is refused. */
export function fieldsOf(columns: readonly Column[]): DeltaField[] {
  const repeated = repeatedName(columns.map(({ node }) => node));
  if (repeated !== undefined)
    throw usageError(
      `Two columns are named "${repeated}", in one letter case or another, which a Delta table cannot have.`,
      'Leave one out, or write Parquet.',
    );
  return columns.map((column) => {
    const field = fieldOf(annotatedNode(column));
    const origin = column.arrowField?.metadata.get(EMBEDDING_KEY);
    if (field) return origin === undefined ? field : { ...field, metadata: { [EMBEDDING_KEY]: origin } };
    throw usageError(
      `Column "${nameOf(column)}" is ${typeOf(column)}, and Delta has no such type.`,
      "Leave it out with --columns or --drop, cast it in a pipeline's sql, or write Parquet.",
    );
  });
}

function nullableType(type: DeltaType): DeltaType {
  if (typeof type === 'string') return type;
  if (type.type === 'struct') return { ...type, fields: type.fields.map(nullableField) };
  if (type.type === 'array') return { ...type, elementType: nullableType(type.elementType), containsNull: true };
  const [keyType, valueType] = [type.keyType, type.valueType].map(nullableType);
  return { ...type, keyType, valueType, valueContainsNull: true };
}

/** To Delta, NOT NULL is a constraint on every later write, which a file that happens to have no nulls should not set. */
export const nullableField = (field: DeltaField): DeltaField => ({
  ...field,
  type: nullableType(field.type),
  nullable: true,
});

export function typeText(type: DeltaType): string {
  if (typeof type === 'string') return type.replaceAll(' ', '');
  if (type.type === 'array') return `array<${typeText(type.elementType)}>`;
  if (type.type === 'map') return `map<${typeText(type.keyType)},${typeText(type.valueType)}>`;
  return `struct<${type.fields.map((field) => `${field.name}:${typeText(field.type)}`).join(',')}>`;
}

/** The field, then all that is inside it, depth first. Elements, keys and values count as fields. */
export function flatten(field: DeltaField): DeltaField[] {
  const { name, type } = field;
  if (typeof type === 'string') return [field];
  const inner =
    type.type === 'struct'
      ? type.fields
      : type.type === 'array'
        ? [{ name: 'element', type: type.elementType, nullable: type.containsNull }]
        : [
            { name: 'key', type: type.keyType, nullable: false },
            { name: 'value', type: type.valueType, nullable: type.valueContainsNull },
          ];
  return [field, ...inner.flatMap((each) => flatten({ ...each, name: `${name}.${each.name}` }))];
}

function plainNode(node: SchemaNode): SchemaNode {
  const isText = node.physical !== undefined && leafType(node) === 'string';
  const typed = isText ? { ...scalarNode(node.name, 'string'), repetition: node.repetition } : node;
  return { ...typed, children: node.children.map(plainNode) };
}

/** The schema of a table's data files. It says no more than the log does, or readers would have two types to choose from. */
export const dataFileSchema = (schema: TableSchema, partitionColumns: readonly string[]): TableSchema => ({
  columns: schema.columns.flatMap(({ node }) =>
    partitionColumns.includes(node.name) ? [] : { node: plainNode(node) },
  ),
  metadata: legacyCalendarKeys(schema),
});

export const findField = (fields: readonly DeltaField[], name: string): DeltaField | undefined =>
  fields.find((field) => field.name === name) ??
  fields.find((field) => field.name.toLowerCase() === name.toLowerCase());
