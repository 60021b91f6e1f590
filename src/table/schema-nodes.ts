// Schema nodes for columns that we make: the reverse of `logical.ts`. Everything is nullable.
import { Physical, Repetition, type SchemaNode } from './schema.js';

const node = (name: string, rest: Partial<SchemaNode>): SchemaNode => ({
  name,
  repetition: Repetition.optional,
  children: [],
  ...rest,
});

const micros = (utc: boolean): SchemaNode['logicalType'] => ({ field_8: { field_1: utc, field_2: { field_2: {} } } });

const SCALARS = {
  string: { physical: Physical.bytes, convertedType: 0, logicalType: { field_1: {} } },
  json: { physical: Physical.bytes, convertedType: 19, logicalType: { field_12: {} } },
  bool: { physical: Physical.boolean },
  int32: { physical: Physical.int32 },
  int64: { physical: Physical.int64 },
  float32: { physical: Physical.float },
  float64: { physical: Physical.double },
  date: { physical: Physical.int32, convertedType: 6, logicalType: { field_6: {} } },
  timestamp: { physical: Physical.int64, logicalType: micros(false) },
  timestamptz: { physical: Physical.int64, convertedType: 10, logicalType: micros(true) },
} satisfies Record<string, Partial<SchemaNode>>;

export type ScalarType = keyof typeof SCALARS;

export const scalarNode = (name: string, type: ScalarType): SchemaNode => node(name, SCALARS[type]);

export function integerNode(name: string, bits: number, signed: boolean): SchemaNode {
  const plain = scalarNode(name, bits === 64 ? 'int64' : 'int32');
  if (signed && bits >= 32) return plain;
  const logicalType = { field_10: { field_1: bits, field_2: signed } };
  return { ...plain, convertedType: (signed ? 15 : 11) + Math.log2(bits / 8), logicalType };
}

export const decimalNode = (name: string, precision: number, scale: number): SchemaNode =>
  node(name, {
    physical: Physical.fixed,
    length: 16,
    convertedType: 5,
    precision,
    scale,
    logicalType: { field_5: { field_1: scale, field_2: precision } },
  });

export function listNode(name: string, element: SchemaNode): SchemaNode {
  const items = node('list', { repetition: Repetition.repeated, children: [{ ...element, name: 'element' }] });
  return node(name, { convertedType: 3, logicalType: { field_3: {} }, children: [items] });
}

/** There must be at least one field. */
export const structNode = (name: string, fields: SchemaNode[]): SchemaNode => node(name, { children: fields });
