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
  logicalType?: ThriftFields;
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

export const definitionDepth = (path: LeafPath): number =>
  path.filter((node) => node.repetition !== Repetition.required).length;

export const bitWidth = (depth: number): number => 32 - Math.clz32(depth);

/** The bytes of one value, or undefined if they vary. */
export const widthOf = (leaf: SchemaNode): number | undefined =>
  [1, 4, 8, 12, 4, 8, undefined, leaf.length][leaf.physical ?? Physical.bytes];

/**
 * A Thrift struct by field id. The ids are those of
 * https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift
 */
// biome-ignore lint/suspicious/noExplicitAny: a field's type follows from its id, which only parquet.thrift knows
export type ThriftFields = { [id: `field_${number}`]: any };
