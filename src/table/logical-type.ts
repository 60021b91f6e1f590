// What the annotations of a schema node mean:
// https://github.com/apache/parquet-format/blob/master/LogicalTypes.md
import { Physical, Repetition, type SchemaNode, type ThriftFields } from './schema.js';

/** What only the Arrow schema says of a leaf. */
export type ArrowOnlyType =
  { kind: 'duration'; digits: number } | { kind: 'int128'; signed: boolean } | { kind: 'period'; frequency: string };

export type AnnotatedNode = SchemaNode & { annotated?: ArrowOnlyType };

/** `digits` is the number of decimal places of a second. */
export type LogicalType =
  | ArrowOnlyType
  | { kind: 'plain' | 'unknown' | 'null' | 'string' | 'json' | 'uuid' | 'date' | 'float16' | 'interval' }
  | { kind: 'list' | 'map' }
  | { kind: 'integer'; bits: number; signed: boolean }
  | { kind: 'decimal'; precision: number; scale: number }
  | { kind: 'time' | 'timestamp'; digits: number; utc: boolean };

const SIMPLE_LOGICAL_TYPES = {
  field_1: 'string',
  field_2: 'map',
  field_3: 'list',
  field_4: 'string',
  field_6: 'date',
  field_11: 'null',
  field_12: 'json',
  field_14: 'uuid',
  field_15: 'float16',
} as const;

function fromLogicalType(type: ThriftFields): LogicalType {
  const { field_5: decimal, field_7: time, field_8: timestamp, field_10: integer } = type;
  if (decimal) return { kind: 'decimal', scale: decimal.field_1, precision: decimal.field_2 };
  if (integer) return { kind: 'integer', bits: integer.field_1, signed: integer.field_2 };
  if (time || timestamp) {
    const { field_1: utc, field_2: unit } = time ?? timestamp;
    return { kind: time ? 'time' : 'timestamp', digits: unit.field_1 ? 3 : unit.field_2 ? 6 : 9, utc };
  }
  return { kind: SIMPLE_LOGICAL_TYPES[Object.keys(type)[0] as keyof typeof SIMPLE_LOGICAL_TYPES] ?? 'unknown' };
}

const SIMPLE_CONVERTED_TYPES = {
  0: 'string',
  1: 'map',
  2: 'map',
  3: 'list',
  4: 'string',
  6: 'date',
  19: 'json',
  21: 'interval',
} as const;

function fromConvertedType(type: number, { precision = 0, scale = 0 }: SchemaNode): LogicalType {
  if (type === 5) return { kind: 'decimal', precision, scale };
  if (type >= 7 && type <= 10) return { kind: type <= 8 ? 'time' : 'timestamp', digits: type % 2 ? 3 : 6, utc: true };
  if (type >= 11 && type <= 18) return { kind: 'integer', bits: 8 << ((type - 11) % 4), signed: type >= 15 };
  return { kind: SIMPLE_CONVERTED_TYPES[type as keyof typeof SIMPLE_CONVERTED_TYPES] ?? 'unknown' };
}

export function logicalTypeOf(node: AnnotatedNode): LogicalType {
  if (node.annotated) return node.annotated;
  if (node.physical === Physical.int96) return { kind: 'timestamp', digits: 9, utc: false };
  if (node.logicalType) return fromLogicalType(node.logicalType);
  if (node.convertedType !== undefined) return fromConvertedType(node.convertedType, node);
  if (node.physical === Physical.int32) return { kind: 'integer', bits: 32, signed: true };
  if (node.physical === Physical.int64) return { kind: 'integer', bits: 64, signed: true };
  return { kind: 'plain' };
}

/** For a list or a map, its repeated child. A wrong annotation is ignored, which leaves a struct. */
export function repeatedChild(node: SchemaNode, kind: 'list' | 'map'): SchemaNode | undefined {
  const [child] = node.children;
  const fits = node.children.length === 1 && child.repetition === Repetition.repeated;
  return fits && logicalTypeOf(node).kind === kind && (kind === 'list' || child.children.length > 0)
    ? child
    : undefined;
}

/** Whether a list's repeated child only wraps the element. In the two-level lists of old writers it is the element. */
export const wrapsElement = (list: SchemaNode, repeated: SchemaNode): boolean =>
  repeated.children.length === 1 &&
  repeated.children[0].repetition !== Repetition.repeated &&
  repeated.name !== 'array' &&
  repeated.name !== `${list.name}_tuple`;

/** How many lists, structs and maps stand inside each other. The repeated group of a list or a map is not counted. */
export function nestingOf(node: SchemaNode): number {
  const [only] = node.children;
  const fields =
    node.children.length === 1 && only.repetition === Repetition.repeated && logicalTypeOf(node).kind !== 'plain'
      ? only.children
      : node.children;
  return node.physical === undefined
    ? 1 + fields.reduce((deepest, field) => Math.max(deepest, nestingOf(field)), 0)
    : 0;
}

const PLAIN_NAMES = ['bool', 'int32', 'int64', 'int96', 'float32', 'float64', 'binary', 'binary'];
const UNIT_NAMES: Record<number, string> = { 0: 's', 3: 'ms', 6: 'us', 9: 'ns' };

function leafTypeName(node: SchemaNode): string {
  const logical = logicalTypeOf(node);
  switch (logical.kind) {
    case 'integer':
      return `${logical.signed ? '' : 'u'}int${logical.bits}`;
    case 'decimal':
      return `decimal(${logical.precision},${logical.scale})`;
    case 'int128':
      return logical.signed ? 'int128' : 'uint128';
    case 'period':
      return `period(${logical.frequency})`;
    case 'duration':
    case 'time':
      return `${logical.kind}(${UNIT_NAMES[logical.digits]})`;
    case 'timestamp':
      return `timestamp(${node.physical === Physical.int96 ? 'int96' : UNIT_NAMES[logical.digits]}${logical.utc ? ',UTC' : ''})`;
    case 'plain':
    case 'unknown':
      return node.physical === Physical.fixed ? `binary(${node.length})` : PLAIN_NAMES[node.physical as number];
    default:
      return logical.kind;
  }
}

function elementTypeName(node: SchemaNode): string {
  if (node.physical !== undefined) return leafTypeName(node);
  const items = repeatedChild(node, 'list');
  if (items) return `list<${wrapsElement(node, items) ? typeName(items.children[0]) : elementTypeName(items)}>`;
  const entries = repeatedChild(node, 'map');
  if (entries) return `map<${entries.children.map(typeName).join(',')}>`;
  return `struct<${node.children.map((child) => `${child.name}:${typeName(child)}`).join(',')}>`;
}

/** The type as people write it, such as `list<float32>`. */
export const typeName = (node: SchemaNode): string =>
  node.repetition === Repetition.repeated ? `list<${elementTypeName(node)}>` : elementTypeName(node);
