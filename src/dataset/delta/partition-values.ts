// The log holds a partition column's values as text.
import type { Column } from '../../table/columns.js';
import { converterFor, type PhysicalValue } from '../../table/physical-values.js';
import type { SchemaNode } from '../../table/schema.js';
import { decimalNode, type ScalarType, scalarNode } from '../../table/schema-nodes.js';
import { type DeltaField, typeText } from './schema.js';

const SCALARS: Record<string, ScalarType> = {
  string: 'string',
  boolean: 'bool',
  integer: 'int32',
  long: 'int64',
  float: 'float32',
  double: 'float64',
  date: 'date',
  timestamp: 'timestamptz',
  timestamp_ntz: 'timestamp',
};
const [INT_8, INT_16] = [15, 16];

function nodeOf(name: string, type: string): SchemaNode | undefined {
  const [, precision, scale] = /^decimal\((\d+),(\d+)\)$/.exec(type) ?? [];
  if (precision) return decimalNode(name, Number(precision), Number(scale));
  if (type === 'byte' || type === 'short')
    return { ...scalarNode(name, 'int32'), convertedType: type === 'byte' ? INT_8 : INT_16 };
  if (type === 'binary') return { ...scalarNode(name, 'string'), convertedType: undefined, logicalType: undefined };
  return Object.hasOwn(SCALARS, type) ? scalarNode(name, SCALARS[type]) : undefined;
}

function parse(type: string, text: string): unknown {
  if (/^(byte|short|integer|long)$/.test(type)) return /^-?\d+$/.test(text) ? BigInt(text) : undefined;
  if (type === 'boolean') return { true: true, false: false }[text.toLowerCase()];
  if (type === 'binary') return Buffer.from(text);
  if (type !== 'float' && type !== 'double') return text;
  const number = Number(text.replace(/inf$/i, 'Infinity'));
  return Number.isNaN(number) && !/^nan$/i.test(text) ? undefined : number;
}

export interface PartitionColumn {
  column: Column;
  /** Gives undefined for text that is not of the column's type. */
  stored(text: string | null): PhysicalValue | null | undefined;
}

/** Undefined for a type that cannot be partitioned by. */
export function partitionColumn(field: DeltaField): PartitionColumn | undefined {
  const type = typeText(field.type);
  const node = nodeOf(field.name, type);
  if (!node) return undefined;
  const convert = converterFor(node);
  return { column: { node }, stored: (text) => (text === null ? null : convert(parse(type, text))) };
}
