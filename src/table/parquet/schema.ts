import { bytesAsText } from '../../common/text.js';
import { type Struct, withLeadingByte } from './thrift.js';

export const Physical = { boolean: 0, int32: 1, int64: 2, int96: 3, float: 4, double: 5, bytes: 6, fixed: 7 } as const;
export const Repetition = { required: 0, optional: 1, repeated: 2 } as const;

/** One element of a Parquet schema. Annotations stay as they were read, so unknown ones are written back too. */
export interface SchemaNode {
  name: string;
  repetition: number;
  /** Set on leaves only. */
  physical?: number;
  length?: number;
  convertedType?: number;
  scale?: number;
  precision?: number;
  fieldId?: number;
  logicalType?: Struct;
  children: SchemaNode[];
}

/** The nodes from a top-level column down to one of its leaves. Each leaf is stored as a chunk of its own. */
export type LeafPath = SchemaNode[];

export const leafOf = (path: LeafPath): SchemaNode => path[path.length - 1];

export function leafPaths(node: SchemaNode): LeafPath[] {
  if (node.physical !== undefined) return [[node]];
  return node.children.flatMap(leafPaths).map((path) => [node, ...path]);
}

export const repeatDepth = (path: LeafPath): number =>
  path.filter((node) => node.repetition === Repetition.repeated).length;

/** The definition level of a value that is not null. */
export const definitionDepth = (path: LeafPath): number =>
  path.filter((node) => node.repetition !== Repetition.required).length;

/** The bits that hold levels up to `depth`. */
export const bitWidth = (depth: number): number => 32 - Math.clz32(depth);

/** The bytes of one value, or undefined if they vary. */
export const widthOf = (leaf: SchemaNode): number | undefined =>
  [1, 4, 8, 12, 4, 8, undefined, leaf.length][leaf.physical ?? Physical.bytes];

/** The top-level columns of a footer's flat, depth-first list. */
export function readSchema(elements: Struct[]): SchemaNode[] {
  let next = 0;
  function readNode(): SchemaNode {
    const element = elements[next++];
    const children = Array.from({ length: element.field_5 ?? 0 }, readNode);
    return {
      name: bytesAsText(element.field_4),
      repetition: element.field_3 ?? Repetition.required,
      physical: children.length > 0 ? undefined : element.field_1,
      length: element.field_2,
      convertedType: element.field_6,
      scale: element.field_7,
      precision: element.field_8,
      fieldId: element.field_9,
      logicalType: element.field_10,
      children,
    };
  }
  return readNode().children;
}

function writeLogicalType(type: Struct | undefined): Struct | undefined {
  const { field_10: integer, field_16: variant } = type ?? {};
  if (integer) return { field_10: withLeadingByte(integer) };
  if (variant) return { field_16: withLeadingByte(variant) };
  return type;
}

function writeNode(node: SchemaNode): Struct[] {
  const element = {
    field_1: node.physical,
    field_2: node.length,
    field_3: node.repetition,
    field_4: node.name,
    field_5: node.physical === undefined ? node.children.length : undefined,
    field_6: node.convertedType,
    field_7: node.scale,
    field_8: node.precision,
    field_9: node.fieldId,
    field_10: writeLogicalType(node.logicalType),
  };
  return [element, ...node.children.flatMap(writeNode)];
}

export const writeSchema = (columns: readonly SchemaNode[]): Struct[] => [
  { field_4: 'schema', field_5: columns.length },
  ...columns.flatMap(writeNode),
];
