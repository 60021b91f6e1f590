// Some types are stored as plain integers or bytes, and only the Arrow schema says what they are.
import { DataType, type Field } from 'apache-arrow';
import type { AnnotatedNode, ArrowOnlyType } from '../logical-type.js';
import { type Frequency, frequencyOf } from '../periods.js';
import { leafPaths, Physical, type SchemaNode } from '../schema.js';

export const EXTENSION = 'ARROW:extension:name';
export const EXTENSION_METADATA = 'ARROW:extension:metadata';
export const PERIOD = 'pandas.period';
/** Arrow's JavaScript library has no arrays of 128-bit integers, so a function gets their bytes under these names. */
export const INT128 = { signed: 'bucketline.int128', unsigned: 'bucketline.uint128' };

export const isInt128 = (type: DataType | undefined): boolean => DataType.isInt(type) && type.bitWidth > 64;

const valueTypeOf = ({ type }: Field): DataType => (DataType.isDictionary(type) ? type.dictionary : type);

function leafFields(field: Field): Field[] {
  const { children } = valueTypeOf(field);
  return children?.length ? children.flatMap(leafFields) : [field];
}

const frequencyNameOf = ({ metadata }: Field): string =>
  (metadata.get(EXTENSION) === PERIOD && /"freq": ?"(.*?)"/.exec(metadata.get(EXTENSION_METADATA) ?? '')?.[1]) || '';

/** The frequency of a field of periods that are read as text. */
export const periodsOf = (field: Field): Frequency | undefined => frequencyOf(frequencyNameOf(field));

function arrowOnlyTypeOf(leaf: SchemaNode, field: Field): ArrowOnlyType | undefined {
  const [type, extension] = [valueTypeOf(field), field.metadata.get(EXTENSION)];
  if (leaf.physical === Physical.fixed && leaf.length === 16) {
    if (DataType.isInt(type)) return { kind: 'int128', signed: type.isSigned };
    const isMarked = extension === INT128.signed || extension === INT128.unsigned;
    return isMarked ? { kind: 'int128', signed: extension === INT128.signed } : undefined;
  }
  if (leaf.physical !== Physical.int64) return undefined;
  if (DataType.isDuration(type)) return { kind: 'duration', digits: 3 * type.unit };
  const frequency = frequencyNameOf(field);
  return frequencyOf(frequency) && { kind: 'period', frequency };
}

const known = new WeakMap<Field, { node: SchemaNode; annotated: SchemaNode }>();

/** The column's type with those meanings on its leaves. It is for reading and comparing values, and is never stored. */
export function annotatedNode({ node, arrowField }: { node: SchemaNode; arrowField?: Field }): SchemaNode {
  if (!arrowField) return node;
  const entry = known.get(arrowField);
  if (entry?.node === node) return entry.annotated;
  const fields = leafFields(arrowField);
  function annotate(each: SchemaNode): AnnotatedNode {
    if (each.physical === undefined) return { ...each, children: each.children.map(annotate) };
    return { ...each, annotated: arrowOnlyTypeOf(each, fields.shift() as Field) };
  }
  const annotated = fields.length === leafPaths(node).length ? annotate(node) : node;
  known.set(arrowField, { node, annotated });
  return annotated;
}

/** The reverse of `annotatedNode`. */
export function storedNode({ annotated: _, ...node }: AnnotatedNode): SchemaNode {
  return { ...node, children: node.children.map(storedNode) };
}
